// True time, and what happens next in it.

interface Timer {
  readonly atMs: number;
  readonly order: number;
  action: (() => void) | undefined;
}

/** So many events with no time passing mean that something spins. */
const MAX_EVENTS_AT_ONCE = 200_000;
const settled = Promise.resolve();

export class Scheduler {
  nowMs = 0;
  events = 0;
  private readonly heap: Timer[] = [];
  private order = 0;

  /** Clearing the result's `action` cancels. */
  at(atMs: number, action: () => void): Timer {
    const { heap } = this;
    const timer = { atMs: Math.max(atMs, this.nowMs), order: this.order++, action };
    let hole = heap.length;
    for (let parent; hole > 0 && earlier(timer, heap[(parent = (hole - 1) >> 1)]!); hole = parent) {
      heap[hole] = heap[parent]!;
    }
    heap[hole] = timer;
    return timer;
  }

  after(delayMs: number, action: () => void): Timer {
    return this.at(this.nowMs + delayMs, action);
  }

  /** Fires events until `done` holds or the time is `limitMs`. All promise jobs of one event end before the next. */
  run(done: () => boolean, limitMs: number): Promise<void> {
    return new Promise((resolve, reject) => {
      let atOnce = 0;
      // Node runs a tick that a promise job asks for only when no such job is left. That is far cheaper than a timer.
      const stepLater = () => process.nextTick(step);
      const step = () => {
        try {
          if (done()) return resolve();
          const timer = this.takeNext(limitMs);
          if (!timer) {
            this.nowMs = limitMs;
            return resolve();
          }
          atOnce = timer.atMs > this.nowMs ? 0 : atOnce + 1;
          if (atOnce > MAX_EVENTS_AT_ONCE) throw new Error('events keep coming and no time passes');
          this.nowMs = timer.atMs;
          this.events++;
          timer.action?.();
          void settled.then(stepLater);
        } catch (error) {
          reject(error);
        }
      };
      void settled.then(stepLater);
    });
  }

  private takeNext(limitMs: number): Timer | undefined {
    const { heap } = this;
    while (heap.length > 0 && heap[0]!.atMs <= limitMs) {
      const first = heap[0]!;
      const last = heap.pop()!;
      let hole = 0;
      for (let child = 1; child < heap.length; child = 2 * hole + 1) {
        if (child + 1 < heap.length && earlier(heap[child + 1]!, heap[child]!)) child++;
        if (!earlier(heap[child]!, last)) break;
        heap[hole] = heap[child]!;
        hole = child;
      }
      if (heap.length > 0) heap[hole] = last;
      if (first.action) return first;
    }
    return undefined;
  }
}

function earlier(a: Timer, b: Timer): boolean {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}
