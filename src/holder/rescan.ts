// Looks for members that are missing or failing. A disk that returns often does so under another name.
import type { Logger } from 'pino';
import { messageOf } from '../base/errors.ts';
import { membersAmong, openScanned } from '../disks/discover.ts';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { type Scan, scan, type Scanned } from '../disks/scan.ts';
import type { Helper } from '../linux/helper.ts';
import { membersOf } from '../protocol/config.ts';
import { isLacking, isOnItsWayBack, isSameDisk, moveMember } from '../protocol/moved-disk.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { Disk, Guid } from '../protocol/ports.ts';
import { someOf } from '../protocol/words.ts';
import type { KnownHardware } from './hardware.ts';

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
    private readonly hardware: KnownHardware,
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
    const lacking = membersOf(this.ownership.config.groups).some(({ guid }) => isLacking(this.ownership, guid));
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

  private async look(): Promise<void> {
    const { ownership } = this;
    const open = [...ownership.disks.values()].flatMap((disk) =>
      disk instanceof LabelledDisk ? disk.device.identity : [],
    );
    const { devices, problems, absences } = await scan(this.helper, [...this.specs], { except: new Set(open) });
    this.unread = { problems, absences };
    const candidates = devices.filter(({ label }) => label && isLacking(ownership, label.deviceGuid));
    for (const [guid, found] of membersAmong(candidates, ownership.config)) await this.offer(guid, found);
  }

  private async offer(guid: Guid, found: Scanned): Promise<void> {
    const { ownership, hardware } = this;
    if (await isOnItsWayBack(ownership, guid)) return;
    const disk = await openScanned(this.helper, found, true);
    let unused: Disk | undefined = disk;
    try {
      await hardware.note(disk);
      const old = ownership.disks.get(guid);
      if (old instanceof LabelledDisk && old.device.identity === disk.device.identity) return;
      if (!(await moveMember(ownership, guid, disk, isSameDisk(hardware.of(old), hardware.of(disk))))) return;
      unused = old;
      this.log.info(`a member has turned up as ${found.path}`);
    } finally {
      if (unused instanceof LabelledDisk) void unused.close();
    }
  }
}
