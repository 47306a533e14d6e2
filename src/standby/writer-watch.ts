// For a reader: whether some node has the pool for writing, or has had it since the reading began.
import type { WriterStatus } from '../control/messages.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { type Aim, mayBeOwned } from '../protocol/activity-check.ts';
import type { PoolConfig } from '../protocol/config.ts';
import { aimAtPool, watchPool } from '../protocol/pool-watch.ts';
import type { Disk, Guid } from '../protocol/ports.ts';
import { admits } from '../protocol/quorum.ts';
import type { Watch } from '../protocol/watch.ts';
import { readinessOf } from './readiness.ts';

const STATES = { active: 'live', clean: 'none', idle: 'none' } as const;

export class WriterWatch {
  readonly watch: Watch;
  readonly aim: () => Aim;
  /** The devices that were marked clean at the first read. No block is written twice, so an import changes them for good. */
  private atFirst: ReadonlyMap<Guid, string> | undefined;
  private hasSeenChange = false;

  constructor(disks: ReadonlyMap<Guid, Disk>, config: PoolConfig) {
    this.watch = watchPool({ clock: bootClock }, disks, config);
    this.aim = aimAtPool(this.watch, config);
  }

  /** Waits for every device: the first read decides which members are used, and the last vouches for them. */
  async poll(): Promise<void> {
    const { watch } = this;
    await watch.poll(() => false);
    const wanted = [...watch.current].filter(([guid]) => this.aim().wanted.has(guid));
    this.atFirst ??= new Map(wanted.map(([guid, { fingerprint }]) => [guid, fingerprint]));
    this.hasSeenChange ||= wanted.some(
      ([guid, it]) => mayBeOwned(it) || it.fingerprint !== (this.atFirst?.get(guid) ?? it.fingerprint),
    );
  }

  status(): WriterStatus {
    const { activity, owner } = readinessOf(this.watch, this.aim(), bootClock.nowMs());
    const state = activity in STATES ? STATES[activity as keyof typeof STATES] : 'unknown';
    const seenAgain = new Set([...this.watch.current.keys()].filter((guid) => this.atFirst?.has(guid)));
    // Any importer has written to one device of each quorum. Another pool may have taken just one.
    const isWhole = seenAgain.size === this.atFirst?.size;
    const mayHaveWritten = this.hasSeenChange || !isWhole || !admits(this.aim().quorum, seenAgain);
    const { node, cluster } = (activity === 'clean' ? undefined : owner) ?? {};
    return { state, node, cluster, mayHaveWritten };
  }
}
