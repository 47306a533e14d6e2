// CLOCK_BOOTTIME, which Node does not offer: CLOCK_MONOTONIC plus the time that the machine has spent suspended.
// Every estimate of that offset is a lower bound and the largest wins, so the clock never steps back, and it is
// never ahead of the helper's.
import { readFileSync } from 'node:fs';
import { MmpError } from '../base/errors.ts';
import type { Clock } from '../protocol/ports.ts';

const UPTIME_TICK_MS = 10;
const RECHECK_MS = 5000;
/** Node's timers stand still during a suspend, so this bounds how late `at` is after one. */
const LONGEST_SLEEP_MS = 2000;

export interface ClockSources {
  monotonicMs(): number;
  wallMs(): number;
  /** /proc/uptime, which is rounded down to its tick. */
  uptimeMs(): number;
}

export class BootClock implements Clock {
  private offsetMs = -Infinity;
  /** What lxcfs takes off /proc/uptime in a container. */
  private uptimeLagMs = 0;
  private checkedAtMs = -Infinity;
  private wallSkewMs = 0;

  constructor(private readonly sources: ClockSources) {}

  nowMs(): number {
    const monotonicMs = this.sources.monotonicMs();
    // The wall clock runs on through a suspend, which makes it a cheap hint that /proc/uptime is worth reading.
    const wallSkewMs = this.sources.wallMs() - monotonicMs;
    if (Math.abs(wallSkewMs - this.wallSkewMs) > UPTIME_TICK_MS || monotonicMs - this.checkedAtMs > RECHECK_MS) {
      const uptimeMs = this.sources.uptimeMs() + this.uptimeLagMs;
      this.offsetMs = Math.max(this.offsetMs, uptimeMs - this.sources.monotonicMs());
      this.checkedAtMs = monotonicMs;
      this.wallSkewMs = wallSkewMs;
    }
    return monotonicMs + this.offsetMs;
  }

  wallMs(): number {
    return this.sources.wallMs();
  }

  at(timeMs: number, callback: () => void): () => void {
    const sleep = (): NodeJS.Timeout =>
      setTimeout(wake, Math.min(Math.max(Math.ceil(timeMs - this.nowMs()), 0), LONGEST_SLEEP_MS));
    const wake = (): void => {
      if (this.nowMs() >= timeMs) callback();
      else timer = sleep();
    };
    let timer = sleep();
    return () => clearTimeout(timer);
  }

  /** Adopts the exact offset, from the two clocks as the helper read them side by side. */
  calibrate(bootMs: number, monotonicMs: number): void {
    const offsetMs = bootMs - monotonicMs;
    const lagMs = this.sources.monotonicMs() + offsetMs - this.sources.uptimeMs();
    this.nowMs();
    if (this.offsetMs - offsetMs > 1000 || monotonicMs > this.sources.monotonicMs() + 1) {
      throw new MmpError(
        'failed',
        "/proc/uptime or this process's clock disagrees with the kernel's CLOCK_BOOTTIME, so no deadline could be " +
          'trusted. Run with the real /proc, and without a faked clock.',
      );
    }
    if (lagMs > 2 * UPTIME_TICK_MS) this.uptimeLagMs = lagMs - UPTIME_TICK_MS;
    this.offsetMs = Math.max(this.offsetMs, offsetMs);
  }
}

export const bootClock = new BootClock({
  monotonicMs() {
    const [seconds, nanoseconds] = process.hrtime();
    return seconds * 1e3 + nanoseconds / 1e6;
  },
  wallMs: () => Date.now(),
  uptimeMs: () => parseFloat(readFileSync('/proc/uptime', 'latin1')) * 1000,
});
