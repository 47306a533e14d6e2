// The processes of this PID namespace, from /proc.
import { lstatSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { constants } from 'node:os';
import { basename } from 'node:path';
import { codeOf } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { readIfPresent, unlessGone } from './files.ts';

const LINKS_BETWEEN_YIELDS = 200;

export const FIRST_PID_NAMESPACE = 0xefff_fffc;

export interface ProcessId {
  readonly pid: number;
  readonly startTicks: string;
}

export interface Opener {
  readonly pid: number;
  readonly command: string;
  readonly path: string;
  readonly writing: boolean;
}

export function isRunning({ pid, startTicks }: ProcessId): boolean {
  return Number.isInteger(pid) && pid > 1 && startTicksOf(pid) === startTicks;
}

/** With its pid negated as `target`, the whole process group gets the signal. */
export function signalIfRunning(known: ProcessId, signal: NodeJS.Signals, target = known.pid): void {
  try {
    if (isRunning(known)) process.kill(target, signal);
  } catch (error) {
    if (codeOf(error) !== 'ESRCH') throw error;
  }
}

/** Within one boot, this tells a process from a later one that has its pid. */
export function startTicksOf(pid: number | 'self'): string | undefined {
  const fields = statOf(pid);
  return fields?.[0] === 'Z' ? undefined : fields?.[19];
}

/** How a child that nobody has waited for has ended, if the kernel says so yet. */
export function endOfChild(pid: number): string | undefined {
  const status = Number(statOf(pid)?.[49]);
  const killer = Object.entries(constants.signals).find(([, number]) => number === (status & 0x7f))?.[0];
  return killer ?? (status ? `status ${status >> 8}` : undefined);
}

/** Those that have one of these open. Heartbeats go on during the search. */
export async function findOpeners(paths: readonly string[]): Promise<Opener[]> {
  const wanted = new Set(paths);
  const openers: Opener[] = [];
  let links = 0;
  for (const pid of allPids()) {
    for (const fd of unlessGone(() => readdirSync(`/proc/${pid}/fd`)) ?? []) {
      if (++links % LINKS_BETWEEN_YIELDS === 0) await new Promise(setImmediate);
      const link = `/proc/${pid}/fd/${fd}`;
      const path = unlessGone(() => readlinkSync(link)) ?? '';
      if (!wanted.has(path)) continue;
      // In a container, that name may be another device's.
      if (unlessGone(() => statSync(link).rdev !== statSync(path).rdev)) continue;
      const command = printable(commandOf(pid));
      openers.push({ pid, command, path, writing: unlessGone(() => (lstatSync(link).mode & 0o200) !== 0) ?? false });
    }
  }
  return openers;
}

/** Node.js 24 gives its processes a name that tells an operator nothing, and the program's own says more. */
function commandOf(pid: number): string {
  const name = read(pid, 'comm').trim() || '?';
  return name === 'MainThread' ? basename(unlessGone(() => readlinkSync(`/proc/${pid}/exe`)) ?? name) : name;
}

export function pidNamespace(pid: number | 'self'): number | undefined {
  return unlessGone(() => statSync(`/proc/${pid}/ns/pid`).ino);
}

/**
 * The Node.js daemons with such arguments and a child of that name, that belong to this user and to this very PID
 * namespace. Reading the arguments of a process that waits for a disk can hang, so those of no other process are read.
 */
export function nodeDaemons(
  childName: string,
  accepts: (args: readonly string[]) => boolean,
): { readonly pid: number; readonly variable: (name: string) => string | undefined }[] {
  const ownName = read('self', 'comm');
  const children = allPids().filter((pid) => read(pid, 'comm') === `${childName}\n`);
  return [...new Set(children.map((pid) => Number(statOf(pid)?.[1] ?? 0)))].flatMap((pid) => {
    const name = read(pid, 'comm');
    if (name !== ownName && !/^(node(js)?[-\d.]*|(node-)?MainThread)\n/.test(name)) return [];
    // A daemon leads its session.
    if (statOf(pid)?.[3] !== String(pid)) return [];
    const user = unlessGone(() => statSync(`/proc/${pid}`).uid);
    if (user !== process.geteuid?.() || pidNamespace(pid) !== pidNamespace('self')) return [];
    if (!accepts(read(pid, 'cmdline').split('\0').slice(0, -1))) return [];
    const environment = read(pid, 'environ').split('\0');
    const variable = (key: string): string | undefined =>
      environment.find((entry) => entry.startsWith(`${key}=`))?.slice(key.length + 1);
    // One that has ended meanwhile shows no environment, which would pass for the defaults.
    return read(pid, 'cmdline') ? { pid, variable } : [];
  });
}

/** From the state on. */
function statOf(pid: number | 'self'): string[] | undefined {
  const stat = readIfPresent(`/proc/${pid}/stat`);
  // The command's name, in brackets, may itself hold blanks and brackets.
  return stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
}

function allPids(): number[] {
  return readdirSync('/proc').map(Number).filter(Boolean);
}

function read(pid: number | 'self', file: string): string {
  return unlessGone(() => readFileSync(`/proc/${pid}/${file}`, 'utf8')) ?? '';
}
