// Who has the places, for people to read. No decision rests on it.
import { MAX_OWNERS } from '../config.ts';
import type { Ownership } from '../ownership.ts';
import type { MmpBlock, Slot } from '../ports.ts';
import { blocksOf, isOccupant, latestBlock, slotsOfPlace } from '../slots.ts';
import { IO_TIMEOUT_MS, waitMs } from '../timing.ts';

export interface Occupant {
  readonly place: number;
  readonly node: string;
  readonly cluster: string;
  /** `silent`: it has not exported the pool, and has not beaten for as long as an importer would wait. */
  readonly state: 'live' | 'silent';
}

export class Occupancy {
  private readonly latest = new Map<number, { readonly block: MmpBlock; readonly sinceMs: number }>();
  private readAtMs = 0;

  /** `places` is what one disk's `readPlaces` has just returned. */
  note(places: readonly Slot[], nowMs: number): void {
    this.readAtMs = nowMs;
    for (let place = 0; place < MAX_OWNERS; place++) {
      const known = this.latest.get(place)?.block;
      const block = latestBlock([...(known ? [known] : []), ...blocksOf(slotsOfPlace(places, place))]);
      if (block && block !== known) this.latest.set(place, { block, sinceMs: nowMs });
    }
  }

  get occupants(): Occupant[] {
    const occupants: Occupant[] = [];
    for (const [place, { block, sinceMs }] of this.latest) {
      if (!isOccupant(block)) continue;
      const isSilent = this.readAtMs - sinceMs > waitMs(block.intervalMs, block.delayMs);
      occupants.push({ place, node: block.node, cluster: block.cluster, state: isSilent ? 'silent' : 'live' });
    }
    return occupants.sort((one, other) => one.place - other.place);
  }
}

/** After each beat it reads all places of one member, with one read however many owners there are. */
export async function watchOccupancy(ownership: Ownership, onRead: (occupancy: Occupancy) => void): Promise<Occupancy> {
  const { clock } = ownership.world;
  const occupancy = new Occupancy();
  let isReading = false;

  async function read(): Promise<void> {
    const devices = [...ownership.held.values()].filter(({ healthy }) => healthy);
    const disk = devices[ownership.blockFactory.seq % devices.length]?.disk;
    if (!disk || isReading) return;
    isReading = true;
    // A disk that fails is the beats' business.
    const places = await disk.readPlaces(clock.nowMs() + IO_TIMEOUT_MS).catch(() => undefined);
    isReading = false;
    if (!places) return;
    occupancy.note(places, clock.nowMs());
    onRead(occupancy);
  }

  ownership.listen(({ kind }) => kind === 'beat' && void read());
  await read();
  return occupancy;
}
