// LUNs that the array restores from snapshots, and a multipath map that is removed and comes back.
import { readFileSync, writeFileSync } from 'node:fs';
import { afterEach, expect } from 'vitest';
import { DATA_OFFSET } from '../../src/format/geometry.ts';
import { eventually } from '../support/node.ts';
import { ReservedPool } from '../support/san/reserved.ts';
import { sanTest, useBed } from '../support/san/suite.ts';
import type { Lun } from '../support/san/target.ts';

const LONG = { tags: 'long' };
/** The path by which the mirror knows its second leg. */
const LINK = '/dev/leg';
let mirror: ReservedPool;
let stripe: ReservedPool;

const bed = useBed({ luns: { m0: 8, m1: 8, s0: 8, s1: 8 } }, async ({ luns, nodes: [n1] }) => {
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

sanTest('a pool resumes when one of its maps is removed by force and made again', LONG, async () => {
  await stripe.import(node(), '--suspend-timeout 0');
  // A map that is open loses its table, and keeps its name.
  await node().run('dmsetup remove --force s0');
  await stripe.until(node(), ({ state }) => state === 'suspended');
  const held = node().start(write('held', stripe.data));
  await node().sh('multipathd reconfigure');
  await stripe.untilEnforced(node());
  expect(await held.done).toMatchObject({ exitCode: 0 });
  expect(dataOn(bed().luns.s0)).toBe('held');
});
