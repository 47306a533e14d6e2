// The judge of a torture. It sees only what the workloads wrote and were told, and nothing of ocf-mmp.

/** One line: the record's number, and the ownership that wrote it. */
export const RECORD_BYTES = 32;
const RECORD = /^(\d{10}) ([\w.-]+) *$/;

/**
 * Each writer finds the ledger's length once, and numbers its records on from there. `acknowledged` has the records
 * whose fsync succeeded. Returns the violations.
 */
export function checkLedger(ledger: string, acknowledged: readonly string[]): string[] {
  const violations = [];
  const written = new Set();
  const finished = new Set();
  let current;
  for (let at = 0; at < ledger.length; at += RECORD_BYTES) {
    const position = at / RECORD_BYTES + 1;
    const line = ledger.slice(at, at + RECORD_BYTES);
    const [, number, owner] = (line.endsWith('\n') && RECORD.exec(line.slice(0, -1))) || [];
    if (!owner) {
      violations.push(`record ${position} is damaged: ${JSON.stringify(line)}`);
      continue;
    }
    written.add(line.trim());
    if (owner !== current && finished.has(owner)) {
      violations.push(`records interleave: ${owner} wrote record ${position}, after ${current} had taken over`);
    } else if (Number(number) !== position) {
      violations.push(`records interleave: ${owner} wrote number ${Number(number)} as record ${position}`);
    }
    finished.add(current);
    current = owner;
  }
  const lost = acknowledged.filter((record) => !written.has(record));
  return [...violations, ...lost.map((record) => `an acknowledged record is lost: ${record}`)];
}

export interface SharedVerdict {
  readonly violations: string[];
  readonly mostWriters: number;
  readonly exclusiveWriters: number;
}

/**
 * For a ledger that several owners append to, each named NODE.ATTEMPT. One counts as a writer from its first record to
 * its last. Between the records are marks, which hold from there on:
 *
 *   # owners N      # exclusive OWNER      # evicted NODE BY      # readmit NODE
 */
export function checkSharedLedger(ledger: string): SharedVerdict {
  const lines = ledger.split('\n').slice(0, -1);
  const lastLines = new Map(lines.map((line, at) => [RECORD.exec(line)?.[2], at]));
  const violations = new Set<string>();
  const [writers, exclusive, evicted] = [new Set<string>(), new Set<string>(), new Set<string>()];
  let [owners, mostWriters] = [1, 0];
  for (const [at, line] of lines.entries()) {
    const owner = RECORD.exec(line)?.[2];
    const [, kind, subject, by] = /^# (\w+) (\S+) ?(\S*)$/.exec(line) ?? [];
    if (owner) writers.add(owner);
    else if (kind === 'owners') owners = Number(subject);
    else if (kind === 'exclusive') exclusive.add(subject);
    else if (kind === 'evicted') evicted.add(subject);
    else if (kind === 'readmit') evicted.delete(subject);
    else violations.add(`line ${at + 1} is damaged: ${JSON.stringify(line)}`);

    const names = (): string => [...writers].join(', ');
    if (evicted.has(by)) violations.add(`an evicted node evicts: ${by} has put ${subject} out`);
    if (owner && evicted.has(owner.split('.')[0])) violations.add(`a write after an eviction: ${owner}`);
    if (writers.size > owners) violations.add(`more than ${owners} writers: ${names()}`);
    if (writers.size > 1 && [...writers].some((each) => exclusive.has(each))) {
      violations.add(`a writer beside an exclusive one: ${names()}`);
    }
    mostWriters = Math.max(mostWriters, writers.size);
    if (owner && lastLines.get(owner) === at) writers.delete(owner);
  }
  const exclusiveWriters = [...exclusive].filter((owner) => lastLines.has(owner)).length;
  return { violations: [...violations], mostWriters, exclusiveWriters };
}

/** At some moment between `fromMs` and `toMs`, a holder confirmed that it owned the pool. */
export interface Confirmation {
  readonly owner: string;
  readonly fromMs: number;
  readonly toMs: number;
}

/** No ownership may be confirmed both before and after another. Returns the violations. */
export function checkConfirmations(confirmations: readonly Confirmation[]): string[] {
  const spans = new Map();
  for (const { owner, fromMs, toMs } of confirmations) {
    const span = spans.get(owner) ?? { sinceMs: Infinity, untilMs: -Infinity };
    spans.set(owner, { sinceMs: Math.min(span.sinceMs, toMs), untilMs: Math.max(span.untilMs, fromMs) });
  }
  const violations = new Set<string>();
  for (const { owner: rival, fromMs, toMs } of confirmations) {
    for (const [owner, { sinceMs, untilMs }] of spans) {
      if (owner !== rival && sinceMs < fromMs && toMs < untilMs) {
        violations.add(`ownerships interleave: ${owner} owned the pool both before and after ${rival} did`);
      }
    }
  }
  return [...violations];
}

/** What an owner said about a leg of a mirror, and whether that leg lacked acknowledged records all the while. */
export interface Sighting {
  readonly owner: string;
  readonly leg: number;
  /** Online, and with no resync mark. */
  readonly isCurrent: boolean;
  readonly isStale: boolean;
  /** How many heartbeats the owner has written to it. */
  readonly writes: number;
}

/** A beat reads a disk, and then writes it once or twice. So of this many writes, one follows a new read. */
export const WRITES_PAST_A_READ = 3;

/** No owner may call a stale leg current once it has read it. Returns the violations. */
export function checkSightings(sightings: readonly Sighting[]): string[] {
  const firstWrites = new Map<string, number>();
  const violations = new Set<string>();
  for (const { owner, leg, isCurrent, isStale, writes } of sightings) {
    const what = `${owner} has leg ${leg}`;
    if (!isCurrent || !isStale) firstWrites.delete(what);
    else if (!firstWrites.has(what)) firstWrites.set(what, writes);
    else if (writes - firstWrites.get(what)! >= WRITES_PAST_A_READ) {
      violations.add(`a stale leg is served as current: ${what} online, without a mark`);
    }
  }
  return [...violations];
}
