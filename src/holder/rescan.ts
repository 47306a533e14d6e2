// Looks for members that are missing or failing. A disk that returns often does so under another name.
import type { Logger } from 'pino';
import { messageOf } from '../base/errors.ts';
import { membersAmong, openScanned } from '../disks/discover.ts';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { refuseCopy } from '../disks/same-disk.ts';
import { type Scan, scan, type Scanned } from '../disks/scan.ts';
import { type Helper, ioDeadlineMs } from '../linux/helper.ts';
import { findMember, membersOf } from '../protocol/config.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { Disk, Guid } from '../protocol/ports.ts';
import { renews } from '../protocol/quorum.ts';
import { healthyGuids } from '../protocol/reconfigure.ts';
import { newestLabel } from '../protocol/slots.ts';
import { someOf } from '../protocol/words.ts';

const FIRST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 10_000;

export class Rescan {
  /** Where to look. Whoever adds a member adds its path. */
  readonly specs: Set<string>;
  private pauseMs = FIRST_PAUSE_MS;
  private dueMs = 0;
  private running: Promise<void> | undefined;
  private lastComplaint = '';

  constructor(
    private readonly ownership: Ownership,
    private readonly helper: Helper,
    specs: readonly string[],
    private readonly log: Logger,
    /** What the latest search could not read. */
    private unread: Pick<Scan, 'problems' | 'absences'>,
  ) {
    this.specs = new Set(specs);
    ownership.listen((event) => {
      if (event.kind === 'device') this.pauseMs = FIRST_PAUSE_MS;
      if (event.kind === 'beat' && ownership.world.clock.nowMs() >= this.dueMs) void this.now();
    });
  }

  /** Never rejects. What it finds is checked and claimed after the next beat. */
  now(): Promise<void> {
    const lacking = membersOf(this.ownership.config.groups).some(({ guid }) => this.isLacking(guid));
    if (!lacking) return Promise.resolve();
    return (this.running ??= this.look()
      .catch((error) => {
        if (this.lastComplaint !== messageOf(error)) this.log.warn(`cannot look for members: ${messageOf(error)}`);
        this.lastComplaint = messageOf(error);
      })
      .finally(() => {
        this.running = undefined;
        this.dueMs = this.ownership.world.clock.nowMs() + this.pauseMs;
        this.pauseMs = Math.min(2 * this.pauseMs, LONGEST_PAUSE_MS);
      }));
  }

  /** A member that is not found may be one of the devices that could not be read. */
  whyNotFound(): string {
    const { problems, absences } = this.unread;
    return someOf(['not found', ...problems.filter((problem) => !absences.includes(problem))]).replace(/\.$/, '');
  }

  private isLacking(guid: Guid): boolean {
    const { config, held } = this.ownership;
    return !held.get(guid)?.healthy && (findMember(config, guid)?.standing ?? 'offline') !== 'offline';
  }

  private async look(): Promise<void> {
    const { ownership } = this;
    const open = [...ownership.disks.values()].flatMap((disk) =>
      disk instanceof LabelledDisk ? disk.device.identity : [],
    );
    const { devices, problems, absences } = await scan(this.helper, [...this.specs], { except: new Set(open) });
    this.unread = { problems, absences };
    const candidates = devices.filter(({ label }) => label && this.isLacking(label.deviceGuid));
    for (const [guid, found] of membersAmong(candidates, ownership.config)) await this.offer(guid, found);
  }

  private async offer(guid: Guid, found: Scanned): Promise<void> {
    const { ownership } = this;
    const old = ownership.disks.get(guid);
    // A claim under way on one path is not given up for another.
    if (old && !ownership.held.has(guid) && (await isMember(old, guid))) return;
    const disk = await openScanned(this.helper, found, true);
    try {
      if (old instanceof LabelledDisk && old.device.identity === disk.device.identity) return await disk.close();
      if (old instanceof LabelledDisk) await refuseCopy(old, disk);
    } catch (error) {
      void disk.close();
      throw error;
    }
    // In a suspension the held devices are the only proof that nobody else has owned the pool.
    if (!ownership.leased || !this.isLacking(guid) || ownership.disks.get(guid) !== old) return disk.close();
    const device = ownership.held.get(guid);
    // The same goes for one that is about to begin. returned-disks.ts follows the disk then.
    if (device && !renews(ownership.quorum, healthyGuids(ownership))) return disk.close();
    if (device) ownership.drop(device, `it has moved to ${found.path}`);
    ownership.disks.set(guid, disk);
    if (old instanceof LabelledDisk) void old.close();
    this.log.info(`a member has turned up as ${found.path}`);
  }
}

function isMember(disk: Disk, guid: Guid): Promise<boolean> {
  return disk.readLabels(ioDeadlineMs()).then(
    (copies) => newestLabel(copies)?.deviceGuid === guid,
    () => false,
  );
}
