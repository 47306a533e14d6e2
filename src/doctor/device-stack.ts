// Which devices lie under which, as this node's kernel has them stacked.
import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { basename } from 'node:path';

/** A block device's `MAJOR:MINOR`, or an image file's real path. Undefined for anything else. */
export function deviceKey(path: string): string | undefined {
  const stat = existsSync(path) ? statSync(path, { bigint: true }) : undefined;
  if (!stat?.isBlockDevice()) return stat?.isFile() ? realpathSync(path) : undefined;
  const { rdev } = stat;
  return `${(rdev >> 8n) & 0xfffn}:${(rdev & 0xffn) | ((rdev >> 12n) & 0xfff00n)}`;
}

/** The devices that I/O to this one reaches, itself included. The walk goes no further than those in `ends`. */
export function stackOf(key: string, ends: ReadonlySet<string | undefined>): Set<string> {
  const stack = new Set([key]);
  for (const upper of stack) if (!ends.has(upper)) for (const lower of directlyBeneath(upper)) stack.add(lower);
  return stack;
}

export function mounts(): { key: string; folder: string }[] {
  return readFileSync('/proc/self/mountinfo', 'utf8')
    .trim()
    .split('\n')
    .map((line) => {
      const [, , number = '', , folder = ''] = line.split(' ');
      const source = line.split(' - ')[1]?.split(' ')[1] ?? '';
      // Btrfs gives a number of its own, and names the device.
      const key = (number.startsWith('0:') && source.startsWith('/dev/') && deviceKey(source)) || number;
      return {
        key,
        folder: folder.replace(/\\(\d{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8))),
      };
    });
}

function directlyBeneath(key: string): string[] {
  const folder = `/sys/dev/block/${key}`;
  if (key !== basename(key) || !existsSync(folder)) return [];
  const read = (name: string): string[] =>
    existsSync(`${folder}/${name}`) ? [readFileSync(`${folder}/${name}`, 'utf8').trim()] : [];
  if (existsSync(`${folder}/partition`)) return read('../dev');
  const slaves = existsSync(`${folder}/slaves`) ? readdirSync(`${folder}/slaves`) : [];
  return [
    ...slaves.flatMap((name) => read(`slaves/${name}/dev`)),
    ...read('loop/backing_file').flatMap((path) => deviceKey(path) ?? []),
  ];
}
