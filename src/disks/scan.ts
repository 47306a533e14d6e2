// Reads the labels of whatever a list of devices, image files, folders and globs leads to. Opens nothing for writing.
import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import { gather } from '../base/concurrency.ts';
import { codeOf, failureOf, messageOf } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { localPools } from '../control/client.ts';
import { readDevices } from '../control/gate-record.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { expandGlob, isGlob, listFolder } from '../linux/glob.ts';
import { type Helper, ioDeadlineMs } from '../linux/helper.ts';
import { NotStartedError } from '../linux/helper-channel.ts';
import { isStillThere } from '../linux/pinned-device.ts';
import { blockOf, devicePathOf, isGate, partitionOf, partitionsOf, wholeDiskOf } from '../linux/sysfs.ts';
import type { Label } from '../protocol/ports.ts';
import { newestLabel } from '../protocol/slots.ts';
import { STRAGGLER_MS } from '../protocol/timing.ts';
import { LabelledDisk, TooSmallError } from './labelled-disk.ts';
import { PartitionPlace } from './stale-partition.ts';

export interface Scanned {
  readonly path: string;
  /** Equal for two names of one device node or file. */
  readonly identity: string;
  /** Its folder in sysfs. An image file has none. */
  readonly block?: string;
  readonly spanBytes: number;
  readonly label: Label | undefined;
  /** Whether a copy of the label is invalid. */
  readonly isDamaged?: boolean;
}

export interface Scan {
  /** Sorted by path, and each device once. */
  readonly devices: readonly Scanned[];
  /** What could not be read, as "path: cause". */
  readonly problems: readonly string[];
  /** Those of `problems` where there is no device at all. */
  readonly absences: readonly string[];
  readonly permissionDenied: boolean;
  /** Whether every device was named outright and has a label that could be read, so that waiting would add nothing. */
  readonly isFinal: boolean;
}

export interface ScanOptions {
  /** Devices that are slow to answer are left out once this holds for those that have been read. */
  readonly enough?: (devices: readonly Scanned[]) => boolean;
  /** They then get at least this long. */
  readonly graceMs?: number;
  /** The identities of devices to pass over. */
  readonly except?: ReadonlySet<string>;
}

/** The small partition that OpenZFS leaves unused at the end of a disk. */
export const RESERVED_PARTITION = 9;

const MAX_ATTEMPTS = 3;

/** Devices whose read timed out stay open. Otherwise each scan would leave one more thread stuck on them. */
const hungDisks = new WeakMap<Helper, Map<string, LabelledDisk>>();

export async function scan(
  helper: Helper,
  specs: readonly string[],
  { enough = () => false, graceMs = 0, except }: ScanOptions = {},
): Promise<Scan> {
  const devices: Scanned[] = [];
  const problems = new Map<string, string>();
  const absent = new Set<string>();
  let permissionDenied = false;
  let listed: Promise<string[]> | undefined;

  async function read(path: string, named: boolean): Promise<void> {
    problems.set(path, 'no answer yet');
    try {
      const device = await readPatiently(helper, path, except);
      if (device) devices.push(device);
      problems.delete(path);
      if (!device?.block || device.label) return;
      if (paths.has(path)) await readPartitions(device.block);
      // The labels may have moved on with their partition.
      const place = PartitionPlace.of(helper, device.block);
      if (named || place?.number === RESERVED_PARTITION) await place?.check();
    } catch (error) {
      permissionDenied ||= failureOf(error) === 'permission';
      if (codeOf(error) === 'ENOENT') absent.add(path);
      // A folder holds all sorts of things, and those that are no disks are not worth a word.
      if (named || !isNoDisk(error)) problems.set(path, messageOf(error));
      else problems.delete(path);
    }
  }

  async function readPartitions(block: string): Promise<void> {
    const partitions = labelPlacesAround(block);
    if (partitions.length === 0) return;
    const [known, real] = await Promise.all([(listed ??= realPaths([...paths.keys()])), realPaths(partitions)]);
    const fresh = partitions.filter((_, at) => !known.includes(real[at] ?? ''));
    known.push(...real);
    await Promise.all(fresh.map((partition) => read(partition, false)));
  }

  const { paths, unmatched } = await expandSpecs(specs);
  for (const spec of unmatched) {
    problems.set(spec, 'nothing matches');
    absent.add(spec);
  }
  const reads = [...paths].map(([path, named]) => read(path, named));
  await gather(bootClock, reads, {
    enough: () => enough(devices),
    graceMs: Math.max(graceMs, 2 * STRAGGLER_MS + paths.size),
  });

  const describe = ([path, problem]: [string, string]): string => `${printable(path)}: ${problem}`;
  const sorted = devices.toSorted((a, b) => (a.path < b.path ? 1 : -1));
  return {
    devices: [...new Map(sorted.map((device) => [device.identity, device])).values()].reverse(),
    problems: [...problems].map(describe),
    absences: [...problems].filter(([path]) => absent.has(path)).map(describe),
    permissionDenied,
    isFinal: problems.size === 0 && [...paths.values()].every(Boolean) && devices.every(({ label }) => label),
  };
}

/** What is at one path, if that can be read. */
export async function scanOne(helper: Helper, path: string): Promise<Scanned | undefined> {
  return (await scan(helper, [path])).devices.find((device) => device.path === path);
}

/** A whole disk stands for its partitions, and one partition for partition 9, where adopt keeps the labels. */
export function labelPlacesAround(block: string): string[] {
  const disk = wholeDiskOf(block);
  if (isGate(disk)) return [];
  const isWhole = !partitionOf(block);
  return [...partitionsOf(disk)].flatMap(([number, partition]) =>
    isWhole || number === RESERVED_PARTITION ? devicePathOf(partition) : [],
  );
}

export function isNoDisk(error: unknown): boolean {
  return codeOf(error) === 'ENOTBLK' || error instanceof TooSmallError;
}

/** The paths that specs lead to, each with whether it was named outright. */
export async function expandSpecs(
  specs: readonly string[],
): Promise<{ paths: Map<string, boolean>; unmatched: string[] }> {
  const paths = new Map<string, boolean>();
  const unmatched: string[] = [];
  for (const spec of specs) {
    const { matches, named } = await expand(resolve(spec));
    if (matches.length === 0) unmatched.push(spec);
    const wanted = named ? matches : await withoutGateDevices(matches);
    for (const path of wanted) paths.set(path, named || (paths.get(path) ?? false));
  }
  return { paths, unmatched };
}

async function expand(spec: string): Promise<{ matches: string[]; named: boolean }> {
  // A folder's own name may have brackets in it, so the literal meaning comes first.
  const entries = await listFolder(spec);
  if (entries.length > 0) return { matches: entries, named: false };
  const matches = isGlob(spec) ? await expandGlob(spec) : [spec];
  return { matches, named: matches[0] === spec };
}

/** A node that takes over many pools at once can be starved for seconds. That is no reason to call a disk missing. */
async function readPatiently(helper: Helper, path: string, except?: ReadonlySet<string>): Promise<Scanned | undefined> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await readDevice(helper, path, except);
    } catch (error) {
      if (!(error instanceof NotStartedError) || attempt === MAX_ATTEMPTS) throw error;
    }
  }
}

async function readDevice(helper: Helper, path: string, except?: ReadonlySet<string>): Promise<Scanned | undefined> {
  const deadlineMs = ioDeadlineMs();
  const opened = await LabelledDisk.open(helper, path, { writable: false }, deadlineMs);
  const { identity } = opened.device;
  const hung = hungDisks.get(helper) ?? new Map<string, LabelledDisk>();
  hungDisks.set(helper, hung);
  const disk = hung.get(identity) ?? opened;
  try {
    if (except?.has(identity)) return undefined;
    const copies = await disk.readLabels(deadlineMs);
    const found = { label: newestLabel(copies), isDamaged: copies.includes(undefined) };
    hung.delete(identity);
    return { path, identity, block: blockOf(opened.device), spanBytes: disk.spanBytes, ...found };
  } catch (error) {
    if (codeOf(error) !== 'ETIMEDOUT') hung.delete(identity);
    else if (!hung.has(identity)) hung.set(identity, disk);
    throw error;
  } finally {
    for (const each of [opened, disk]) if (hung.get(identity) !== each) void each.close();
  }
}

/**
 * A glob such as /dev/mapper/* also leads to the devices that this node's gates are made of. None is a member, a read
 * of one that holds its I/O would hang, and to have one open would stand in the way of its pool's export.
 */
async function withoutGateDevices(paths: readonly string[]): Promise<readonly string[]> {
  const gates = new Set(localPools().flatMap(gatePaths));
  if (gates.size === 0) return paths;
  const real = await realPaths(paths);
  return paths.filter((_, at) => !gates.has(real[at] ?? ''));
}

function realPaths(paths: readonly string[]): Promise<string[]> {
  return Promise.all(paths.map((path) => realpath(path).catch(() => path)));
}

function gatePaths(pool: string): string[] {
  try {
    return readDevices(pool).flatMap(({ target, node, loops }) => [
      ...[...loops, ...(node && target?.kind === 'dm' ? [node] : [])].filter(isStillThere).map(({ path }) => path),
      // Without udev this is a device node of its own, and no link.
      ...(target?.kind === 'dm' ? [`/dev/mapper/${target.name}`] : []),
    ]);
  } catch (error) {
    // Another user's pool, whose devices this one cannot open either, or a pool that has just been exported.
    if (codeOf(error) === 'EACCES' || codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}
