// What commands print: tables like zpool's, or JSON.
import { printable } from '../base/text.ts';

export interface JsonFlag {
  readonly json?: boolean;
}

export const JSON_FLAG = ['--json', 'print JSON'] as const;

/** `text` gives the lines for people. Nothing in them can reach the terminal as a control sequence. */
export function print(flags: JsonFlag, value: unknown, text: () => readonly string[] = () => []): void {
  const lines = flags.json ? [JSON.stringify(value, undefined, 2)] : text().map(printable);
  if (lines.length > 0) process.stdout.write(`${lines.join('\n')}\n`);
}

/** Columns of numbers are set flush right. The first row is the heading. */
export function table(rows: readonly (readonly (string | number)[])[]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const columns = (rows[0] ?? []).map((_, column) => ({
    width: Math.max(...cells.map((row) => row[column]?.length ?? 0)),
    numeric: rows.some((row) => typeof row[column] === 'number'),
  }));
  return cells.map((row) =>
    columns
      .map(({ width, numeric }, column) => (row[column] ?? '')[numeric ? 'padStart' : 'padEnd'](width))
      .join('  ')
      .trimEnd(),
  );
}

/** `name: value` lines with the colons lined up. Those without a value are left out. */
export function fields(pairs: readonly (readonly [string, string | undefined | false])[]): string[] {
  return pairs.flatMap(([name, value]) => (value ? `${name.padStart(8)}${name ? ':' : ' '} ${value}` : []));
}

export function wallTime(wallTimeMs: number): string {
  const date = new Date(wallTimeMs);
  return Number.isNaN(date.getTime()) ? 'an invalid time' : `${date.toISOString().replace('T', ' ').slice(0, -5)} UTC`;
}
