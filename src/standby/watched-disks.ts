// A pool's disks, open for reading only and never exclusively, and kept up with what comes and goes.
import { messageOf } from '../base/errors.ts';
import { discover, type Discovery } from '../disks/discover.ts';
import type { LabelledDisk } from '../disks/labelled-disk.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Helper } from '../linux/helper.ts';
import type { Aim } from '../protocol/activity-check.ts';
import { samePool } from '../protocol/config.ts';
import { aimAtPool, watchPool } from '../protocol/pool-watch.ts';
import type { Guid } from '../protocol/ports.ts';
import type { Watch } from '../protocol/watch.ts';
import type { ImportNeeds } from '../settings/request.ts';
import { refuseUnfitNode } from './import-obstacle.ts';
import { readableDevices } from './readiness.ts';

/** An open device goes on working when its name is gone, or a copy of it appears. An import would not. */
const WHOLE_RESCAN_MS = 30_000;
const FIRST_RETRY_MS = 1000;
const SLOWEST_RETRY_MS = 8000;

export class WatchedDisks {
  /** Absent until the pool has been found. */
  found: { readonly watch: Watch; readonly aim: () => Aim } | undefined;
  /** Why the latest search did not find the pool. */
  problem: string | undefined;
  /** Why an import would fail here, even with all the labels. */
  obstacle: string | undefined;
  private readonly disks = new Map<Guid, LabelledDisk>();
  private searchedAtMs = -Infinity;
  private retryMs = FIRST_RETRY_MS;
  private searching = false;
  private closed = false;

  constructor(
    private readonly helper: Helper,
    private readonly query: ImportNeeds,
  ) {}

  /** Searches for the disks if that is due. Never rejects. */
  async refresh(): Promise<void> {
    const whole = this.isWhole();
    if (whole) this.retryMs = FIRST_RETRY_MS;
    if (this.searching || bootClock.nowMs() < this.searchedAtMs + (whole ? WHOLE_RESCAN_MS : this.retryMs)) return;
    this.searching = true;
    try {
      const discovery = await discover(this.helper, this.query, { writable: false });
      this.adopt(discovery);
      this.problem = undefined;
      this.obstacle = await refuseUnfitNode(this.helper, this.query, discovery).then(() => undefined, messageOf);
    } catch (error) {
      this.problem = messageOf(error);
      this.keepOnly(new Map());
    }
    this.retryMs = Math.min(1.5 * this.retryMs, SLOWEST_RETRY_MS);
    this.searchedAtMs = bootClock.nowMs();
    this.searching = false;
  }

  close(): void {
    this.closed = true;
    this.keepOnly(new Map());
  }

  private isWhole(): boolean {
    if (!this.found || this.problem || this.obstacle) return false;
    const { watch, aim } = this.found;
    return readableDevices(watch, aim()).size === aim().wanted.size;
  }

  /** The watch lives on, so that a search costs none of the quiet time. */
  private adopt({ config, disks }: Discovery): void {
    this.keepOnly(disks);
    if (this.closed) return this.close();
    const known = this.found?.watch.config;
    if (known && samePool(known, config)) return;
    const watch = watchPool({ clock: bootClock }, this.disks, config);
    this.found = { watch, aim: aimAtPool(watch, config) };
  }

  private keepOnly(fresh: ReadonlyMap<Guid, LabelledDisk>): void {
    for (const [guid, disk] of this.disks) {
      const same = fresh.get(guid)?.device.identity === disk.device.identity;
      if (same && !this.found?.watch.problems.has(guid)) continue;
      this.disks.delete(guid);
      void disk.close();
    }
    for (const [guid, disk] of fresh) {
      if (this.disks.has(guid)) void disk.close();
      else this.disks.set(guid, disk);
    }
  }
}
