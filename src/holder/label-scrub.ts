// Checks the labels of the held members in the background. Member repair writes those that are found damaged again.
import type { Logger } from 'pino';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { ioDeadlineMs } from '../linux/helper.ts';
import { Region } from '../probe/region.ts';
import { readSignature } from '../probe/signature.ts';
import { samePool } from '../protocol/config.ts';
import type { HeldDevice } from '../protocol/held-device.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { Guid, Label } from '../protocol/ports.ts';

/** One member is checked after each beat, but none more often than this, unless its heartbeats show damage. */
const PAUSE_BEATS = 10;

export class LabelScrub {
  private readonly checkedAtSeq = new WeakMap<HeldDevice, number>();
  private readonly checking = new WeakSet<HeldDevice>();
  private readonly takers = new WeakMap<HeldDevice, string>();
  private readonly errors = new Map<Guid, number>();

  constructor(
    private readonly ownership: Ownership,
    private readonly log: Logger,
  ) {
    ownership.listen((event) => event.kind === 'beat' && this.onBeat(event.seq));
  }

  /** How many damaged copies of a member's label have been found and mended since the import. */
  errorsOf(guid: Guid): number {
    return this.errors.get(guid) ?? 0;
  }

  /** Why a member's damaged labels are left as they are. */
  problemOf(guid: Guid): string | undefined {
    const device = this.ownership.held.get(guid);
    const taker = device && this.takers.get(device);
    return taker && `${taker} has overwritten its labels, and perhaps its data. Stop what uses it, and replace it`;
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
  }

  private isAtRest(device: HeldDevice): boolean {
    return device.healthy && device.labelled === this.ownership.config && !device.labelTurns.busy;
  }

  private start(device: HeldDevice, seq: number): void {
    const { disk } = device;
    if (!(disk instanceof LabelledDisk)) return;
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
    const signature = damaged > 0 && !stranger ? await readSignature(new Region(disk.device)) : undefined;
    // A copy looks torn while it is being written.
    if (this.ownership.config !== config || !this.isAtRest(device)) return;

    const taker = stranger ? 'another pool' : signature?.type;
    const isNews = taker !== this.takers.get(device);
    if (taker) {
      this.takers.set(device, taker);
      if (isNews) this.log.error(`${disk.path}: ${this.problemOf(device.guid)}.`);
      return;
    }
    this.takers.delete(device);
    if (damaged === 0) return;
    this.errors.set(device.guid, this.errorsOf(device.guid) + damaged);
    this.log.warn(`${disk.path}: ${damaged} of its ${copies.length} labels are damaged, and are written again`);
    device.labelled = undefined;
  }
}
