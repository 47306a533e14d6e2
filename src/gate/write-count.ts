// What has gone through the gate since the pool was last known to be this node's, by the kernel's own count.
import type { Logger } from 'pino';
import type { DataDevice } from '../control/gate-record.ts';
import type { LateWrite } from '../control/messages.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { type WriteCounts, writeCountsOf } from '../linux/sysfs.ts';
import type { DataDevices } from './data-devices.ts';

const MEMBERS_SHOWN = 3;

type Sample = ReadonlyMap<DataDevice, WriteCounts>;

export class WriteCount {
  /** When a beat last found that data had been written. */
  lastSeenMs = -Infinity;
  private counted: readonly LateWrite[] = [];
  /** The paths whose disks have refused those writes. All are taken to have, while they are being asked. */
  private refused: readonly string[] | 'all' = [];
  private isSuspect = false;
  private latest: Sample = new Map();
  /** A machine may have been paused in the middle of its latest beat, so only the sample before that is surely in time. */
  private proven: Sample = new Map();

  constructor(
    private readonly devices: DataDevices,
    private readonly log: Logger,
  ) {}

  /** What may have landed after another node took the pool over. */
  get late(): readonly LateWrite[] {
    const { refused } = this;
    return refused === 'all' ? [] : this.counted.filter(({ path }) => !refused.includes(path));
  }

  onBeat(): void {
    [this.proven, this.latest] = [this.latest, this.sample()];
    if (this.between(this.proven, this.latest).length > 0) this.lastSeenMs = bootClock.nowMs();
  }

  onOpening(): void {
    this.proven = this.latest = this.sample();
    this.isSuspect = false;
    this.counted = this.refused = [];
  }

  countLate(refusedPaths?: Promise<readonly string[]>): void {
    this.isSuspect = true;
    this.counted = this.between(this.proven, this.sample());
    if (!refusedPaths) return;
    this.refused = 'all';
    void refusedPaths.then((paths) => {
      this.refused = paths;
      if (this.late.length > 0)
        this.log.error(`no reservation is known to have stopped it${describeLateWrites(this.late)}`);
    });
  }

  /** Logs what the reason of the fault could not tell yet. */
  recount(isSuspect: boolean): void {
    if (!isSuspect && !this.isSuspect) return;
    const before = describeLateWrites(this.late);
    this.countLate();
    const now = describeLateWrites(this.late);
    if (now !== before && now !== '') this.log.error(`the gate has counted its last writes${now}`);
  }

  private between(before: Sample, after: Sample): LateWrite[] {
    const writes: LateWrite[] = [];
    for (const [device, { writtenBytes, writesInFlight }] of after) {
      const earlier = before.get(device);
      const bytes = writtenBytes - (earlier?.writtenBytes ?? 0);
      // Some kernels count a write when it begins.
      const wasBusy = writesInFlight > 0 || (earlier?.writesInFlight ?? 0) > 0;
      const path = this.devices.sourceOf(device.index);
      if (path && (bytes > 0 || wasBusy)) writes.push({ path, bytes: Math.max(0, bytes) });
    }
    return writes;
  }

  private sample(): Sample {
    const sample = new Map<DataDevice, WriteCounts>();
    for (const device of this.devices.all) {
      const counts = device.node && writeCountsOf(device.node.path);
      if (counts) sample.set(device, counts);
    }
    return sample;
  }
}

/** The end of a fault's reason, or nothing. */
export function describeLateWrites(writes: readonly LateWrite[]): string {
  if (writes.length === 0) return '';
  const shown = writes.slice(0, MEMBERS_SHOWN).map(({ path, bytes }) => `${amountOf(bytes)} to ${path}`);
  if (writes.length > shown.length) shown.push(`and to ${writes.length - shown.length} more members`);
  return `. This node may have written after a takeover: ${shown.join(', ')}. Scrub or fsck the data if another node has imported the pool`;
}

function amountOf(bytes: number): string {
  if (bytes === 0) return 'what was under way';
  return bytes < 2 ** 20
    ? `up to about ${Math.ceil(bytes / 1024)} KiB`
    : `up to about ${Math.ceil(bytes / 2 ** 20)} MiB`;
}
