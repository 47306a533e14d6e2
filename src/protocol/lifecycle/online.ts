// Members that come back, or grow.
import { failureOf, MmpError, refusal } from '../../base/errors.ts';
import { relabelAt } from '../claim-new-disks.ts';
import { findMember, type PoolConfig, withMember } from '../config.ts';
import { catchUp } from '../floor.ts';
import type { HeldDevice } from '../held-device.ts';
import type { Ownership } from '../ownership.ts';
import type { Disk, Guid } from '../ports.ts';
import { healthyGuids, reconfigure, writeLabels } from '../reconfigure.ts';
import { rejoin } from '../rejoin.ts';
import { InUseError } from '../words.ts';
import { placeOf, withDetached, withRemoved } from './edits.ts';
import { giveUp, part } from './leave.ts';
import { inTurn } from './turns.ts';

/**
 * Checks, claims and relabels a member, which then votes again. `disk` is used unless the member is held.
 * If it turns out to be another pool's, it is dropped from this one, unwritten.
 */
export function online(ownership: Ownership, guid: Guid, disk: Disk): Promise<void> {
  return inTurn(ownership, async () => {
    placeOf(ownership.config, guid);
    try {
      if (!ownership.held.has(guid)) await takeBack(ownership, guid, disk);
      const wasFailing = !heldDevice(ownership, guid).healthy;
      await ownership.changes.take(async () => {
        const device = heldDevice(ownership, guid);
        if (!device.healthy || device.labelled !== ownership.config) await writeLabels(ownership, device);
        ownership.note(device, undefined);
      });
      if (wasFailing) await catchUp(ownership, heldDevice(ownership, guid));
      await reconfigure(ownership, (config) =>
        findMember(config, guid)?.standing === 'active' ? undefined : withMember(config, guid, { standing: 'active' }),
      );
    } catch (error) {
      if (findMember(ownership.config, guid)?.standing === 'offline') await giveUp(ownership, guid);
      throw error;
    }
  });
}

/**
 * Moves the end labels of a member to the end of its disk, and then lets its data have the room.
 * Returns whether anything changed.
 */
export function expand(ownership: Ownership, guid: Guid, dataBytesOf: (spanBytes: number) => number): Promise<boolean> {
  return inTurn(ownership, async () => {
    const device = heldDevice(ownership, guid);
    const { disk } = device;
    let changed = disk.fullSpanBytes > disk.spanBytes || device.frontOnly;
    if (changed) {
      // No other configuration may be made meanwhile, or these labels would put an older one back.
      await ownership.changes.take(() => {
        const spanBytes = Math.max(disk.fullSpanBytes, disk.spanBytes);
        return relabelAt(ownership, device, spanBytes, { deviceGuid: guid, config: ownership.config });
      });
    }
    await reconfigure(ownership, (config) => {
      const { layout } = placeOf(config, guid).member;
      const dataBytes = dataBytesOf(disk.spanBytes);
      if (layout.kind !== 'wrapped' || dataBytes <= layout.dataBytes) return undefined;
      changed = true;
      return withMember(config, guid, { layout: { ...layout, dataBytes } });
    });
    return changed;
  });
}

async function takeBack(ownership: Ownership, guid: Guid, disk: Disk): Promise<void> {
  let alien = false;
  const stop = ownership.listen((event) => (alien ||= event.kind === 'alienated' && event.guid === guid));
  ownership.disks.set(guid, disk);
  try {
    await rejoin(ownership, guid, disk);
  } catch (error) {
    // Member repair may have been quicker.
    if (ownership.held.has(guid)) return;
    if (!alien) throw error;
    const inUse = error instanceof InUseError ? ` and is ${error.finding}` : '';
    const finding = `${disk.path} now belongs to another pool${inUse}`;
    throw new MmpError(failureOf(error), `${finding}. Nothing was written to it. ${await drop(ownership, guid)}`);
  } finally {
    stop();
  }
}

/** Returns what became of the member, as a sentence. */
async function drop(ownership: Ownership, guid: Guid): Promise<string> {
  const edit = (config: PoolConfig): PoolConfig =>
    placeOf(config, guid).group.needed === 0
      ? withRemoved(config, new Set([guid]))
      : withDetached(config, guid, healthyGuids(ownership));
  await Promise.allSettled([part(ownership, [guid], edit)]);
  return findMember(ownership.config, guid) ? 'Its group cannot drop it: replace it.' : 'It is no longer a member.';
}

function heldDevice(ownership: Ownership, guid: Guid): HeldDevice {
  const device = ownership.held.get(guid);
  if (device) return device;
  throw refusal(`${placeOf(ownership.config, guid).member.path}: ${ownership.unheld.get(guid) ?? 'it is not online'}.`);
}
