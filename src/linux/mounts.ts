import { readFileSync } from 'node:fs';

export interface Mount {
  /** MAJOR:MINOR. */
  readonly number: string;
  readonly type: string;
  readonly source: string;
  readonly folder: string;
}

/** Those of this mount namespace. */
export function mounts(): Mount[] {
  const lines = readFileSync('/proc/self/mountinfo', 'utf8').trim().split('\n');
  return lines.map((line) => {
    const [, , number = '', , escaped = ''] = line.split(' ');
    const folder = escaped.replace(/\\(\d{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
    const [type = '', source = ''] = line.split(' - ')[1]?.split(' ') ?? [];
    return { number, type, source, folder };
  });
}
