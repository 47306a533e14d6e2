// The disks that kernel OpenZFS has open on this node. Only zpool knows them all: no label names a spare or a cache.
import { readdirSync } from 'node:fs';
import { readIfPresent, unlessGone } from './files.ts';
import { runSystemTool } from './run-tool.ts';

const KSTATS = '/proc/spl/kstat/zfs';
/** A zpool that waits for a suspended pool cannot be killed. Giving up on it would only add another. */
const NEVER_MS = 2 ** 31 - 1;
/** ZFS closes a device in any other state. */
const OPEN_DEVICE = /^\t +(\/dev\/\S+) +(?:ONLINE|DEGRADED|AVAIL|INUSE)\b/;

export interface OpenVdev {
  readonly pool: string;
  readonly path: string;
  readonly isCache: boolean;
}

/** Changes when a pool is imported, and when zpool prepares a disk, since udev hears of that. */
export function zfsChangeMark(): string {
  return [readIfPresent('/sys/kernel/uevent_seqnum'), ...importedPools()].join();
}

/** It holds each pool for a moment, and a `zpool export` just then fails as busy. So ask seldom. */
export async function openVdevs(): Promise<OpenVdev[]> {
  if (importedPools().length === 0) return [];
  return parseZpoolStatus(await runSystemTool('zpool', ['status', '-P'], NEVER_MS));
}

function importedPools(): string[] {
  const entries = unlessGone(() => readdirSync(KSTATS, { withFileTypes: true })) ?? [];
  return entries.flatMap((entry) => (entry.isDirectory() ? entry.name : []));
}

/** Takes the output of `zpool status -P`. */
export function parseZpoolStatus(text: string): OpenVdev[] {
  const vdevs: OpenVdev[] = [];
  let [pool, isCache] = ['', false];
  for (const line of text.split('\n')) {
    pool = /^ *pool: (.+)/.exec(line)?.[1] ?? pool;
    if (/^\t\S/.test(line)) isCache = line.trim() === 'cache';
    const path = OPEN_DEVICE.exec(line)?.[1];
    if (path) vdevs.push({ pool, path, isCache });
  }
  return vdevs;
}
