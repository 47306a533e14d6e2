// What happened in a torture: a timeline, counts, and everything that makes it fail.
export class Journal {
  readonly timeline: string[] = [];
  readonly violations: string[] = [];
  readonly counts = new Map<string, number>();
  private readonly startMs = performance.now();

  note(who: string, what: string): void {
    const seconds = ((performance.now() - this.startMs) / 1000).toFixed(3);
    this.timeline.push(`${seconds.padStart(9)} ${who}: ${what.trim().replaceAll('\n', ' | ')}`);
  }

  count(what: string, times = 1): void {
    this.counts.set(what, (this.counts.get(what) ?? 0) + times);
  }

  violate(who: string, what: string): void {
    this.note(who, `VIOLATION: ${what}`);
    this.violations.push(`${who}: ${what.trim()}`);
  }
}
