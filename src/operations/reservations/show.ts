// mmpctl reservations: the keys on the LUNs of a pool, or under some paths. It only reads, and works from any node.
import { attempting, messageOf, refusal } from '../../base/errors.ts';
import { LabelledDisk } from '../../disks/labelled-disk.ts';
import { expandSpecs, isNoDisk, scan } from '../../disks/scan.ts';
import { type Helper, ioDeadlineMs, withHelper } from '../../linux/helper.ts';
import * as tree from '../../linux/sysfs.ts';
import type { Disk, MmpBlock } from '../../protocol/ports.ts';
import type { Lun } from '../../protocol/reservation/ports.ts';
import { blocksOf } from '../../protocol/slots.ts';
import type { Target } from '../lifecycle/target.ts';
import { dataLunsOf, findPool, type FoundPool, queryFor, realStorage } from './found-pool.ts';
import { describeKeys, type LunKeys, NO_KEYS } from './lun-keys.ts';
import type { Switch } from './new-pool.ts';

export interface LunReport extends LunKeys {
  readonly path: string;
  /** Where the data on it is, or the paths that were asked about. */
  readonly members: readonly string[];
}

export interface ReservationReport {
  /** For paths, only if their labels are all of one pool. */
  readonly pool?: string;
  /** For paths, whether a pool with labels on them has it on. */
  readonly reservation: Switch;
  readonly luns: readonly LunReport[];
}

export function showPool(target: Target, makeStorage = realStorage): Promise<ReservationReport> {
  const report = withHelper(async (helper) =>
    reportOn(await findPool(helper, await queryFor(helper, target), { writable: false, makeStorage })),
  );
  return attempting(`cannot read the reservations of ${target.pool}`, report);
}

export async function reportOn(found: FoundPool): Promise<ReservationReport> {
  const { name, reservation } = found.config;
  const owners = { tag: reservation?.tag, blocks: await blocksOn(found.disks.values()) };
  const luns = dataLunsOf(found).map(async ({ path, members, lun, isFound }): Promise<LunReport> => {
    if (lun) return { path, members, ...(await describeKeys(lun, owners)) };
    return { path, members, ...NO_KEYS, error: isFound ? undefined : 'it is not found' };
  });
  return { pool: name, reservation: reservation ? 'on' : 'off', luns: await Promise.all(luns) };
}

export function showPaths(specs: readonly string[], makeStorage = realStorage): Promise<ReservationReport> {
  return withHelper(async (helper) => {
    const storage = makeStorage(helper, new Map());
    const { devices, failed } = await openAll(helper, specs);
    if (devices.length + failed.length === 0) throw refusal(`there is no disk or image in ${specs.join(', ')}.`);
    const { configs, blocks } = await labelsAround(helper, devices);
    const groups = new Map<Lun | string, string[]>();
    for (const { path } of devices) {
      const key = storage.lunAt(path) ?? path;
      groups.set(key, [...(groups.get(key) ?? []), path]);
    }
    const luns = [...groups].map(async ([lun, members]): Promise<LunReport> => {
      if (typeof lun === 'string') return { path: lun, members, ...NO_KEYS };
      return { path: lun.name, members, ...(await describeKeys(lun, { blocks }, true)) };
    });
    return {
      pool: new Set(configs.map(({ guid }) => guid)).size === 1 ? configs[0]?.name : undefined,
      reservation: configs.some(({ reservation }) => reservation) ? 'on' : 'off',
      luns: [...(await Promise.all(luns)), ...failed],
    };
  });
}

interface Device {
  readonly path: string;
  readonly block?: string;
}

async function openAll(helper: Helper, specs: readonly string[]): Promise<{ devices: Device[]; failed: LunReport[] }> {
  const { paths, unmatched } = await expandSpecs(specs);
  const failure = (path: string, error: string): LunReport => ({ path, members: [path], ...NO_KEYS, error });
  const failed = unmatched.map((spec) => failure(spec, 'nothing matches'));
  const opens = [...paths].map(async ([path, named]): Promise<Device[]> => {
    try {
      const device = await helper.open(path, { writable: false }, ioDeadlineMs());
      void device.close();
      return [{ path, block: tree.blockOf(device) }];
    } catch (error) {
      if (named || !isNoDisk(error)) failed.push(failure(path, messageOf(error)));
      return [];
    }
  });
  return { devices: (await Promise.all(opens)).flat(), failed };
}

/** An adopted disk has its labels in a partition of their own, so those of the whole disk are looked at too. */
async function labelsAround(
  helper: Helper,
  devices: readonly Device[],
): Promise<{ configs: FoundPool['config'][]; blocks: MmpBlock[] }> {
  const wholeDisks = devices.flatMap(({ block }) => (block ? tree.wholeDiskOf(block) : []));
  const partitions = wholeDisks.flatMap((disk) => [...tree.partitionsOf(disk).values()].map(tree.devicePathOf));
  const labelled = (await scan(helper, [...devices.map(({ path }) => path), ...partitions])).devices.filter(
    ({ label }) => label,
  );
  const opens = labelled.map(({ path, spanBytes }) =>
    LabelledDisk.open(helper, path, { writable: false, spanBytes }, ioDeadlineMs()),
  );
  return {
    configs: labelled.flatMap(({ label }) => label?.config ?? []),
    blocks: await blocksOn(await fulfilled(opens)),
  };
}

/** A disk that cannot be read only leaves a key without its node's name. */
async function blocksOn(disks: Iterable<Disk>): Promise<MmpBlock[]> {
  const reads = [...disks].flatMap((disk) => [disk.readSlots(ioDeadlineMs()), disk.readPlaces(ioDeadlineMs())]);
  return (await fulfilled(reads)).flatMap(blocksOf);
}

async function fulfilled<T>(tasks: readonly Promise<T>[]): Promise<T[]> {
  return (await Promise.allSettled(tasks)).flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
}
