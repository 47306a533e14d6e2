// How a beside member knows its data device. It records every key that the device has, since each may be lost: the
// content is replaced by mkfs, an image is moved to another file system, a node's driver shows no serial number.
import { basename, dirname, resolve } from 'node:path';
import { gather } from '../base/concurrency.ts';
import { messageOf, MmpError, refusal } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import type { Discovery } from '../disks/discover.ts';
import { expandSpecs } from '../disks/scan.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { listFolder } from '../linux/glob.ts';
import type { Helper } from '../linux/helper.ts';
import * as tree from '../linux/sysfs.ts';
import { membersOf, type PoolConfig, type Spare } from '../protocol/config.ts';
import { STRAGGLER_MS } from '../protocol/timing.ts';
import type { PoolQuery } from '../settings/request.ts';
import { fileKey, formatKeys, KEY_KINDS, keyOf, type Keys, parseKeys, readKeys, wwidKey } from './data-keys.ts';
import { type Region, Regions } from '../disks/region.ts';
import { refuseStalePartition } from '../disks/stale-partition.ts';

export type DataName = NonNullable<Spare['beside']>;

export interface KeyedDevice {
  readonly path: string;
  readonly keys: Keys;
}

const UDEV_FOLDERS = ['/dev/disk/by-partuuid', '/dev/disk/by-uuid'];

export async function identifyData(helper: Helper, path: string): Promise<DataName> {
  const dataPath = resolve(path);
  const keys = await Regions.during(helper, async (regions) => readKeys(regions, await regions.open(dataPath)));
  const dataId = formatKeys(keys);
  if (dataId) return { dataId, dataPath };
  throw refusal(
    'another node could not tell it from other disks: it has no WWID, serial number or UUID. ' +
      'Make its file system first, or use a GPT partition.',
  );
}

/**
 * Where each data device is on this node, by `dataId`. One that is not found is absent. `hints` are devices, folders
 * and globs. Only they, their neighbours and devices that are known to have a wanted key are ever opened. `refusals`
 * is told of those that are found and must not be used, and why.
 */
export async function locateData(
  helper: Helper,
  layouts: readonly DataName[],
  hints: readonly string[],
  refusals = new Map<string, string>(),
): Promise<Map<string, string>> {
  if (layouts.length === 0) return new Map();
  const examined = await Regions.during(helper, async (regions) => {
    const search = new Search(regions, layouts);
    const hinted = [...(await expandSpecs(hints)).paths.keys()];
    const lastPaths = layouts.map(({ dataPath }) => dataPath);
    await search.add(hinted, lastPaths);
    if (search.lacking.size > 0)
      await search.add(await leadsTo([...search.lacking].map(parseKeys), [...hinted, ...lastPaths]));
    return search.examined;
  });

  const found = new Map<string, string>();
  const users = new Map<string, DataName>();
  for (const layout of layouts) {
    const path = bestMatch(layout, examined)?.path;
    if (path === undefined) continue;
    const other = users.get(path);
    if (other && other.dataId !== layout.dataId) {
      throw ambiguous(`${path} may be the data that was ${other.dataPath}, or that which was ${layout.dataPath}`);
    }
    users.set(path, layout);
    found.set(layout.dataId, path);
  }
  await Regions.during(helper, (regions) => {
    const checks = [...found].map(([dataId, path]) =>
      refuseMoved(regions, path).catch((error) => {
        found.delete(dataId);
        refusals.set(dataId, `${printable(path)}: ${messageOf(error)}`);
      }),
    );
    return Promise.all(checks);
  });
  return found;
}

/** Its keys do not tell where a partition begins. */
async function refuseMoved(regions: Regions, path: string): Promise<void> {
  const block = await tree.blockBehind(path);
  if (block && tree.partitionOf(block)) await refuseStalePartition(regions.helper, (await regions.open(path)).device);
}

/** The first device that has all the keys that any other has, unless a different device has them too. */
export function bestMatch<T extends KeyedDevice>(layout: DataName, examined: readonly T[]): T | undefined {
  const keys = parseKeys(layout.dataId);
  const shared = (device: T): string[] => KEY_KINDS.filter((kind) => keys[kind] && keys[kind] === device.keys[kind]);
  // Another WWID is another disk, whatever is on it: it may be a snapshot that the array has made.
  const isOtherDisk = (device: T): boolean => !!keys.disk && !!device.keys.disk && keys.disk !== device.keys.disk;
  const matches = examined.filter((device) => shared(device).length > 0 && !isOtherDisk(device));
  const [best, ...others] = matches.sort((a, b) => shared(b).length - shared(a).length);
  if (!best) return undefined;
  const rival = others.find((other) => {
    const isSame = (['disk', 'file'] as const).some((kind) => best.keys[kind] && best.keys[kind] === other.keys[kind]);
    const isWorse =
      shared(other).length < shared(best).length && shared(other).every((kind) => shared(best).includes(kind));
    return !isSame && !isWorse;
  });
  if (rival) throw ambiguous(`${best.path} and ${rival.path} both look like the data that was ${layout.dataPath}`);
  return best;
}

class Search {
  /** In the order of preference. */
  readonly examined: KeyedDevice[] = [];
  /** The `dataId`s that no device has matched in every key. */
  readonly lacking: Set<string>;
  private readonly identities = new Set<string>();
  private readonly withContent: boolean;

  constructor(
    private readonly regions: Regions,
    layouts: readonly DataName[],
  ) {
    this.lacking = new Set(layouts.map(({ dataId }) => dataId));
    this.withContent = layouts.some(({ dataId }) => parseKeys(dataId).content);
  }

  /** Also looks at the other partitions of each disk. What cannot be read is not found. */
  async add(...lists: (readonly string[])[]): Promise<void> {
    const open = (paths: readonly string[]): Promise<Region[]> =>
      readable(paths.map((path) => this.regions.open(path)));
    const withRelatives = async (paths: readonly string[]): Promise<Region[]> => {
      const named = await open(paths);
      const blocks = named.flatMap(({ device }) => tree.blockOf(device) ?? []);
      return [...named, ...(await open(blocks.flatMap(relativesOf).map(tree.devicePathOf)))];
    };
    const fresh = (await Promise.all(lists.map(withRelatives))).flat().filter(({ device }) => {
      const block = tree.blockOf(device);
      if (this.identities.has(device.identity) || (block && (isBypass(block) || tree.isGate(block)))) return false;
      return this.identities.add(device.identity);
    });
    const results: (KeyedDevice | undefined)[] = fresh.map(() => undefined);
    const examine = async (region: Region, at: number): Promise<void> => {
      const [keys] = await readable([readKeys(this.regions, region, this.withContent)]);
      if (!keys) return;
      results[at] = { path: region.device.path, keys };
      this.lacking.delete(formatKeys(keys));
    };
    // A disk that hangs delays nothing once all the data has been found whole.
    await gather(bootClock, fresh.map(examine), { enough: () => this.lacking.size === 0, graceMs: 4 * STRAGGLER_MS });
    this.examined.push(...results.filter((result) => result !== undefined));
  }
}

function relativesOf(block: string): string[] {
  const disk = tree.wholeDiskOf(block);
  return [disk, ...tree.partitionsOf(disk).values()];
}

/** One path of a multipath device is not to be used by itself. */
function isBypass(block: string): boolean {
  return tree.multipathOver(tree.partitionOf(block)?.disk ?? block) !== undefined;
}

/** Devices that sysfs or udev knows by one of these keys, and images that were renamed within their folders. */
async function leadsTo(lacking: readonly Keys[], knownPaths: readonly string[]): Promise<string[]> {
  const wanted = new Set<string | undefined>(lacking.flatMap((keys) => Object.values(keys)));
  const links = (await Promise.all(UDEV_FOLDERS.map((folder) => listFolder(folder)))).flat();
  const disks = lacking.some(({ disk }) => disk) ? tree.wholeDisks() : [];
  const blocks = disks.flatMap((disk) => [disk, ...tree.partitionsOf(disk).values()]);
  const folders = new Set(lacking.some(({ file }) => file) ? knownPaths.map((path) => dirname(path)) : []);
  const listings = [...folders]
    .filter((folder) => !/^\/dev(\/(?!shm)|$)/.test(folder))
    .map((folder) => listFolder(folder));
  const images = (await readable(listings)).flat();
  const imageKeys = await Promise.all(images.map((path) => fileKey(undefined, path)));
  return [
    ...blocks.filter((block) => wanted.has(wwidKey(block))).map(tree.devicePathOf),
    ...links.filter((link) => wanted.has(keyOf(basename(link)))),
    ...images.filter((_, at) => wanted.has(imageKeys[at])),
  ];
}

async function readable<T>(tasks: readonly Promise<T>[]): Promise<T[]> {
  return (await Promise.allSettled(tasks)).flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
}

function ambiguous(problem: string): MmpError {
  return refusal(`${printable(problem)}. One may be a copy: keep it out of -d, or detach it.`);
}

/** `locateData` for a whole pool, where an import would look. A node can lose the data and still see the labels. */
export function findData(
  helper: Helper,
  query: PoolQuery,
  { config, disks }: Discovery,
  refusals?: Map<string, string>,
): Promise<Map<string, string>> {
  const layouts = membersOf(config.groups).flatMap(({ layout }) => (layout.kind === 'beside' ? layout : []));
  return locateData(helper, layouts, [...query.devices, ...[...disks.values()].map(({ path }) => path)], refusals);
}

/** Why the layer above could not work with what was found, if it could not. */
export function dataShortfall(
  { groups }: PoolConfig,
  found: ReadonlyMap<string, string>,
  refusals?: ReadonlyMap<string, string>,
): string | undefined {
  for (const { members, needed } of groups) {
    const lost = members.flatMap(({ layout }) => (layout.kind === 'beside' && !found.has(layout.dataId) ? layout : []));
    if (!lost[0] || members.length - lost.length >= needed) continue;
    return refusals?.get(lost[0].dataId) ?? `the data that was ${lost[0].dataPath} is not found`;
  }
  return undefined;
}
