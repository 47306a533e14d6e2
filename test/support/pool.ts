// A pool named tank on fresh images, with nodes to import it.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { faultyDisk } from './faulty-disk.ts';
import { makeImage } from './loop.ts';
import { makeNodes } from './node.ts';

/** `spec` is as for create, with `D` for each disk. */
export async function makePool(scope, spec = 'mirror D D', { intervalMs = 500, nodes = 2 } = {}) {
  const images = [];
  const words = spec
    .split(' ')
    .map((word) => (word === 'D' ? images[images.push(makeImage(scope, { sizeMiB: 4 })) - 1] : word));
  const [a, b, c] = makeNodes(scope, nodes);
  await a.ok('create', 'tank', '--interval', String(intervalMs), ...words);
  return { images, a, b, c };
}

/** One node's own view of the images, which can be made to fail. */
export async function faultyView(scope, images) {
  const disks = [];
  for (const image of images) disks.push(await faultyDisk(scope, image));
  return { disks, paths: disks.map((disk) => disk.path) };
}

export function digestOf(...paths) {
  return paths.map((path) => createHash('sha256').update(readFileSync(path)).digest('hex')).join();
}
