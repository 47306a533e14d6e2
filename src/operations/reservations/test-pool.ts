// mmpctl doctor --test-reservations: claims an exported pool, and plays a takeover on each LUN of its data.
import { attempting, MmpError } from '../../base/errors.ts';
import type { LaunchOptions } from '../../control/launch.ts';
import { PAGE_BYTES } from '../../format/geometry.ts';
import { type Helper, withHelper } from '../../linux/helper.ts';
import { realWorld } from '../../linux/world.ts';
import { admitForeign } from '../../probe/admit.ts';
import { type Imported, refuseUnusable } from '../../protocol/import-pool.ts';
import { refuseWhileEvicted } from '../../protocol/hosts.ts';
import { importPool, unlockPool } from '../../protocol/open-pool.ts';
import type { Ownership } from '../../protocol/ownership.ts';
import { keyOf, newReservation } from '../../protocol/reservation/keys.ts';
import type { Lun } from '../../protocol/reservation/ports.ts';
import { who } from '../../protocol/words.ts';
import { locate, type Target } from '../lifecycle/target.ts';
import { type DataLun, dataLunsOf, findPool, type FoundPool, realStorage, type StorageMaker } from './found-pool.ts';
import type { Switch } from './new-pool.ts';
import { type Trial, tryTakeover, untested, type Verdict } from './trial.ts';

/** The heartbeats on a LUN pause for its trial, so the lease has to outlast that. */
const SHORTEST_INTERVAL_MS = 5000;
/** The worst first. */
const RESULTS = ['failed', 'untested', 'passed'] as const;

export interface TestReport {
  readonly pool: string;
  readonly reservation: Switch;
  /** The worst of the LUNs'. */
  readonly result: Verdict['result'];
  readonly luns: readonly (Pick<DataLun, 'path' | 'members'> & Verdict)[];
  readonly notes: readonly string[];
}

export interface Hardware {
  readonly makeStorage: StorageMaker;
  readonly write: (helper: Helper, path: string, deadlineMs: number) => Promise<void>;
}

const REAL: Hardware = { makeStorage: realStorage, write: rewriteFirstBlock };

export function testReservations(target: Target, options: LaunchOptions = {}, hardware = REAL): Promise<TestReport> {
  const report = withHelper(async (helper) => {
    const place = await locate(target, () => Promise.resolve(helper));
    if ('status' in place) throw new MmpError('busy', 'it is in use by this node. Export it first.');
    const found = await findPool(helper, place.query, { writable: true, makeStorage: hardware.makeStorage });
    refuseUnusable(found.config);
    const intervalMs = Math.max(found.config.intervalMs, SHORTEST_INTERVAL_MS);
    const imported = await importPool(realWorld(), found.disks, found.config, {
      ...options,
      intervalMs,
      exclusive: true,
      role: { isGuarded: true },
      storage: found.storage,
    });
    try {
      refuseWhileEvicted(imported.ownership.config);
      // Data beside the labels can be in use without the pool, and a reservation would fail its writes.
      await admitForeign(helper, [...found.dataPaths.values()], { ...options, force: true });
      const write: Trial['write'] = ({ name }, deadlineMs) => hardware.write(helper, name, deadlineMs);
      return await testClaimed(imported, { ...found, config: imported.ownership.config }, write, options);
    } finally {
      await unlockPool(imported);
    }
  });
  return attempting(`cannot test the reservations of ${target.pool}`, report);
}

async function testClaimed(
  { ownership, reservations, previousOwner }: Imported,
  found: FoundPool,
  write: Trial['write'],
  { signal }: LaunchOptions,
): Promise<TestReport> {
  const { name, reservation } = found.config;
  // A trial begins on a LUN without keys, so those of a dead owner go, and then the one of the claim.
  await reservations.evict();
  await reservations.releaseAll();
  const common = {
    keys: trialKeys(ownership),
    tag: reservation?.tag,
    write,
    deadlineMs: () => ownership.writeDeadlineMs(),
  };

  const luns: TestReport['luns'][number][] = [];
  for (const { path, members, lun, objection } of dataLunsOf(found)) {
    if (signal?.aborted) throw new MmpError('cancelled', 'cancelled');
    const verdict =
      lun && objection === undefined
        ? await withoutBeats(ownership, found, lun, () => tryTakeover({ ...common, lun }))
        : untested(objection ?? 'it is not found');
    luns.push({ path, members, ...verdict });
  }
  const result = RESULTS.find((wanted) => luns.some((lun) => lun.result === wanted)) ?? 'untested';
  const notes = previousOwner
    ? [`${who(previousOwner)} did not export it. The property last_unclean records that.`]
    : [];
  return { pool: name, reservation: reservation ? 'on' : 'off', result, luns, notes };
}

/** If this process is killed, `mmpctl reservations --clear` knows them by the pool's tag, or else by the MMP blocks. */
function trialKeys({ config, world, blockFactory: { openId } }: Ownership): Trial['keys'] {
  const tag = config.reservation?.tag ?? newReservation(world.random.guid()).tag;
  if (config.reservation) return [keyOf(tag, openId), keyOf(tag, world.random.guid())];
  return [keyOf(tag, openId), keyOf(tag === 'ffff' ? '0000' : 'ffff', openId)];
}

/** Multipath may send a heartbeat or a label through the very path that is to be refused. */
function withoutBeats<T>(
  { held, changes }: Ownership,
  { storage }: FoundPool,
  lun: Lun,
  work: () => Promise<T>,
): Promise<T> {
  const devices = [...held.values()].filter(({ disk }) => storage.lunAt(disk.path) === lun);
  return changes.take(devices.reduce((inner, device) => () => device.turns.take(inner), work));
}

/** Writes back what it has just read. The first block is an unused part of a label, a partition table or a superblock. */
export async function rewriteFirstBlock(helper: Helper, path: string, deadlineMs: number): Promise<void> {
  const device = await helper.open(path, { writable: true }, deadlineMs);
  try {
    const extent = { offset: 0, length: PAGE_BYTES };
    await device.allowWrites([extent]);
    const [block] = await device.read([extent], deadlineMs);
    // Without the error's code, so that a refused read cannot pass for a refused write.
    if (!Buffer.isBuffer(block)) throw new Error(`its first block cannot be read: ${block?.message}`);
    await device.write(0, block, deadlineMs);
  } finally {
    await device.close();
  }
}
