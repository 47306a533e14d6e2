// Values as people type them, on a command line or in a cluster's configuration.
import { MmpError } from './errors.ts';
import { printable } from './text.ts';

export const MAX_NAME_BYTES = 64;
export const FAILMODES = ['continue', 'wait', 'panic'] as const;
export const GATE_CHOICES = ['auto', 'dm', 'fs', 'none'] as const;
export type Failmode = (typeof FAILMODES)[number];
export type GateChoice = (typeof GATE_CHOICES)[number];

const UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
];

export function invalid(name: string, expected: string, text: string): MmpError {
  return new MmpError('usage', `${name} must be ${expected}, not "${printable(text.slice(0, 80))}"`);
}

export function isPoolName(text: string): boolean {
  return text.length <= MAX_NAME_BYTES && /^[A-Za-z0-9][\w.:-]*$/.test(text);
}

export function parsePoolName(text: string): string {
  if (isPoolName(text.trim())) return text.trim();
  throw invalid(
    'a pool name',
    `up to ${MAX_NAME_BYTES} letters, digits and _ . : - that start with a letter or digit`,
    text,
  );
}

/** `5s`, `1.5 min`, `500ms`, or a bare number in `bareUnit`. Returns whole milliseconds. */
export function parseDuration(name: string, text: string, bareUnit: 'ms' | 's'): number {
  const [, amount, unit] = /^(\d+(?:\.\d*)?|\.\d+)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
  const scale = UNITS.find(([pattern]) => pattern.test(unit || bareUnit))?.[1];
  const durationMs = Math.round(Number(amount) * (scale ?? NaN));
  if (!(durationMs < 2 ** 31)) throw invalid(name, 'a duration such as 500ms, 5s or 2min, below 24 days', text);
  return durationMs;
}

export function parseChoice<T extends string>(name: string, text: string, choices: readonly T[]): T {
  const choice = choices.find((candidate) => candidate === text.trim().toLowerCase());
  if (choice === undefined) throw invalid(name, `one of ${choices.join(', ')}`, text);
  return choice;
}

/** Pacemaker's spellings of true and false. */
export function parseBoolean(name: string, text: string): boolean {
  if (/^(true|yes|y|on|1)$/i.test(text.trim())) return true;
  if (/^(false|no|n|off|0)$/i.test(text.trim())) return false;
  throw invalid(name, 'true or false', text);
}
