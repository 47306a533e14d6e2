// Checks the labels and the signatures of the held members in the background. Member repair writes damaged labels again.
import type { Logger } from 'pino';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { ioDeadlineMs } from '../linux/helper.ts';
import { describeNewFormat, heedNewFormat } from '../disks/overwritten.ts';
import { Region } from '../disks/region.ts';
import { readSignature } from '../disks/signature.ts';
import { samePool } from '../protocol/config.ts';
import { confirmLeased } from '../protocol/heartbeat.ts';
import type { HeldDevice } from '../protocol/held-device.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { Guid, Label } from '../protocol/ports.ts';
import { writeLabels } from '../protocol/reconfigure.ts';

/** One member is checked after each beat, but none more often than this, unless its heartbeats show damage. */
const PAUSE_BEATS = 10;
const OTHER_POOL = 'another pool';

export class LabelScrub {
  private readonly checkedAtSeq = new WeakMap<HeldDevice, number>();
  private readonly checking = new WeakSet<HeldDevice>();
  /** Those in which the latest check has found damage for the first time. */
  private readonly suspects = new WeakSet<HeldDevice>();
  private readonly takers = new WeakMap<HeldDevice, string>();
  private readonly errors = new Map<Guid, number>();

  constructor(
    private readonly ownership: Ownership,
    private readonly log: Logger,
  ) {
    ownership.listen((event) => event.kind === 'beat' && this.onBeat(event.seq));
  }

  /** Members that have no signature yet are checked at once, and not in their turn. Never rejects. */
  async checkUnsigned(): Promise<void> {
    const checks = [...this.ownership.held.values()].map(async (device) => {
      if ((await this.readStart(device)).isUnsigned) this.start(device, 0);
    });
    await Promise.allSettled(checks);
  }

  /** How many damaged copies of a member's label have been found and mended since the import. */
  errorsOf(guid: Guid): number {
    return this.errors.get(guid) ?? 0;
  }

  /** Why a member's damaged labels are left as they are. */
  problemOf(guid: Guid): string | undefined {
    const device = this.ownership.held.get(guid);
    const taker = device && (this.takers.get(device) ?? device.disk.takenBy);
    if (!device || !taker) return undefined;
    if (taker === OTHER_POOL) return `${taker} has overwritten its labels, and perhaps its data. Replace it`;
    return describeNewFormat(taker, device.disk.path, 'Stop what uses it and replace it');
  }

  private onBeat(seq: number): void {
    let next: HeldDevice | undefined;
    let oldestSeq = seq - PAUSE_BEATS + 1;
    for (const device of this.ownership.held.values()) {
      if (!this.isAtRest(device) || this.checking.has(device)) continue;
      const lastSeq = this.checkedAtSeq.get(device) ?? 0;
      if (device.hasSeenDamage) this.start(device, seq);
      else if (lastSeq < oldestSeq) [next, oldestSeq] = [device, lastSeq];
    }
    if (next) this.start(next, seq);
    if (seq % PAUSE_BEATS !== 0) return;
    // The new format may have been erased from a disk that the import had to leave out.
    for (const disk of this.ownership.disks.values()) {
      if (disk instanceof LabelledDisk && disk.writeRefusal) void Promise.allSettled([heedNewFormat(disk)]);
    }
  }

  private isAtRest(device: HeldDevice): boolean {
    const isLabelled = device.labelled === this.ownership.config || device.disk.takenBy !== undefined;
    return device.healthy && isLabelled && !device.labelTurns.busy;
  }

  private start(device: HeldDevice, seq: number): void {
    const { disk } = device;
    if (!(disk instanceof LabelledDisk) || this.checking.has(device)) return;
    this.checkedAtSeq.set(device, seq);
    this.checking.add(device);
    device.hasSeenDamage = false;
    // A disk that fails is the beats' business.
    void Promise.allSettled([this.check(device, disk)]).then(() => this.checking.delete(device));
  }

  private async check(device: HeldDevice, disk: LabelledDisk): Promise<void> {
    const { config } = this.ownership;
    const isOurs = (label: Label): boolean =>
      label.deviceGuid === device.guid && !!label.config && samePool(label.config, config);
    const copies = await disk.verifyLabels(ioDeadlineMs());
    const damaged = copies.filter((label) => !label || !isOurs(label)).length;
    const stranger = copies.find((label) => label && !isOurs(label));
    // LVM, md and a DOS table write before the first label. blkid alone would also find what lay on the disk before us.
    const { isUnsigned, hasStrayBytes } = await this.readStart(device);
    const signature =
      (damaged > 0 || hasStrayBytes) && !stranger ? await readSignature(new Region(disk.device)) : undefined;
    // A copy looks torn while it is being written.
    if (this.ownership.config !== config || !this.isAtRest(device)) return;

    // In a place, another owner may be writing it.
    if (damaged > 0 && this.ownership.place !== undefined && !this.suspects.has(device)) {
      this.suspects.add(device);
      device.hasSeenDamage = true;
      return;
    }
    this.suspects.delete(device);

    const taker = stranger ? OTHER_POOL : signature?.type;
    const isNews = taker !== this.takers.get(device);
    // Labels that are whole lie where the other format has nothing, so a change of configuration may rewrite them.
    disk.takenBy = damaged > 0 ? taker : undefined;
    if (taker) {
      this.takers.set(device, taker);
      if (isNews) this.log.error(`${disk.path}: ${this.problemOf(device.guid)}.`);
      return;
    }
    this.takers.delete(device);
    if (damaged > 0) {
      this.errors.set(device.guid, this.errorsOf(device.guid) + damaged);
      this.log.warn(`${disk.path}: ${damaged} of its ${copies.length} labels are damaged, and are written again`);
      device.labelled = undefined;
    }
    const { withLabels } = this.ownership;
    if (!withLabels) return isUnsigned ? this.sign(this.ownership, device, disk) : undefined;
    // In a place there is no member repair to write them.
    if (damaged === 0 && !isUnsigned) return;
    await withLabels(async (writer) => {
      const locked = writer.held.get(device.guid);
      if (locked && damaged > 0) await writer.changes.take(() => writeLabels(writer, locked));
      if (locked && isUnsigned) await this.sign(writer, locked, disk);
    });
  }

  private async readStart({ guid, disk }: HeldDevice): Promise<{ isUnsigned: boolean; hasStrayBytes: boolean }> {
    // A bad sector there must not keep the labels from being mended.
    const start =
      disk instanceof LabelledDisk ? await disk.readStart(ioDeadlineMs()).catch(() => undefined) : undefined;
    const isWanted =
      disk instanceof LabelledDisk && disk.needsSignature({ deviceGuid: guid, config: this.ownership.config });
    return { isUnsigned: isWanted && start?.isSigned === false, hasStrayBytes: start?.hasStrayBytes ?? false };
  }

  private sign(writer: Ownership, device: HeldDevice, disk: LabelledDisk): Promise<void> {
    return device.labelTurns.take(async () => {
      // It may have left the pool while this waited for its turn.
      if (!(await this.readStart(device)).isUnsigned) return;
      await confirmLeased(writer, device);
      await disk.writeSignature(writer.labelDeadlineMs(device));
      this.log.info(`${disk.path} has been given the signature that shows other tools that it is in use`);
    });
  }
}
