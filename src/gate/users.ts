// Who is using a device on this node.
import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { printable } from '../text.ts';
import { attribute, sysfsFolder } from './block.ts';

const LINKS_BETWEEN_YIELDS = 200;

export interface Opener {
  readonly pid: number;
  readonly command: string;
  readonly path: string;
  readonly writing: boolean;
}

/** A device and its partitions. */
export function withPartitions(path: string): string[] {
  const names = orElse(() => readdirSync(sysfsFolder(path)), []).filter((name) => name.startsWith(basename(path)));
  return [path, ...names.map((name) => `/dev/${name}`)];
}

/** MAJOR:MINOR of the devices that a mapping lies on. */
export function numbersBelow(path: string): string[] {
  const names = orElse(() => readdirSync(`${sysfsFolder(path)}/slaves`), []);
  return names.flatMap((name) => attribute(path, `slaves/${name}/dev`) ?? []);
}

/** Reads the mounts of this namespace and the loop devices once. The result names what lies on `paths`, in phrases. */
export async function findKernelUsers(): Promise<(paths: readonly string[]) => string[]> {
  const mountTable = readFileSync('/proc/self/mountinfo', 'utf8')
    .split('\n')
    .map((line) => line.split(' '));
  const loopTable: { name: string; backing: string }[] = [];
  for (const name of readdirSync('/sys/block').filter((each) => each.startsWith('loop'))) {
    loopTable.push({ name, backing: attribute(`/dev/${name}`, 'loop/backing_file') ?? '' });
    await yieldToOthers();
  }
  return (paths) => {
    const numbers = paths.map((path) => attribute(path, 'dev'));
    const mounts = mountTable
      .filter(([, , number]) => number && numbers.includes(number))
      .map(([, , , , folder = '']) => `mounted on ${printable(folder.replaceAll('\\040', ' '))}`);
    const holders = paths.flatMap((path) => orElse(() => readdirSync(`${sysfsFolder(path)}/holders`), []));
    const loops = loopTable.filter(({ backing }) => paths.includes(backing)).map(({ name }) => name);
    const above = [...holders, ...loops].map((name) => attribute(`/dev/${name}`, 'dm/name') ?? name);
    return [...mounts, ...above.map((name) => `under the device ${printable(name)}`)];
  };
}

/** The processes of this PID namespace that have one of these open. Heartbeats go on during the search. */
export async function findOpeners(paths: readonly string[]): Promise<Opener[]> {
  const wanted = new Set(paths);
  const openers: Opener[] = [];
  let links = 0;
  for (const pid of readdirSync('/proc').map(Number).filter(Boolean)) {
    for (const fd of orElse(() => readdirSync(`/proc/${pid}/fd`), [])) {
      if (++links % LINKS_BETWEEN_YIELDS === 0) await yieldToOthers();
      const link = `/proc/${pid}/fd/${fd}`;
      const path = orElse(() => readlinkSync(link), '');
      if (!wanted.has(path)) continue;
      const command = printable(orElse(() => readFileSync(`/proc/${pid}/comm`, 'utf8').trim(), '?'));
      openers.push({ pid, command, path, writing: orElse(() => (lstatSync(link).mode & 0o200) !== 0, false) });
    }
  }
  return openers;
}

/** Processes and devices come and go while they are looked at. */
function orElse<T>(look: () => T, fallback: T): T {
  try {
    return look();
  } catch {
    return fallback;
  }
}
