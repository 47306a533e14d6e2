// The settings that suit a pool's resource. `mmpctl pacemaker` prints them, and `mmpctl doctor` checks against them.
import type { Failmode } from '../base/values.ts';
import { waitMs } from '../protocol/timing.ts';

/** For finding the disks, the claim, and what the agent holds back to give its reason. */
export const START_OVERHEAD_MS = 5000;

/** The first is the one to advise. */
export const FITTING_ON_FAIL: Record<Failmode, readonly [string, ...string[]]> = {
  continue: ['restart', 'stop', 'standby', 'fence'],
  wait: ['block', 'fence'],
  panic: ['fence', 'restart', 'stop', 'standby'],
};

/** Two waits, in case another node claims at the same time. */
export function startTimeoutMs(intervalMs: number): number {
  return Math.max(60_000, 2 * waitMs(intervalMs, 0) + START_OVERHEAD_MS);
}

/** An owner rides out a stall of two intervals. A second is added for the retry on the other path. */
export function intervalToRideOut(stallMs: number): number {
  return 500 * Math.ceil((stallMs + 1000) / 2 / 500);
}

/** Leaves room for a second path that fails just after the first. */
export function suspendTimeoutToOutlast(stallMs: number): number {
  return 2 * stallMs;
}

/** As Pacemaker takes it, rounded up. */
export function wholeSeconds(durationMs: number): string {
  return `${Math.ceil(durationMs / 1000)}s`;
}
