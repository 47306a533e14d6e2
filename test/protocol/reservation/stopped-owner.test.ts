// The checker sees to it that no write lands late and that the heir keeps its key.
import { expect, test } from 'vitest';
import { lackOfEnforcement } from '../../sim/lun-calm.ts';
import { INTERVAL_MS } from '../scene.ts';
import { exported, own } from './scene.ts';

const ASLEEP_MS = 8 * INTERVAL_MS;

/** Each starts something on node a, and returns its process and a test for the end. */
const PHASES = {
  async import({ a }) {
    let isOver = false;
    void Promise.allSettled([a.import()]).then(() => (isOver = true));
    return { process: [...a.processes][0], isOver: () => isOver };
  },
  async resume(scene) {
    const { holder, ownership, luns } = await own(scene);
    for (const lun of luns) scene.a.multipath(lun).migrate();
    await scene.sim.until(() => !ownership.leased);
    return { process: holder.process, isOver: () => isRepaired(holder) };
  },
  async 'repair of a path'(scene) {
    const { holder, luns } = await own(scene);
    scene.a.multipath(luns[0]).add();
    return { process: holder.process, isOver: () => isRepaired(holder) };
  },
  async 'repair of forgotten keys'(scene) {
    const { holder, luns } = await own(scene);
    luns[0].forget();
    return { process: holder.process, isOver: () => isRepaired(holder) };
  },
};

function isRepaired(holder) {
  return holder.serving && lackOfEnforcement(holder) === undefined;
}

const CASES = Object.keys(PHASES).flatMap((phase) => [
  { phase, topology: 'disk', paths: 2 },
  { phase, topology: 'mirror:2', paths: 1 },
]);

test.for(CASES)('an owner of a $topology that stops at any step of its $phase loses the pool', async (it) => {
  let steps = 0;
  // It stops before the request is sent, or before the answer comes.
  for (let isOver = false; !isOver; steps++) {
    for (const isSent of [false, true]) {
      const scene = exported(it.topology, { paths: it.paths });
      const { sim, a, b } = scene;
      const phase = await PHASES[it.phase](scene);
      const stop = () => a.stop(ASLEEP_MS);
      phase.process.beforeStep(steps + 1, isSent ? () => sim.scheduler.after(0, stop) : stop);
      await sim.until(() => a.isStopped || phase.isOver());
      if ((isOver = !a.isStopped)) break;

      // A beat that is on its way would show a live owner.
      await sim.advance(10);
      const heir = await sim.run(b.import());
      expect(a.isStopped).toBe(true);
      await sim.advance(ASLEEP_MS + 3 * INTERVAL_MS);
      expect(
        sim.owners.map(({ process }) => process.name),
        `step ${steps + 1}`,
      ).toEqual([heir.process.name]);
      expect(lackOfEnforcement(heir), `step ${steps + 1}`).toBeUndefined();
    }
  }
  expect(steps).toBeGreaterThan(5);
});
