// Follows a disk that has logged out and come back as a new device, while the pool has no lease. Only the path to it
// changes. The resume then proves from its blocks, as always, that nobody else has owned it.
import type { Logger } from 'pino';
import { sleepUntil, Turns } from '../base/concurrency.ts';
import { messageOf, refusal } from '../base/errors.ts';
import { membersAmong, openScanned } from '../disks/discover.ts';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { type DevicePath, pathOf } from '../disks/same-disk.ts';
import { scan, type Scanned } from '../disks/scan.ts';
import type { Helper } from '../linux/helper.ts';
import { blockBehind, blockOf } from '../linux/sysfs.ts';
import { whyNotSameDisk } from '../protocol/moved-disk.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { Guid } from '../protocol/ports.ts';
import { someOf } from '../protocol/words.ts';
import type { BesideData } from './beside.ts';
import { type KnownHardware, readHardware } from './hardware.ts';

const PAUSE_MS = 500;

export interface ReturnedDiskParts {
  readonly ownership: Ownership;
  readonly helper: Helper;
  readonly hardware: KnownHardware;
  readonly beside: BesideData;
  /** Where to look. */
  readonly specs: ReadonlySet<string>;
  readonly log: Logger;
}

export class ReturnedDisks {
  private readonly turns = new Turns();
  private lastComplaint: string | undefined;

  constructor(private readonly parts: ReturnedDiskParts) {
    parts.ownership.listen(({ kind }) => {
      if (kind === 'suspended') void this.keepLooking();
    });
  }

  /**
   * Never rejects. Resolves to why a disk that has turned up is not used, if one is not. With `isVouchedFor`, an operator
   * says that what has turned up is no copy.
   */
  follow(isVouchedFor = false): Promise<string | undefined> {
    return this.turns.take(async () => {
      const problem = await this.look(isVouchedFor).catch(messageOf);
      if (problem && problem !== this.lastComplaint) this.parts.log.warn(problem);
      return (this.lastComplaint = problem);
    });
  }

  private heldDisks(): [Guid, LabelledDisk][] {
    return [...this.parts.ownership.held].flatMap(([guid, { disk }]) =>
      disk instanceof LabelledDisk ? [[guid, disk]] : [],
    );
  }

  private async keepLooking(): Promise<void> {
    const { ownership } = this.parts;
    const { clock } = ownership.world;
    for (const suspension = ownership.state; ownership.state === suspension && suspension.kind === 'suspended';) {
      await this.follow();
      await sleepUntil(clock, clock.nowMs() + PAUSE_MS);
    }
  }

  private async look(isVouchedFor: boolean): Promise<string | undefined> {
    const { ownership, helper, specs } = this.parts;
    if (ownership.leased) return undefined;
    const held = this.heldDisks();
    const gone = new Map<Guid, LabelledDisk>();
    for (const [guid, disk] of held) if (await hasGone(disk)) gone.set(guid, disk);
    if (gone.size === 0) return undefined;

    const except = new Set(held.map(([, disk]) => disk.device.identity));
    const isGone = ({ label }: Scanned): boolean => !!label && gone.has(label.deviceGuid);
    const { devices } = await scan(helper, [...specs], { except, enough: (read) => read.some(isGone) });
    const problems: string[] = [];
    for (const [guid, disk] of gone) {
      const candidates = devices.filter(({ label }) => label?.deviceGuid === guid);
      const doubts = await Promise.all(candidates.map((found) => this.doubt(disk, found, isVouchedFor)));
      try {
        const found = membersAmong(
          candidates.filter((_, at) => !doubts[at]),
          ownership.config,
        ).get(guid);
        if (found) await this.move(guid, disk, found, isVouchedFor);
        else problems.push(...doubts.flatMap((doubt) => doubt ?? []));
      } catch (error) {
        problems.push(messageOf(error));
      }
    }
    return someOf(problems) || undefined;
  }

  /** If it is a copy, the original may be another node's by now. */
  private async doubt(
    disk: LabelledDisk,
    { block, path }: DevicePath,
    isVouchedFor: boolean,
  ): Promise<string | undefined> {
    const reopen = `mmpctl reopen ${this.parts.ownership.config.name}`;
    const why = whyNotSameDisk(this.parts.hardware.of(disk), await readHardware(block, path), isVouchedFor, reopen);
    return why && `${path} has the label of the disk that has gone, but ${why}`;
  }

  private async move(guid: Guid, disk: LabelledDisk, found: Scanned, isVouchedFor: boolean): Promise<void> {
    const { ownership, helper, beside, log } = this.parts;
    const returned = await openScanned(helper, found, true);
    try {
      // This may be the multipath device over the one that was read, and a name may have changed hands meanwhile.
      const doubt = await this.doubt(disk, pathOf(returned.device), isVouchedFor);
      if (doubt) throw refusal(doubt);
      // The resume registers this node's key on the LUN of the data.
      await beside.followMoves();
      if (ownership.leased || ownership.held.get(guid)?.disk !== disk) return;
      disk.swapDevices(returned);
      log.info(`a member has returned as a new device, ${found.path}`);
    } finally {
      void returned.close();
    }
  }
}

/** Whether the kernel has dropped its device, or its name has come to lead to another. */
async function hasGone({ device }: LabelledDisk): Promise<boolean> {
  if (device.kind !== 'block') return false;
  const block = blockOf(device);
  return block === undefined || ((await blockBehind(device.path)) ?? block) !== block;
}
