// Stands in for the holder's two searches for a disk that has logged out. What becomes of a find is up to the protocol.
import { sleepUntil } from '../../src/base/concurrency.ts';
import { messageOf } from '../../src/base/errors.ts';
import {
  type Hardware,
  isLacking,
  isOnItsWayBack,
  isSameDisk,
  moveMember,
  whyNotSameDisk,
} from '../../src/protocol/moved-disk.ts';
import type { Ownership } from '../../src/protocol/ownership.ts';
import type { Guid } from '../../src/protocol/ports.ts';
import type { SimDisk } from './disk.ts';
import type { Medium } from './medium.ts';
import type { SimProcess } from './process.ts';

const hardwareOf = ({ path }: Medium): Hardware => ({ key: path, isUnique: true });

export function followReturns(process: SimProcess, ownership: Ownership): void {
  const { sim, node, world } = process;
  let isLooking = false;
  ownership.listen(({ kind }) => {
    if (kind === 'beat' && !isLooking) rescan();
    if (kind === 'suspended') void followWhileSuspended();
  });

  /** The new device of a member whose own has gone. */
  function find(guid: Guid, old: SimDisk): Medium | undefined {
    if (!old.hasGone) return undefined;
    const inReach = (medium: Medium) => medium.label?.deviceGuid === guid && node.link(medium).reachable;
    return [...process.copies, ...sim.media].find(inReach);
  }

  function rescan(): void {
    const offers: Promise<void>[] = [];
    for (const [guid, old] of ownership.disks as Map<Guid, SimDisk>) {
      const medium = find(guid, old);
      if (medium && isLacking(ownership, guid)) offers.push(offer(guid, old, medium));
    }
    isLooking = offers.length > 0;
    if (isLooking) void Promise.all(offers).finally(() => (isLooking = false));
  }

  async function offer(guid: Guid, old: SimDisk, medium: Medium): Promise<void> {
    if (await isOnItsWayBack(ownership, guid)) return;
    const isSame = isSameDisk(hardwareOf(old.medium), hardwareOf(medium));
    try {
      if (await moveMember(ownership, guid, process.open(medium), isSame)) sim.count('member on a new device');
    } catch (error) {
      if (error instanceof TypeError) throw error;
      process.log(messageOf(error));
      if (process.copies.has(medium)) sim.count('copy refused under a lease');
    }
  }

  async function followWhileSuspended(): Promise<void> {
    const suspension = ownership.state;
    while (sim.hasLogouts && ownership.state === suspension) {
      for (const [guid, device] of ownership.held) {
        const disk = device.disk as SimDisk;
        const medium = find(guid, disk);
        if (!medium) continue;
        const doubt = whyNotSameDisk(hardwareOf(disk.medium), hardwareOf(medium), false, 'mmpctl reopen');
        process.log(`${medium.path}: ${doubt ?? 'it has returned as a new device'}`);
        sim.count(doubt ? 'copy refused in a suspension' : 'new device in a suspension');
        if (!doubt) disk.follow(medium);
      }
      await sleepUntil(world.clock, world.clock.nowMs() + 500);
    }
  }
}
