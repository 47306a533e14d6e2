// Clean export: mark every slot clean, so that the next importer need not wait.
import { gather } from './concurrency.ts';
import { examine } from './heartbeat.ts';
import type { HeldDevice } from './held-device.ts';
import type { Renewal } from './lease.ts';
import { type Guid, SLOTS_PER_DEVICE } from './ports.ts';
import { admits, votersOf } from './quorum.ts';
import type { Tenure } from './tenure.ts';
import { leaseMs } from './timing.ts';

/**
 * Ends the tenure. The caller must have stopped the data path. Without a valid lease nothing is read or written.
 * Returns whether every held voter was marked.
 */
export async function release(tenure: Tenure): Promise<boolean> {
  const { leased, lease, quorum } = tenure;
  if (tenure.state.kind !== 'faulted') tenure.enter({ kind: 'released' });
  if (!leased) return false;

  const marked = new Set<Guid>();
  const renewals: Renewal[] = [];
  const tasks = [...tenure.held.values()].map(async (device) => {
    const done = await markClean(tenure, device, (slot, startMs) => {
      renewals[slot] ??= lease.beginRenewal(quorum);
      renewals[slot](device.guid, startMs + leaseMs(Math.min(tenure.intervalMs, tenure.signer.intervalMs)));
    });
    if (done) marked.add(device.guid);
  });
  const graceMs = Math.min(tenure.intervalMs, 2000);
  await gather(tenure.world.clock, tasks, { enough: () => admits(quorum, marked), graceMs });
  lease.revoke();
  return [...votersOf(tenure.config.groups)].every((guid) => marked.has(guid) || !tenure.held.has(guid));
}

/** Gives up one device of a pool that stays imported. It must no longer vote. */
export async function letGo(tenure: Tenure, device: HeldDevice): Promise<boolean> {
  tenure.held.delete(device.guid);
  const marked = tenure.leased && (await markClean(tenure, device));
  tenure.emit({ kind: 'members' });
  return marked;
}

/** One slot at a time, so that at most one mark can land late on top of the next owner's blocks. */
function markClean(
  tenure: Tenure,
  device: HeldDevice,
  onMarked?: (slot: number, startMs: number) => void,
): Promise<boolean> {
  return device.turns.take(async () => {
    try {
      if ((await examine(tenure, device)).verdict.kind !== 'intact') return false;
      for (let slot = 0; slot < SLOTS_PER_DEVICE; slot++) {
        const startMs = tenure.world.clock.nowMs();
        if (!tenure.lease.valid) return false;
        await device.disk.writeSlot(slot, tenure.signer.sign('clean', device.guid), tenure.lease.untilMs);
        onMarked?.(slot, startMs);
      }
      return true;
    } catch {
      // An unmarked device costs the next importer a wait, and nothing more.
      return false;
    }
  });
}
