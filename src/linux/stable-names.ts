// Names for a disk that are the same on every node and after every boot, from the links that udev makes.
import { realpath } from 'node:fs/promises';
import { listFolder } from './glob.ts';

/** The best first. An alias of multipath, a port or a file system's label may differ between nodes, or change. */
const STABLE = [
  /\/dm-uuid-[^/]+$/,
  /\/wwn-[^/]+$/,
  /\/nvme-(eui|uuid)\.[^/]+$/,
  /\/by-id\/(?!dm-name-)/,
  /\/by-partuuid\//,
];

/** For each path its stable name, or undefined if it has none. */
export async function stableNames(paths: readonly string[], root = '/dev/disk'): Promise<(string | undefined)[]> {
  const links = (await Promise.all(['by-id', 'by-partuuid'].map((kind) => listFolder(`${root}/${kind}`))))
    .flat()
    .sort();
  const resolveAll = (names: readonly string[]): Promise<(string | undefined)[]> =>
    Promise.all(names.map((name) => realpath(name).catch(() => undefined)));
  const [targets, devices] = await Promise.all([resolveAll(links), resolveAll(paths)]);
  return devices.map((device) => {
    const names = links.filter((_, at) => device !== undefined && targets[at] === device);
    return STABLE.flatMap((pattern) => names.filter((name) => pattern.test(name)))[0];
  });
}
