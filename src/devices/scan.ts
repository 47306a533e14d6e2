// Reads the labels of whatever a list of devices, image files, folders and globs leads to. Opens nothing for writing.
import { resolve } from 'node:path';
import { codeOf, failureOf, messageOf } from '../errors.ts';
import { gather } from '../protocol/concurrency.ts';
import { newestLabel } from '../protocol/config.ts';
import type { Label } from '../protocol/ports.ts';
import { IO_TIMEOUT_MS, STRAGGLER_MS } from '../protocol/timing.ts';
import { printable } from '../text.ts';
import { bootClock } from './boot-clock.ts';
import { expandGlob, isGlob, listFolder } from './glob.ts';
import type { Helper } from './helper.ts';
import { LabelledDisk } from './labelled-disk.ts';

export interface Scanned {
  readonly path: string;
  /** Equal for two names of one device node or file. */
  readonly identity: string;
  readonly spanBytes: number;
  readonly label: Label | undefined;
}

export interface Scan {
  /** Sorted by path, and each device once. */
  readonly devices: readonly Scanned[];
  /** What could not be read, as "path: cause". */
  readonly problems: readonly string[];
  readonly permissionDenied: boolean;
}

/** Devices that are slow to answer are left out once `enough` have been read. */
export async function scan(
  helper: Helper,
  specs: readonly string[],
  enough: (devices: readonly Scanned[]) => boolean = () => false,
): Promise<Scan> {
  const devices: Scanned[] = [];
  const problems = new Map<string, string>();
  let permissionDenied = false;

  async function read(path: string, named: boolean): Promise<void> {
    problems.set(path, 'no answer yet');
    try {
      devices.push(await readDevice(helper, path));
      problems.delete(path);
    } catch (error) {
      permissionDenied ||= failureOf(error) === 'permission';
      // A folder holds all sorts of things, and those that are no disks are not worth a word.
      const noDisk = codeOf(error) === 'ENOTBLK' || messageOf(error).startsWith('too small');
      if (named || !noDisk) problems.set(path, messageOf(error));
      else problems.delete(path);
    }
  }

  const paths = new Map<string, boolean>();
  for (const spec of specs) {
    const { matches, named } = await expand(resolve(spec));
    if (matches.length === 0) problems.set(spec, 'nothing matches');
    for (const path of matches) paths.set(path, named || (paths.get(path) ?? false));
  }
  const reads = [...paths].map(([path, named]) => read(path, named));
  await gather(bootClock, reads, { enough: () => enough(devices), graceMs: 2 * STRAGGLER_MS + paths.size });

  const sorted = devices.toSorted((a, b) => (a.path < b.path ? 1 : -1));
  return {
    devices: [...new Map(sorted.map((device) => [device.identity, device])).values()].reverse(),
    problems: [...problems].map(([path, problem]) => `${printable(path)}: ${problem}`),
    permissionDenied,
  };
}

async function expand(spec: string): Promise<{ matches: string[]; named: boolean }> {
  // A folder's own name may have brackets in it, so the literal meaning comes first.
  const entries = await listFolder(spec);
  if (entries.length > 0) return { matches: entries, named: false };
  const matches = isGlob(spec) ? await expandGlob(spec) : [spec];
  return { matches, named: matches[0] === spec };
}

async function readDevice(helper: Helper, path: string): Promise<Scanned> {
  const deadlineMs = bootClock.nowMs() + IO_TIMEOUT_MS;
  const disk = await LabelledDisk.open(helper, path, { writable: false }, deadlineMs);
  try {
    const label = newestLabel(await disk.readLabels(deadlineMs));
    return { path, identity: disk.device.identity, spanBytes: disk.spanBytes, label };
  } finally {
    void disk.close();
  }
}
