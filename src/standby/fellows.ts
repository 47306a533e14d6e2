// The owners of a shared pool, told apart. A watch alone knows only the latest beat of any of them.
import type { SharedReadiness } from '../control/controller-state.ts';
import { type Guid, SLOTS_PER_DEVICE } from '../protocol/ports.ts';
import { Occupancy } from '../protocol/sharing/occupancy.ts';
import { blocksOf, isClean, isOccupant, latestByPlace, slotsOfPlace } from '../protocol/slots.ts';
import { waitMs } from '../protocol/timing.ts';
import type { Observation, SeenBeat, Watch } from '../protocol/watch.ts';

export type Beat = Pick<SeenBeat, 'block' | 'afterMs' | 'seenAtMs'>;

export class Fellows {
  private readonly occupancy = new Occupancy();
  private readonly before = new Map<Guid, Observation>();
  /** By open id: two that beat in one place are both worth an audit. */
  private readonly seen = new Map<Guid, Beat>();

  constructor(readonly watch: Pick<Watch, 'current' | 'config'>) {}

  /** To be called after each poll. */
  note(nowMs: number): void {
    for (const [guid, observation] of this.watch.current) {
      this.occupancy.note(observation.slots.slice(SLOTS_PER_DEVICE), nowMs);
      const before = this.before.get(guid);
      this.before.set(guid, observation);
      if (before) this.noteArrivals(before, observation, nowMs);
    }
    const latest = latestByPlace([...this.watch.current.values()].flatMap(({ slots }) => blocksOf(slots)));
    for (const [openId, { block, seenAtMs }] of this.seen) {
      const hasExported = latest.some((last) => last.kind === 'clean' && last.openId === openId);
      if (hasExported || nowMs - seenAtMs > waitMs(block.intervalMs, block.delayMs)) this.seen.delete(openId);
    }
  }

  /** The latest of each owner that was seen to beat, and has neither exported nor been silent for a whole wait. */
  get beats(): Beat[] {
    return [...this.seen.values()];
  }

  /** Undefined for a pool with one owner. */
  readiness(): SharedReadiness | undefined {
    const sharing = this.watch.config?.sharing;
    if (!sharing) return undefined;
    const devices = [...this.watch.current.values()].map(({ slots }) => slots.slice(SLOTS_PER_DEVICE));
    const isFree = (place: number): boolean =>
      devices.length > 0 && devices.every((places) => places.length > 0 && isClean(slotsOfPlace(places, place)));
    const free = sharing.isPaused ? 0 : [...Array(sharing.owners).keys()].filter(isFree).length;
    return { owners: sharing.owners, exclusive: sharing.isPaused ?? false, free, occupants: this.occupancy.occupants };
  }

  private noteArrivals(before: Observation, { slots }: Observation, nowMs: number): void {
    slots.forEach((slot, index) => {
      const old = before.slots[index];
      // A block that follows a bad read may be an old one.
      if (slot.kind !== 'valid' || old?.kind !== 'valid' || old.fingerprint === slot.fingerprint) return;
      const { block } = slot;
      if (!isOccupant(block) || block.serial < (this.seen.get(block.openId)?.block.serial ?? 0)) return;
      this.seen.set(block.openId, { block, afterMs: before.readAtMs, seenAtMs: nowMs });
    });
  }
}
