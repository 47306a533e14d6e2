// The commands around reservations, against a real target. sg_persist has the last word on the keys.
import { afterEach, expect } from 'vitest';
import { primitive } from '../support/cluster/config.ts';
import { keysOn, ReservedPool, writeBlock } from '../support/san/reserved.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const LONG = { tags: 'long' };
const NONE = { keys: [], holder: undefined };
const FENCE_SCSI_KEY = '0xa1b20001';

const bed = useBed({ luns: { a: 32, b: 32 }, nodes: 2 });

function parts() {
  const { nodes, luns } = bed();
  return { n1: nodes[0], n2: nodes[1], a: luns.a.device, b: luns.b.device, pool: new ReservedPool('tank', [luns.a]) };
}

afterEach(async () => {
  const { n1, a, b } = parts();
  for (const node of bed().nodes) await node.until('mmpctl export tank');
  await bed().target.forgetKeys();
  for (const device of [a, b]) await n1.until(`dd if=/dev/zero of=${device} bs=1M count=32 oflag=direct`);
});

const json = async (node, command) => JSON.parse((await node.run(`mmpctl ${command} --json`)).stdout);
const create = (flags = '') => `create tank --force --interval 3000 ${flags} ${parts().a}`;

/** Leaves the keys of a dead owner. */
async function crash(node, pool) {
  const { pid } = await pool.status(node);
  await node.sh(`kill -KILL ${pid}`);
  await pool.until(node, ({ state }) => state === 'died');
}

sanTest('create turns reservations on, unless it is told not to or finds a foreign key', LONG, async () => {
  const { n1, n2, a } = parts();
  expect(await json(n1, create())).toMatchObject({ reservation: 'on' });
  expect(await keysOn(n2, a)).toEqual(NONE);
  expect(await n1.run(`mmpctl ${create('--reservation off')}`)).toMatchObject({ exitCode: 0, stderr: '' });

  const path = await n2.pathDevice(bed().luns.a, 0);
  await n2.until(`sg_persist -n --out --register-ignore --param-sark=${FENCE_SCSI_KEY} ${path}`);
  const reason = expect.stringContaining('fence_scsi');
  expect(await n1.run(`mmpctl ${create('--reservation on')}`)).toMatchObject({ exitCode: 1, stderr: reason });
  expect(await json(n1, create())).toMatchObject({ reservation: 'off', reservationReason: reason });
  expect((await json(n1, `reservations ${a}`)).luns).toMatchObject([{ keys: [{ maker: 'fence_scsi', paths: 1 }] }]);
  expect(await json(n1, `doctor --test-reservations tank -d ${a}`)).toMatchObject({ result: 'untested' });
  await n1.sh(`mmpctl reservations tank -d ${a} --clear`);
  expect((await keysOn(n2, a)).keys).toEqual([FENCE_SCSI_KEY]);
});

sanTest("any node sees a live owner's key, and no command removes it", LONG, async () => {
  const { n1, n2, a, pool } = parts();
  await pool.create(n1);
  const key = await pool.import(n1);
  const keys = [{ key, paths: 2, holds: true, maker: 'ocf-mmp', node: n1.name }];
  const report = { pool: 'tank', reservation: 'on', luns: [{ supported: true, holder: key, enforced: true, keys }] };
  expect(await json(n1, 'reservations tank')).toMatchObject(report);
  for (const words of [`tank ${pool.where}`, a]) expect(await json(n2, `reservations ${words}`)).toMatchObject(report);
  expect((await json(n2, `inspect ${a}`)).devices).toMatchObject([{ reservation: { enforced: true, node: n1.name } }]);
  const metrics = await n1.sh('mmpctl metrics');
  expect(metrics).toContain('mmp_pool_reservation_enforced{pool="tank"} 1');
  expect(metrics).toMatch(/^mmp_device_reservation_enforced\{.*\} 1$/m);

  for (const [node, command] of [
    [n1, 'reservations tank --clear'],
    [n2, `reservations tank ${pool.where} --clear`],
    [n2, `labelclear --force ${a}`],
    [n2, create('--reservation on')],
    [n2, `doctor --test-reservations tank ${pool.where}`],
  ] as const) {
    expect(await node.run(`mmpctl ${command}`), command).toMatchObject({ exitCode: 16 });
  }
  expect(await keysOn(n2, a)).toEqual({ keys: [key, key], holder: key });
});

for (const command of ['reservations tank --clear -d', 'labelclear --force']) {
  sanTest(`${command} removes a dead owner's keys`, LONG, async () => {
    const { n1, n2, a, pool } = parts();
    await pool.create(n1);
    const key = await pool.import(n1);
    await crash(n1, pool);
    expect(await keysOn(n2, a)).toEqual({ keys: [key, key], holder: key });
    expect(await json(n2, `${command} ${a}`)).toMatchObject({ cleared: [{ key }] });
    expect(await keysOn(n2, a)).toEqual(NONE);
    await n2.sh(writeBlock(a));
  });
}

sanTest("create over a dead owner's reservation gives advice that works", LONG, async () => {
  const { n1, n2, a, pool } = parts();
  await pool.create(n1);
  await pool.import(n1);
  await crash(n1, pool);
  const stderr = expect.stringContaining('mmpctl reservations --clear');
  expect(await n2.run(`mmpctl ${create()}`)).toMatchObject({ exitCode: 1, stderr });
  await n2.sh(`mmpctl reservations --clear tank ${pool.where}`);
  expect(await json(n2, create())).toMatchObject({ reservation: 'on' });
  expect(await keysOn(n2, a)).toEqual(NONE);
});

for (const reservation of ['on', 'off']) {
  sanTest(`doctor proves the refusal with reservation=${reservation}, and needs two paths`, LONG, async () => {
    const { n1, n2, a, pool } = parts();
    const test = `doctor --test-reservations tank ${pool.where}`;
    await pool.create(n1, `--reservation ${reservation}`);
    const before = await pool.dataLanded(32);
    expect(await json(n1, test)).toMatchObject({ reservation, result: 'passed' });
    expect([await keysOn(n2, a), await pool.dataLanded(32)]).toEqual([NONE, before]);

    await n1.cutPaths([1]);
    const outcome = await n1.run(`mmpctl ${test}`);
    await n1.restorePaths([1]);
    expect(outcome).toMatchObject({ exitCode: 1, stdout: expect.stringContaining('cannot be tested from this node') });
    expect(await keysOn(n2, a)).toEqual(NONE);
    expect(await json(n2, `inspect ${a}`)).toMatchObject({ activity: 'clean' });
  });
}

sanTest('data beside the labels is tested unchanged, and labelclear frees it', LONG, async () => {
  const { n1, n2, a, b, pool } = parts();
  await n1.sh(`mkfs.ext4 -qF ${b}; mmpctl create tank --interval 3000 --reservation on ${a}=${b}`);
  const digest = () => n2.sh(`dd if=${b} bs=1M iflag=direct status=none | md5sum`);
  const before = await digest();
  expect(await json(n1, `doctor --test-reservations tank -d ${a}`)).toMatchObject({
    result: 'passed',
    luns: [{ path: b }],
  });
  expect([await digest(), await keysOn(n2, b)]).toEqual([before, NONE]);

  const key = await pool.import(n1);
  await crash(n1, pool);
  expect((await keysOn(n2, b)).holder).toBe(key);
  await n2.sh(`mmpctl labelclear --force ${a}`);
  expect([await keysOn(n2, a), await keysOn(n2, b)]).toEqual([NONE, NONE]);
});

// It comes last, because the cluster stays up.
sanTest("doctor's findings about reservations go away when their fixes are typed", LONG, async () => {
  const { n1, n2, a, pool } = parts();
  const { cluster, nodes, luns } = bed();
  await pool.create(n1, '--reservation off');
  await Promise.all(nodes.map((node) => node.sh('systemctl start corosync pacemaker')));
  await cluster.waitUntilOnline();
  const resource = { params: { pool: 'tank', devices: a }, meta: { 'is-managed': 'false' } };
  await cluster.add('resources', primitive('tank-mmp', 'ocf:mmp:pool', resource));
  const findings = async () => (await json(n1, 'doctor')).findings.filter(({ check }) => /^reservation-/.test(check));
  const commandsIn = ({ fix }) => fix.match(/mmpctl \w+ (?:\w+=\w+ )?tank(?: -d \S+)*/g);

  await n1.sh(pool.importCommand());
  const [off] = await findings();
  expect(off).toMatchObject({ check: 'reservation-off' });
  await n1.sh(commandsIn(off).join('\n'));
  expect(await findings()).toEqual([]);
  expect((await keysOn(n2, a)).holder).toBe((await pool.untilEnforced(n1)).reservation.key);

  await pool.export(n1);
  await n2.until(
    `sg_persist -n --out --register-ignore --param-sark=${FENCE_SCSI_KEY} ${await n2.pathDevice(luns.a, 0)}`,
  );
  const [unenforceable] = await findings();
  expect(unenforceable).toMatchObject({ check: 'reservation-unenforceable' });
  const [showKeys, doWithout] = commandsIn(unenforceable);
  expect(await n1.sh(showKeys)).toContain('fence_scsi');
  await n1.sh(doWithout);
  expect([await findings(), (await keysOn(n2, a)).keys]).toEqual([[], [FENCE_SCSI_KEY]]);
});
