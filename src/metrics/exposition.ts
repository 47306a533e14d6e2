// Prometheus's text format.
import { printable } from '../text.ts';

export type Labels = Readonly<Record<string, string>>;

export class Exposition {
  private readonly lines: string[] = [];

  /** Adds a family. One whose name ends in `_total` is a counter. Samples without a value are left out. */
  add(name: string, help: string, samples: readonly (readonly [Labels, number | boolean | undefined])[]): void {
    const present = samples.filter(([, value]) => value !== undefined);
    if (present.length === 0) return;
    this.lines.push(`# HELP ${name} ${help}`, `# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}`);
    for (const [labels, value] of present) this.lines.push(`${name}${labelText(labels)} ${Number(value)}`);
  }

  toString(): string {
    return this.lines.map((line) => `${line}\n`).join('');
  }
}

function labelText(labels: Labels): string {
  const pairs = Object.entries(labels).map(
    ([name, value]) => `${name}="${printable(value).replace(/[\\"]/g, '\\$&')}"`,
  );
  return pairs.length > 0 ? `{${pairs.join()}}` : '';
}
