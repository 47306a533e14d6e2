// A look at one slot between two beats. It renews nothing and proves nothing, and can only find a loss sooner.
import { examine } from './heartbeat.ts';
import type { HeldDevice } from './held-device.ts';
import type { Ownership } from './ownership.ts';
import { FRONT_SLOTS } from './ports.ts';

/** A new owner has overwritten every slot, so any will do. Never rejects: a disk that fails is the beats' business. */
export async function spotCheck(ownership: Ownership, device: HeldDevice): Promise<void> {
  const { blockFactory, lease, world } = ownership;
  try {
    const slot = await device.disk.readSlot(world.random.below(FRONT_SLOTS), lease.untilMs, ownership.place);
    if (slot.kind === 'valid' && slot.block.openId !== blockFactory.openId) await examine(ownership, device);
  } catch {
    return;
  }
}
