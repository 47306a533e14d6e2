// The loop devices that a node has left on its disks after its last export.
import { blockAttribute, detachStack, loopsOn } from '../support/gate.ts';
import { eventually } from '../support/node.ts';

/** Has to run while the disks are still mounted: afterwards the kernel no longer tells their paths. */
export async function judgeStrayLoops(journal, node) {
  const strays = () => node.disks.flatMap(({ path }) => loopsOn(path));
  await eventually(() => strays().length === 0, undefined, 5000).catch(() => {
    let excuses = node.brokenImports;
    for (const name of strays()) {
      // A closed one has been part of a gate, and so on record.
      const unrecorded = blockAttribute(`/dev/${name}`, 'size') !== '0' && excuses-- > 0;
      if (unrecorded) journal.count('loop devices whose holder died before it could record them');
      else journal.violate(node.name, `left behind: ${name}`);
      detachStack(name);
    }
  });
}
