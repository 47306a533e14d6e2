import { expect, test } from 'vitest';
import { checkActivity } from '../../../src/protocol/activity-check.ts';
import { aimAtPool, watchPool } from '../../../src/protocol/pool-watch.ts';
import { clearDeadKeys } from '../../../src/protocol/reservation/clear.ts';
import { ABORT_TIMEOUT_MS } from '../../../src/protocol/timing.ts';
import { lackOfEnforcement } from '../../sim/lun-calm.ts';
import { INTERVAL_MS } from '../scene.ts';
import { ASLEEP_MS, FENCE_SCSI_KEY, FREE, owned, reservedBy, statesOf } from './scene.ts';

/** What `mmpctl reservations --clear` does. `checked` is called after the activity check. */
function clear(node, luns, checked = () => {}) {
  const process = node.spawn();
  const { world, storage } = process;
  return process.run(async () => {
    const { config, disks } = process.discover('tank');
    const watch = watchPool(world, disks, config);
    const quiet = await checkActivity(world, watch, aimAtPool(watch, config), {});
    checked(process);
    return clearDeadKeys(
      world,
      watch,
      quiet,
      luns.map((lun) => storage.open(lun)),
      config,
    );
  });
}

test.for(['a', 'b'])('node %s clears the keys of the dead owner a, and aborts its writes', async (name) => {
  const scene = await owned('mirror:2', { paths: 2 });
  const { sim, luns, a, holder, reservations } = scene;
  const { key } = reservations;
  const stalled = holder.data.write(luns[0], { stalledMs: ASLEEP_MS });
  a.crash();
  expect(await sim.run(clear(scene[name], luns))).toEqual([
    { lun: 'd0', key },
    { lun: 'd1', key },
  ]);
  expect(statesOf(luns)).toEqual([FREE, FREE]);
  expect(stalled.fate).toBe('aborted');
});

test('the keys of a live owner are not cleared', async () => {
  const { sim, luns, b, holder } = await owned('disk');
  await expect(sim.run(clear(b, luns))).rejects.toThrow('in use by a');
  expect(luns[0].state).toEqual(reservedBy(holder));
});

test('a key of other software stays', async () => {
  const { sim, luns, a, b } = await owned('disk');
  luns[0].addForeignKey(FENCE_SCSI_KEY);
  a.crash();
  await sim.run(clear(b, luns));
  expect(luns[0].state).toEqual({ holder: undefined, keys: [FENCE_SCSI_KEY] });
});

test('a clearing that stops at any step takes nothing from an owner that has come meanwhile', async () => {
  const outcomes = new Set();
  for (let step = 1; ; step++) {
    const { sim, luns, a, b } = await owned('disk');
    a.crash();
    let isOver = false;
    const clearing = Promise.allSettled([clear(b, luns, (it) => it.beforeStep(step, () => b.stop(ASLEEP_MS)))]);
    void clearing.then(() => (isOver = true));
    await sim.until(() => isOver || b.isStopped);
    if (isOver) break;
    const heir = await sim.run(sim.node('c').import());
    const [{ reason }] = await sim.run(clearing);
    outcomes.add(reason?.failure ?? 'done');
    await sim.advance(2 * INTERVAL_MS);
    expect(lackOfEnforcement(heir), `step ${step}`).toBeUndefined();
  }
  expect(outcomes).toEqual(new Set(['busy', 'done']));
});

test('an abort that the storage does not confirm is reported as a danger to the data', async () => {
  const { sim, luns, a, b } = await owned('disk');
  luns[0].abortLagMs = 2 * ABORT_TIMEOUT_MS;
  a.crash();
  await expect(sim.run(clear(b, luns))).rejects.toThrow(/d0: .* may still land.* Scrub or fsck/);
});

test("all dead keys go on a target that ignores the holder's preemptions", async () => {
  const { sim, luns, a, b, reservations } = await owned('disk');
  luns[0].ignoresHolder = true;
  luns[0].keys.set(Symbol('a failed import'), `${reservations.key.slice(0, 8)}0badc0de`);
  a.crash();
  await sim.run(clear(b, luns));
  expect(luns[0].state).toEqual(FREE);
});
