// LUNs that the array restores from snapshots or copies, LUNs that are late, and a multipath map that is removed.
import { readFileSync, writeFileSync } from 'node:fs';
import { afterEach, expect } from 'vitest';
import { DATA_OFFSET } from '../../src/format/geometry.ts';
import { eventually } from '../support/node.ts';
import { keysOn, ReservedPool } from '../support/san/reserved.ts';
import { sanTest, useBed } from '../support/san/suite.ts';
import type { Lun } from '../support/san/target.ts';

const LONG = { tags: 'long' };
/** The path by which the mirror knows its second leg. */
const LINK = '/dev/leg';
let mirror: ReservedPool;
let stripe: ReservedPool;

const bed = useBed({ luns: { m0: 8, m1: 8, s0: 8, s1: 8, c0: 8, c1: 8 } }, async ({ luns, nodes: [n1] }) => {
  mirror = new ReservedPool('pair', [luns.m0, luns.m1], [luns.m0.device, LINK]);
  stripe = new ReservedPool('tank', [luns.s0, luns.s1]);
  await n1.sh(`ln -s ${luns.m1.device} ${LINK}; mmpctl create tank --interval 3000 ${stripe.devices.join(' ')}`);
  await mirror.create(n1);
});
const node = () => bed().nodes[0];

afterEach(async () => {
  await node().sh('for pool in pair tank; do [ ! -d /dev/mmp/$pool ] || mmpctl export $pool; done');
});

/** Returns a function that puts the content back, as the array would. */
function snapshot(lun: Lun): () => void {
  const content = readFileSync(lun.image);
  return () => writeFileSync(lun.image, content, { flag: 'r+' });
}

/** A beat that has read the LUN before a restore, and writes it afterwards, hides that from the next import. */
async function afterBeatOn(lun: Lun): Promise<void> {
  const before = await lun.landed();
  await eventually(async () => (await lun.landed()) > before);
}

/** Takes the LUN's SCSI devices from the node. A map that is open stays, without paths. */
async function unplug({ number }: Lun): Promise<void> {
  await node().sh(`for disk in $(realpath -e /dev/disk/by-path/ip-*-lun-${number}); do
    echo 1 >/sys/block/$(basename $disk)/device/delete; done; udevadm settle`);
}

async function plugIn({ device }: Lun): Promise<void> {
  await node().sh('iscsiadm --mode session --rescan');
  await node().until(`[ $(dmsetup status ${device} | grep -oE ':[0-9]+ A ' | wc -l) = 2 ]`);
}

const logOf = (pool: string): string => `/var/log/mmp/${pool}.log`;
const read = (device: string): string => `dd if=${device} bs=4k count=1 iflag=direct status=none | head -n 1`;
const write = (text: string, device: string): string =>
  `echo ${text} | dd of=${device} bs=4k conv=sync,nocreat oflag=direct status=none`;
const dataOn = ({ image }: Lun): string => readFileSync(image).toString('latin1', DATA_OFFSET).split('\n')[0];
const landedOn = (luns: Lun[]): Promise<number[]> => Promise.all(luns.map((lun) => lun.landed()));
const legsOf = ({ devices }) => devices.map(({ state, needsResync }) => [state, needsResync].join(' ').trim());
const importing = async (pool: ReservedPool, flags = '') =>
  JSON.parse(await node().sh(pool.importCommand(`${flags} --json`)));

sanTest('a leg that is restored between imports, or under its owner, is out of date', LONG, async () => {
  const { m1 } = bed().luns;
  const restore = snapshot(m1);
  await node().sh(`${mirror.importCommand()}; mmpctl export pair`);
  restore();
  expect(legsOf(await importing(mirror))).toEqual(['online', 'offline rollback']);
  await node().sh(`[ ! -e /dev/mmp/pair/1 ]; mmpctl online pair ${LINK}`);
  expect(legsOf(await mirror.status(node()))).toEqual(['online', 'online rollback']);
  await node().sh(`mmpctl resynced pair ${LINK}`);

  restore();
  const status = await mirror.until(node(), ({ devices }) => devices[1].state === 'offline');
  expect(legsOf(status)).toEqual(['online', 'offline rollback']);
  expect(status).toMatchObject({ state: 'degraded', reason: expect.stringContaining('gone back in time') });
  await node().sh(`${write('served', mirror.data)}; mmpctl online pair ${LINK}; mmpctl resynced pair ${LINK}`);
  expect(dataOn(bed().luns.m0)).toBe('served');
});

sanTest('a stripe with one older LUN is refused or faults, and one that is restored whole imports', LONG, async () => {
  const refusal = { exitCode: 1, stderr: expect.stringMatching(/s1 has gone back in time.* --accept-rollback/) };
  const [restoreFirst, restoreSecond] = stripe.luns.map(snapshot);
  await node().sh(`${stripe.importCommand()}; mmpctl export tank`);
  restoreSecond();
  const landed = await landedOn(stripe.luns);
  expect(await node().run(stripe.importCommand())).toMatchObject(refusal);
  expect(await landedOn(stripe.luns)).toEqual(landed);
  expect(await importing(stripe, '--accept-rollback')).toMatchObject({ state: 'online' });

  await afterBeatOn(bed().luns.s1);
  restoreSecond();
  const { reason } = await stripe.until(node(), ({ state }) => state === 'faulted');
  expect(reason).toContain('s1 has gone back in time');
  expect((await node().run(write('refused', stripe.data))).exitCode).toBe(1);
  await stripe.export(node());
  expect(await node().run(stripe.importCommand())).toMatchObject(refusal);

  restoreFirst();
  expect(legsOf(await importing(stripe))).toEqual(['online', 'online']);
});

sanTest('a copy that was imported apart does not replace the member under whose path it appears', LONG, async () => {
  const { m1, c0, c1 } = bed().luns;
  const copy = new ReservedPool('pair', [c0, c1]);
  const leg = '/dev/mmp/pair/1';
  mirror.luns.forEach(({ image }, at) => writeFileSync(copy.luns[at].image, readFileSync(image), { flag: 'r+' }));
  // Two imports give it a higher epoch than the original gets by one.
  const useCopy = `${copy.importCommand()}; ${write('copy', leg)}; mmpctl export pair`;
  await node().sh(`${useCopy}; ${useCopy}`);
  await mirror.import(node());
  const landed = await landedOn(copy.luns);

  await node().sh(`${write('original', leg)}; ln -sfn ${c1.device} ${LINK}; mmpctl reopen pair`);
  expect(await node().sh(read(leg))).toBe('original');
  await unplug(m1);
  await mirror.until(node(), ({ state }) => state === 'degraded');
  await node().until(`grep -q 'has written to it. It may be a copy' ${logOf('pair')}`, 120);
  await node().run('mmpctl reopen pair');
  expect((await node().run(`mmpctl online pair ${LINK}`)).exitCode).toBe(1);
  expect((await mirror.status(node())).state).toBe('degraded');
  expect((await node().run(`timeout -s KILL 10 ${read(leg)}`)).stdout).not.toContain('copy');
  expect([await landedOn(copy.luns), (await keysOn(node(), c1.device)).keys]).toEqual([landed, []]);

  await node().sh(`ln -sfn ${m1.device} ${LINK}`);
  await plugIn(m1);
  await node().sh(`mmpctl online pair ${LINK}`);
  await mirror.until(node(), ({ devices }) => devices[1].state === 'online' && devices[1].reservation.enforced);
  expect(await node().sh(read(leg))).toBe('original');
});

for (const [name, command] of Object.entries({
  'import --device-wait': () => stripe.importCommand('--device-wait 240'),
  "the agent's start":
    () => `OCF_ROOT=/usr/lib/ocf OCF_RESKEY_pool=tank OCF_RESKEY_devices='${stripe.devices.join(' ')}' \
    OCF_RESKEY_CRM_meta_timeout=240000 /usr/lib/ocf/resource.d/mmp/pool start`,
})) {
  sanTest(`${name} waits for a LUN that is late`, LONG, async () => {
    const { s1 } = bed().luns;
    await unplug(s1);
    await node().until(`multipath -f s1; [ ! -e ${s1.device} ]`);
    expect(await node().run(stripe.importCommand())).toMatchObject({
      exitCode: 1,
      stderr: expect.stringContaining(s1.device),
    });
    await node().sh(`: >${logOf('tank')}`);
    const starting = node().start(command());
    await node().until(`grep -q 'waiting for ${s1.device}' ${logOf('tank')}`, 120);
    await plugIn(s1);
    expect(await starting.done).toMatchObject({ exitCode: 0 });
    expect(legsOf(await stripe.untilEnforced(node()))).toEqual(['online', 'online']);
    await node().sh(write(`"${name}"`, '/dev/mmp/tank/1'));
    expect(dataOn(s1)).toBe(name);
  });
}

sanTest('the advice for a gate that somebody has suspended or removed brings it back', LONG, async () => {
  await stripe.import(node());
  await node().sh('udevadm settle; dmsetup suspend mmp-tank-0');
  await node().sh(/run (dmsetup resume [\w-]+)/.exec((await stripe.status(node())).reason)[1]);
  await node().sh(write('resumed', stripe.data));
  expect([(await stripe.status(node())).state, dataOn(bed().luns.s0)]).toEqual(['online', 'resumed']);

  await node().sh('udevadm settle; dmsetup remove --retry mmp-tank-0');
  expect((await stripe.status(node())).reason).toContain('Export and import the pool');
  await stripe.export(node());
  await stripe.import(node());
  expect(await node().sh(read(stripe.data))).toBe('resumed');
});

sanTest(
  "a member's writes are held while its map is removed by force, and land when that has its table again",
  LONG,
  async () => {
    await stripe.import(node(), '--suspend-timeout 0');
    const table = await node().sh('dmsetup table s0');
    // A map that is open loses its table, and keeps its name.
    await node().run('dmsetup remove --force s0');
    // No other node can import a stripe without its other LUN, so the pool keeps its lease.
    await stripe.until(node(), ({ state, reason }) => state === 'degraded' && reason.includes('its data is held'));
    const held = node().start(write('held', stripe.data));
    // multipathd does not touch a map that has another target.
    await node().sh(`dmsetup reload s0 --table '${table}'; dmsetup resume s0; multipathd reconfigure`);
    await stripe.untilEnforced(node());
    expect(await held.done).toMatchObject({ exitCode: 0 });
    expect(dataOn(bed().luns.s0)).toBe('held');
  },
);
