// The loop devices that a node has left on its disks after its last export.
import { loopsOn } from '../support/gate.ts';
import { tool } from '../support/loop.ts';
import { eventually } from '../support/node.ts';

/** Has to run while the disks are still mounted: afterwards the kernel no longer tells their paths. */
export async function judgeStrayLoops(journal, node) {
  const strays = () => node.disks.flatMap(({ path }) => loopsOn(path));
  await eventually(() => strays().length === 0, undefined, 5000).catch(() => {
    for (const name of strays()) {
      if (node.loopExcuses-- > 0) journal.count('loop devices left by a broken import, or for lack of memory');
      else journal.violate(node.name, `left behind: ${name}`);
      tool('losetup', ['--detach', ...[...loopsOn(`/dev/${name}`), name].map((each) => `/dev/${each}`)]);
    }
  });
}
