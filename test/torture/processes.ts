// The processes of a torture's nodes. Each is known by its start time too, so that a signal never hits a stranger.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { isRunning, startTicksOf } from '../../src/linux/processes.ts';

export interface Process {
  readonly pid: number;
  readonly startTicks: string;
}

export function processOf(pid: number | undefined): Process | undefined {
  const startTicks = pid && startTicksOf(pid);
  return startTicks ? { pid, startTicks } : undefined;
}

export function childOf(parent: Process | undefined, name: string): Process | undefined {
  if (!parent || !isRunning(parent)) return undefined;
  const pids = orElse('', () => readFileSync(`/proc/${parent.pid}/task/${parent.pid}/children`, 'latin1')).split(' ');
  const named = (pid) => pid && orElse('', () => readFileSync(`/proc/${pid}/comm`, 'latin1')).trim() === name;
  return processOf(Number(pids.find(named)));
}

export function signal(target: Process, name: NodeJS.Signals): void {
  if (isRunning(target)) orElse(false, () => process.kill(target.pid, name));
}

/** The command lines of other processes that name a folder, or have a file in it open. */
export function usersOf(folder: string): string[] {
  const pids = readdirSync('/proc').filter((entry) => Number(entry) > 0 && Number(entry) !== process.pid);
  return pids.flatMap((pid) => {
    const command = orElse('', () => readFileSync(`/proc/${pid}/cmdline`, 'latin1')).replaceAll('\0', ' ');
    const fds = orElse([], () => readdirSync(`/proc/${pid}/fd`));
    const files = fds.map((fd) => orElse('', () => readlinkSync(`/proc/${pid}/fd/${fd}`)));
    return [command, ...files].some((text) => text.includes(folder)) ? [`process ${pid}: ${command}`] : [];
  });
}

/** For what may have gone in the meantime. */
export function orElse(fallback, attempt) {
  try {
    return attempt();
  } catch (error) {
    if (['ENOENT', 'ESRCH', 'EACCES'].includes(error.code)) return fallback;
    throw error;
  }
}
