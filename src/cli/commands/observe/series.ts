// What the commands that report again and again share.
import { invalid, parseDuration } from '../../../base/values.ts';
import { repeat } from '../../../linux/repeat.ts';
import { type JsonFlag, print } from '../../output.ts';

const MIN_PERIOD_MS = 100;

export interface Series {
  readonly periodMs: number;
  readonly count: number;
}

export function parseSeries(interval: string, count: string | undefined): Series {
  const periodMs = parseDuration('the interval', interval, 's');
  if (periodMs < MIN_PERIOD_MS) throw invalid('the interval', 'at least 0.1 s', interval);
  if (count !== undefined && !/^0*[1-9]\d*$/.test(count)) throw invalid('the count', 'a whole number above 0', count);
  return { periodMs, count: Number(count ?? Infinity) };
}

/** Calls `report` until the count is reached, or `stop` is aborted, as Ctrl-C does. */
export async function runSeries(
  { periodMs, count }: Series,
  report: () => Promise<void> | void,
  stop = new AbortController(),
): Promise<void> {
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stop.abort());
  let done = 0;
  await repeat(stop.signal, async () => {
    const startMs = performance.now();
    await report();
    if (++done >= count) stop.abort();
    return startMs + periodMs - performance.now();
  });
}

/** As JSON, each report of a series is one line. */
export function printReport(flags: JsonFlag, value: unknown, text: () => readonly string[]): void {
  if (flags.json) process.stdout.write(`${JSON.stringify(value)}\n`);
  else print(flags, value, text);
}
