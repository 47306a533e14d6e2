// The path from one node to one disk, and what it does to each request.
import type { SeededRandom } from './random.ts';

export type LinkMode =
  | 'ok'
  /** Every request fails at once. */
  | 'down'
  /** Reads work, writes fail. */
  | 'read-only'
  /** Nothing moves until the mode changes. */
  | 'hung'
  /** Reads work, writes hang. */
  | 'writes-hang'
  /** A request may take up to `lagMs`, on its way out or back. */
  | 'slow'
  /** A request may fail. A write that fails may be torn, or land up to `lagMs` later. A read may fail in part. */
  | 'flaky'
  /** The slots of the first label cannot be read. */
  | 'blind spot';

export class Link {
  mode: LinkMode = 'ok';
  lagMs = 0;
  /** The share of requests that `slow` and `flaky` hit. */
  share = 1;
  private stuck: (() => void)[] = [];

  constructor(
    private readonly random: SeededRandom,
    /** The longest that a healthy request takes. */
    public latencyMs: number,
    /** The share of healthy requests that take no time at all, and much less of the simulator's. */
    readonly instantShare: number,
  ) {}

  set(mode: LinkMode, { lagMs = 0, share = 1 } = {}): void {
    this.mode = mode;
    this.lagMs = lagMs;
    this.share = share;
    for (const retry of this.stuck.splice(0)) retry();
  }

  get reachable(): boolean {
    return this.mode !== 'down' && this.mode !== 'hung';
  }

  hangs(writing: boolean): boolean {
    return this.mode === 'hung' || (writing && this.mode === 'writes-hang');
  }

  fails(writing: boolean): boolean {
    return this.mode === 'down' || (writing && this.mode === 'read-only') || this.hit('flaky');
  }

  hit(mode: 'slow' | 'flaky'): boolean {
    return this.mode === mode && this.random.chance(this.share);
  }

  onChange(retry: () => void): void {
    this.stuck.push(retry);
  }
}
