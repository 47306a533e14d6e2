// What a holder tells those who ask while it is giving the pool up.
import { expect } from 'vitest';
import { agentOn } from '../support/agent.ts';
import { canFault } from '../support/faulty-disk.ts';
import { eventually, importArgs } from '../support/node.ts';
import { faultyView, makePool } from '../support/pool.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

const test = testIf({ FUSE: canFault });

/** The export stands at its first clean mark, until the disk is let go. */
async function stalledExport() {
  const scope = testScope();
  const { images, a } = await makePool(scope, 'D', { intervalMs: 600_000 });
  const { disks, paths } = await faultyView(scope, images);
  const [disk] = disks;
  const { pid } = await a.json(...importArgs(paths));
  await a.until(({ seq }) => seq > 0);
  await disk.hangWrites();
  process.kill(pid, 'SIGTERM');
  await a.until('exporting');
  await eventually(disk.waiting);
  return { a, disk, paths, pid };
}

test('a pool on its way out is not called online, and an import waits for a holder of its own', async () => {
  const { a, disk, paths, pid } = await stalledExport();
  const importing = a.json(...importArgs(paths));
  expect((await a.status()).state).toBe('exporting');
  expect(await a.ok('metrics')).toContain('mmp_pool_state{pool="tank",state="exporting"} 1');
  expect(await a.run('clear', 'tank')).toMatchObject({ code: 1, stderr: expect.stringContaining('being exported') });
  await disk.ok();
  const status = await importing;
  expect(status.state).toBe('online');
  expect(status.pid).not.toBe(pid);
});

test('monitor waits for the outcome, and calls an export that outlasts it degraded', async () => {
  const { a, disk, paths } = await stalledExport();
  const tank = agentOn(a, { pool: 'tank', devices: paths[0], gate: 'none' });
  const patient = tank('monitor', { recurring: true });
  expect(await tank('monitor', { timeoutMs: 10_000 })).toMatchObject({ code: 190, reason: 'exporting' });
  await disk.ok();
  expect(await patient).toMatchObject({ code: 7, reason: 'tank was exported outside the cluster' });
});
