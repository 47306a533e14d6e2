// Every timing of the protocol, derived from the heartbeat interval (I).
//
//   owner     read write                        gate closes
//               |---|------- lease: 3 I ---------|
//   importer          |------------ wait: 4 I + delay -----------| claim
//                     sees the write
//
// The lease starts before the write lands and the wait starts after, so at least one interval separates the end of
// a lease from the next claim. That margin pays for closing the gate and for clocks that run at different rates.

export const DEFAULT_INTERVAL_MS = 1667;
export const MIN_INTERVAL_MS = 100;
export const MAX_INTERVAL_MS = 600_000;

export function leaseMs(intervalMs: number): number {
  return 3 * intervalMs;
}

/** How long an importer must see no change before it may claim. */
export function waitMs(intervalMs: number, delayMs: number): number {
  return 4 * intervalMs + delayMs;
}

/** A beat slower than the lease renews nothing, so a longer delay is never worth publishing. */
export function maxDelayMs(intervalMs: number): number {
  return leaseMs(intervalMs);
}

/** How often a watcher reads the disks. */
export const POLL_MS = 200;

/** The same for an importer. It refuses soon, yet large pools that wait side by side do not take all the processors. */
export function pollMs(disks: number): number {
  return Math.min(Math.max(POLL_MS / 2, 7 * disks), 1000);
}

/** How long slower devices may take once enough others have answered. */
export const STRAGGLER_MS = 250;

/** How long an import that waits for late devices goes on doing so, once it has enough of them. */
export const DEVICE_GRACE_MS = 2000;

/** The limit for I/O that no lease bounds. */
export const IO_TIMEOUT_MS = 5000;

/** The limit for a preemption, which also aborts the writes that the array has accepted from the old owner. */
export const ABORT_TIMEOUT_MS = 30_000;

/** How long a node waits for one that has the labels for a moment, or that has yet to answer a question. */
export function turnLimitMs(intervalMs: number): number {
  return Math.max(10 * waitMs(intervalMs, 0), 2 * ABORT_TIMEOUT_MS);
}

/** The upper bound of the random pause after the nth collision of two claims. */
export function backoffMs(collisions: number): number {
  return Math.min(250 * 2 ** collisions, 4000);
}

/** A device that has not answered a beat for so long has missed the next. A busy machine's hiccups are shorter. */
export function overdueMs(intervalMs: number): number {
  return Math.max(0.9 * intervalMs, 900);
}

/** The pause before a beat that has failed is tried again. An export waits for it. */
export function retryPauseMs(intervalMs: number): number {
  return Math.min(intervalMs / 8, 250);
}

/** The pause before a member that has failed to rejoin so many times in a row is tried again. */
export function rejoinPauseMs(intervalMs: number, failures: number): number {
  return Math.min((intervalMs / 2) * 2 ** (failures - 1), 5000);
}

/** A device that fails this many beats in a row is recorded as faulted. */
export const FAULT_AFTER_BEATS = 5;

/** A faulted device that takes this many beats in a row votes again. */
export const RESTORE_AFTER_BEATS = 2;
