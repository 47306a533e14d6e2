import { importArgs } from '../../support/node.ts';
import { bench, INTERVAL } from '../lifecycle/support.ts';

/** An exported pool for several owners, on the first `width` of `count` images. */
export async function sharedBench(context, { owners = 2, count = 1, spec = (d) => d } = {}) {
  const scene = bench(context, count);
  const members = spec(scene.d);
  await scene.a.ok('create', 'tank', '--owners', String(owners), ...INTERVAL, ...members);
  const disks = members.filter((word) => scene.d.includes(word));
  const join = (node, flags = []) => node.json(...importArgs(disks, flags));
  return { ...scene, disks, join, at: disks.flatMap((disk) => ['-d', disk]) };
}

export const occupantsOf = ({ sharing }) => sharing.occupants.map(({ node, state }) => `${node} ${state}`).sort();
