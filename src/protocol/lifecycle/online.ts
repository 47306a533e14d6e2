// Members that come back, or grow.
import { failureOf, messageOf, MmpError } from '../../errors.ts';
import { findMember, type PoolConfig, withMember } from '../config.ts';
import { relabelAt } from '../enlist.ts';
import type { HeldDevice } from '../held-device.ts';
import type { Disk, Guid } from '../ports.ts';
import { healthyGuids, reconfigure, writeLabels } from '../reconfigure.ts';
import type { Tenure } from '../tenure.ts';
import { rejoin } from '../rejoin.ts';
import { placeOf, refusal, withDetached, withRemoved } from './edits.ts';
import { giveUp, part } from './leave.ts';
import { inTurn } from './turns.ts';

/**
 * Checks, claims and relabels a member, which then votes again. `disk` is used unless the member is held.
 * If it turns out to be another pool's, it is dropped from this one, unwritten.
 */
export function online(tenure: Tenure, guid: Guid, disk: Disk): Promise<void> {
  return inTurn(tenure, async () => {
    placeOf(tenure.config, guid);
    try {
      if (!tenure.held.has(guid)) await takeBack(tenure, guid, disk);
      await tenure.changes.take(async () => {
        const device = heldDevice(tenure, guid);
        if (!device.healthy || device.labelled !== tenure.config) await writeLabels(tenure, device);
        tenure.note(device, undefined);
      });
      await reconfigure(tenure, (config) =>
        findMember(config, guid)?.standing === 'active' ? undefined : withMember(config, guid, { standing: 'active' }),
      );
    } catch (error) {
      if (findMember(tenure.config, guid)?.standing === 'offline') await giveUp(tenure, guid);
      throw error;
    }
  });
}

/**
 * Moves the end labels of a member to the end of its disk, and then lets its data have the room.
 * Returns whether anything changed.
 */
export function expand(tenure: Tenure, guid: Guid, dataBytesOf: (spanBytes: number) => number): Promise<boolean> {
  return inTurn(tenure, async () => {
    const device = heldDevice(tenure, guid);
    const { disk } = device;
    let changed = disk.fullSpanBytes > disk.spanBytes || device.frontOnly;
    if (changed) {
      // No other configuration may be made meanwhile, or these labels would put an older one back.
      await tenure.changes.take(() => {
        const spanBytes = Math.max(disk.fullSpanBytes, disk.spanBytes);
        return relabelAt(tenure, device, spanBytes, { deviceGuid: guid, config: tenure.config });
      });
    }
    await reconfigure(tenure, (config) => {
      const { layout } = placeOf(config, guid).member;
      const dataBytes = dataBytesOf(disk.spanBytes);
      if (layout.kind !== 'wrapped' || dataBytes <= layout.dataBytes) return undefined;
      changed = true;
      return withMember(config, guid, { layout: { ...layout, dataBytes } });
    });
    return changed;
  });
}

async function takeBack(tenure: Tenure, guid: Guid, disk: Disk): Promise<void> {
  let alien = false;
  const stop = tenure.listen((event) => (alien ||= event.kind === 'alienated' && event.guid === guid));
  tenure.disks.set(guid, disk);
  try {
    await rejoin(tenure, guid, disk);
  } catch (error) {
    // The upkeep may have been quicker.
    if (tenure.held.has(guid)) return;
    if (!alien) throw error;
    const cause = failureOf(error) === 'busy' ? messageOf(error).replace(/\. Export it there.*/, '') : undefined;
    const finding = `${disk.path} now belongs to another pool${cause ? ` and is ${cause}` : ''}`;
    throw new MmpError(failureOf(error), `${finding}. Nothing was written to it. ${await drop(tenure, guid)}`);
  } finally {
    stop();
  }
}

/** Returns what became of the member, as a sentence. */
async function drop(tenure: Tenure, guid: Guid): Promise<string> {
  const edit = (config: PoolConfig): PoolConfig =>
    placeOf(config, guid).group.needed === 0
      ? withRemoved(config, new Set([guid]))
      : withDetached(config, guid, healthyGuids(tenure));
  await Promise.allSettled([part(tenure, [guid], edit)]);
  return findMember(tenure.config, guid) ? 'Its group cannot drop it: replace it.' : 'It is no longer a member.';
}

function heldDevice(tenure: Tenure, guid: Guid): HeldDevice {
  const device = tenure.held.get(guid);
  if (device) return device;
  throw refusal(`${placeOf(tenure.config, guid).member.path}: ${tenure.unheld.get(guid) ?? 'it is not online'}.`);
}
