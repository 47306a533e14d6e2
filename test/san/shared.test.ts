// A pool with two owners on real LUNs: their keys, disks that come and go, and evictions that the storage enforces.
import { expect } from 'vitest';
import { INTERVAL_MS, keysOn, landedDuring, ReservedPool, writeBlock } from '../support/san/reserved.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const LONG = { tags: 'long' };
const SIZE_MIB = 32;
let pool: ReservedPool;

const bed = useBed({ nodes: 2, luns: { a: SIZE_MIB, b: SIZE_MIB, solo: SIZE_MIB } }, async ({ luns, nodes: [n1] }) => {
  pool = new ReservedPool('tank', [luns.a]);
  await pool.create(n1, '--owners 2');
});

/** Returns the node's key. */
async function join(node) {
  const { reservation, sharing } = JSON.parse(await node.sh(pool.importCommand('--json')));
  expect([reservation.enforced, sharing.exclusive]).toEqual([true, false]);
  return reservation.key;
}
const keysOfPool = async (node, lun = bed().luns.a) => [...new Set((await keysOn(node, lun.device)).keys)];
const evict = async (node, name, victim, where = '') =>
  JSON.parse(await node.sh(`mmpctl evict ${name} ${victim} ${where} --json`)).evicted;

sanTest('each owner has a key, and the reservation outlasts the one that made it', LONG, async () => {
  const [n1, n2] = bed().nodes;
  const keys = [await join(n1), await join(n2)];
  expect(await keysOfPool(n1)).toEqual(keys.toSorted());
  for (const node of [n1, n2]) await node.sh(writeBlock(pool.data));

  await pool.export(n1);
  expect(await keysOfPool(n1)).toEqual([keys[1]]);
  expect(await landedDuring(bed(), n1, () => n1.run(writeBlock(bed().luns.a.device)))).toBe(0);
  await n2.sh(writeBlock(pool.data));
  await join(n1);
  expect(await pool.status(n2)).toMatchObject({ state: 'online', suspensions: 0 });
});

sanTest('a disk joins and leaves under both owners, and costs neither its lease', LONG, async () => {
  const [n1, n2] = bed().nodes;
  const { a, b } = bed().luns;
  await n1.sh(`mmpctl attach tank ${a.device} ${b.device}`);
  for (const node of [n1, n2]) {
    await pool.until(node, ({ devices }) => devices[1]?.data && devices[1].reservation.enforced);
    await node.sh(writeBlock('/dev/mmp/tank/1'));
  }
  expect(await keysOfPool(n2, b)).toEqual(await keysOfPool(n2));

  const user = n1.start('exec 3</dev/mmp/tank/1; sleep infinity');
  await n1.until('fuser -s /dev/mmp/tank/1');
  expect((await n2.run(`mmpctl detach tank ${b.device}`)).stderr).toMatch(/n1 still uses the data of/);
  await n1.sh('fuser -k /dev/mmp/tank/1');
  await user.done;
  expect(await n2.run(`mmpctl detach tank ${b.device}`)).toMatchObject({ exitCode: 0, stderr: '' });
  expect(await keysOfPool(n2, b)).toEqual([]);
  for (const node of [n1, n2]) {
    expect(await pool.status(node)).toMatchObject({ state: 'online', suspensions: 0, devices: [{}] });
  }
});

sanTest('an owner that is paused and evicted lands nothing, even after the other has exported', LONG, async () => {
  const [n1, n2] = bed().nodes;
  const { place } = (await pool.status(n1)).sharing;
  pool.flood(n1);
  await pool.untilWritten(SIZE_MIB);
  await n1.pause();
  expect(await evict(n2, 'tank', 'n1')).toEqual({ node: 'n1', proof: 'reservation', places: [place] });
  expect(await pool.status(n2)).toMatchObject({ state: 'online', suspensions: 0, sharing: { unclean: [{ place }] } });
  expect((await pool.status(n2)).lateWriter).toBeUndefined();
  await pool.export(n2);

  const sectors = await landedDuring(bed(), n1, async () => {
    await n1.resume();
    const { reason } = await pool.until(n1, ({ state }) => state === 'faulted');
    expect(reason).toContain('n2 has evicted this node');
  });
  expect(sectors).toBe(0);
  await n1.sh('pkill -f "for [l]ane" || true; mmpctl export tank');
  expect((await n1.run(pool.importCommand())).stderr).toContain('n2 has evicted n1');
  await n1.sh(`mmpctl readmit tank n1 ${pool.where}`);
  await join(n1);
  await n1.sh(writeBlock(pool.data));
  await pool.export(n1);
});

sanTest("a pool's only owner is evicted while it lives, and lands nothing afterwards", LONG, async () => {
  const [n1, n2] = bed().nodes;
  const solo = new ReservedPool('solo', [bed().luns.solo]);
  await n1.sh(`mmpctl create solo --interval ${INTERVAL_MS} ${solo.devices[0]}`);
  await solo.import(n1);
  solo.flood(n1);
  await solo.untilWritten(SIZE_MIB);
  expect(await evict(n2, 'solo', 'n1', solo.where)).toMatchObject({ proof: 'reservation' });
  const sectors = await landedDuring(bed(), n1, async () => {
    expect((await n1.run(writeBlock(solo.devices[0]))).exitCode).toBe(1);
    expect((await n1.run(`mmpctl evict solo n2 ${solo.where}`)).exitCode).not.toBe(0);
    await solo.import(n2);
  });
  expect(sectors).toBe(0);
});
