// The gate as the helper keeps it: it closes at its deadline whatever the holder does, and closing takes time.
import type { Medium } from './medium.ts';
import type { SimProcess } from './process.ts';

export class SimGate {
  /** How long closing takes. */
  closingMs = 0;
  /** How long the helper takes to act on an earlier deadline. Later commands queue behind that. */
  lagMs = 0;
  /** In true time. */
  private deadlineMs = -Infinity;
  private closedAtMs = -Infinity;
  private busyUntilMs = -Infinity;
  /** The deadline of each member's data, in true time. */
  private readonly memberDeadlinesMs = new Map<Medium, number>();

  constructor(private readonly process: SimProcess) {}

  /** Whether data can reach the disks. */
  get isOpen(): boolean {
    return this.nowMs < this.closedAtMs;
  }

  /** Whether it has begun to close, or has closed. */
  get tripped(): boolean {
    return this.nowMs >= this.deadlineMs;
  }

  /** Whether data can reach this disk. */
  isOpenTo(medium: Medium): boolean {
    return this.isOpen && this.nowMs < (this.memberDeadlinesMs.get(medium) ?? -Infinity) + this.closingMs;
  }

  /** Replaces the members' own leases. One that is open and no longer has any begins to close. */
  setMemberLeases(leases: ReadonlyMap<Medium, number>): void {
    const { memberDeadlinesMs, nowMs } = this;
    for (const [medium, deadlineMs] of memberDeadlinesMs) memberDeadlinesMs.set(medium, Math.min(deadlineMs, nowMs));
    for (const [medium, untilMs] of leases) {
      const deadlineMs = this.process.node.trueMs(untilMs);
      if (deadlineMs > nowMs) memberDeadlinesMs.set(medium, deadlineMs);
    }
  }

  open(untilMs: number): void {
    this.arm(this.process.node.trueMs(untilMs));
  }

  /** Never opens a closed gate. */
  setDeadline(untilMs: number, inForce?: () => void): void {
    const { process, nowMs } = this;
    const deadlineMs = process.node.trueMs(untilMs);
    const apply = () => {
      if (!this.tripped) this.arm(Math.max(deadlineMs, this.nowMs));
      if (inForce) process.deliver(inForce, undefined);
    };
    if (nowMs > this.busyUntilMs && deadlineMs >= this.deadlineMs) return apply();
    if (nowMs > this.busyUntilMs) this.busyUntilMs = nowMs + this.lagMs;
    process.sim.scheduler.at(this.busyUntilMs, apply);
  }

  /** Its node's clock stands still for so long. */
  postpone(durationMs: number): void {
    const { memberDeadlinesMs, nowMs } = this;
    if (!this.tripped) this.arm(this.deadlineMs + durationMs);
    for (const [medium, atMs] of memberDeadlinesMs) if (atMs > nowMs) memberDeadlinesMs.set(medium, atMs + durationMs);
  }

  /** Returns the true time at which it is closed. */
  close(): number {
    if (!this.tripped) this.arm(this.nowMs);
    return this.closedAtMs;
  }

  private arm(deadlineMs: number): void {
    this.deadlineMs = deadlineMs;
    this.closedAtMs = deadlineMs + this.closingMs;
  }

  private get nowMs(): number {
    return this.process.sim.scheduler.nowMs;
  }
}
