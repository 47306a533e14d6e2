// The commands of `mmpctl run`. They may write past any gate, so the pool is not given up while one lives.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { MmpError } from '../base/errors.ts';
import type { LeaseProgress } from '../control/messages.ts';
import type { Caller } from '../control/server.ts';
import type { Ownership } from '../protocol/ownership.ts';

/** A command that has just ended may not have been seen to hang up yet. */
const HANG_UP_MS = 500;

export class Users {
  private readonly pins = new Set<Promise<unknown>>();

  constructor(private readonly ownership: Ownership) {}

  /** Resolves when the last process that has the caller's connection is gone. */
  async pin({ signal, progress }: Caller): Promise<void> {
    const gone = this.keepUntil(signal);
    progress({ pinned: true });
    await gone;
  }

  async assertNone(): Promise<void> {
    if (this.pins.size === 0) return;
    await Promise.race([Promise.all(this.pins), sleep(HANG_UP_MS)]);
    if (this.pins.size > 0) throw new MmpError('failed', 'a command of mmpctl run is using it. End that first.');
  }

  /** Tells the caller each new end of the lease, and rejects when the lease is lost. */
  followLease({ signal, progress }: Caller): Promise<never> {
    const { ownership } = this;
    const report = (untilMs: number): void => {
      progress({ untilMs, intervalMs: ownership.intervalMs } satisfies LeaseProgress);
    };
    report(ownership.writeDeadlineMs());
    // A command can shut its copy of the other connection down. This one it does not have.
    void this.keepUntil(signal);
    return new Promise((_resolve, reject) => {
      const end = (error: MmpError): void => {
        stop();
        reject(error);
      };
      const stop = ownership.listen((event) => {
        if (event.kind === 'lease') report(event.untilMs);
        else if (event.kind === 'suspended') end(new MmpError('failed', event.cause));
        else if (event.kind === 'faulted') end(new MmpError('failed', event.reason));
      });
      signal.addEventListener('abort', () => end(new MmpError('cancelled', 'cancelled')));
    });
  }

  private async keepUntil(signal: AbortSignal): Promise<void> {
    const gone = once(signal, 'abort');
    this.pins.add(gone);
    await gone;
    this.pins.delete(gone);
  }
}
