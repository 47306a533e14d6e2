// Takes a daemon out of its caller's control group, where it would die with Pacemaker's unit or a login session.
// Each goes into a group of its own, so that no single kill ends both a holder and its helper.
import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { failureOf, messageOf, MmpError } from '../base/errors.ts';
import { readIfPresent } from './files.ts';
import { mounts } from './mounts.ts';
import { DEFAULT_RUN_DIR, packageFile, runDir } from './paths.ts';
import { FIRST_PID_NAMESPACE, pidNamespace } from './processes.ts';
import { runTool } from './run-tool.ts';

const MOVE_TIMEOUT_MS = 10_000;
const POLL_MS = 10;

/** Unit properties, each as busctl takes it: a D-Bus type, and then the value. */
type Properties = Record<string, readonly (string | number | boolean)[]>;

export interface Daemon {
  readonly role: 'holder' | 'helper' | 'watchdog';
  /** A pool, or a watchdog device. */
  readonly name: string;
  readonly pid: number;
  /** At shutdown it gets SIGTERM after the units in `users` have stopped, and before those in `storage` do. */
  readonly shutdown?: { readonly users: readonly string[]; readonly storage: readonly string[] };
  /** A command that systemd runs when the daemon has ended. */
  readonly stopHook?: readonly string[];
}

/** Never rejects. Returns what went wrong, as a sentence. A node that shares its machine with others is left alone. */
export async function isolate(daemon: Daemon): Promise<string | undefined> {
  if (process.geteuid?.() !== 0 || runDir() !== DEFAULT_RUN_DIR) return undefined;
  const problems: string[] = [];
  const note = (error: unknown): void => void problems.push(messageOf(error));
  const hasSystemd = existsSync('/run/systemd/system');
  if (hasSystemd) await moveToScope(daemon).catch(note);
  const needsGroup = hasSystemd ? !isInScope(daemon) : pidNamespace('self') === FIRST_PID_NAMESPACE;
  if (needsGroup) await moveToPlainGroup(daemon).catch(note);
  if (problems.length === 0) return undefined;
  return `the ${daemon.role} may not outlive whatever started it: ${problems.join(', and ')}`;
}

async function moveToScope(daemon: Daemon): Promise<void> {
  const { role, name, pid, shutdown, stopHook } = daemon;
  const scope = scopeOf(daemon);
  const properties: Properties = {
    Description: ['s', `MMP ${role} of ${name}`],
    PIDs: ['au', 1, pid],
    DefaultDependencies: ['b', shutdown !== undefined],
    Before: list(shutdown?.users ?? []),
    After: list(shutdown?.storage ?? []),
    // An export is refused while the data is in use, and the heartbeat must then go on.
    SendSIGKILL: ['b', false],
    TimeoutStopUSec: ['t', 30_000_000],
    TasksMax: ['t', '18446744073709551615'],
    CollectMode: ['s', 'inactive-or-failed'],
  };
  const sparedByOomKillers = { OOMPolicy: ['s', 'continue'], ManagedOOMPreference: ['s', 'omit'] };
  await startUnit(scope, { ...properties, ...sparedByOomKillers }).catch((error) => {
    // Before version 253, systemd refuses these, and has no such policy for a scope either.
    if (failureOf(error) !== 'failed') throw error;
    return startUnit(scope, properties);
  });
  for (const giveUpMs = performance.now() + MOVE_TIMEOUT_MS; !isInScope(daemon); await sleep(POLL_MS)) {
    if (performance.now() > giveUpMs) throw new MmpError('timeout', `systemd does not start ${scope}`);
  }
  if (!stopHook) return;
  // A scope has no stop hook, so a service that waits for the daemon carries one.
  await startUnit(`mmp-gate-${name}-${pid}.service`, {
    Description: ['s', `Close the MMP gate of ${name} if its ${role} dies`],
    ExecStart: command([packageFile('native/build/mmp-await'), String(pid)]),
    ExecStopPost: command(stopHook),
    Restart: ['s', 'on-abnormal'],
    DefaultDependencies: ['b', false],
    IgnoreOnIsolate: ['b', true],
    // What the hook starts may have to wait for a disk. Killing it would let the held I/O go.
    KillMode: ['s', 'process'],
    TasksMax: ['t', '18446744073709551615'],
    Nice: ['i', -10],
    OOMScoreAdjust: ['i', -1000],
    CollectMode: ['s', 'inactive-or-failed'],
  });
}

async function startUnit(unit: string, properties: Properties): Promise<void> {
  const manager = ['org.freedesktop.systemd1', '/org/freedesktop/systemd1', 'org.freedesktop.systemd1.Manager'];
  const entries = Object.entries(properties);
  const args = ['ssa(sv)a(sa(sv))', unit, 'fail', entries.length, ...entries.flat(2), 0].map(String);
  await runTool('busctl', ['--', 'call', ...manager, 'StartTransientUnit', ...args], { comesWith: 'systemd' });
}

/** One group serves the daemons of a role for all pools, so none has to be removed. */
async function moveToPlainGroup({ role, pid }: Daemon): Promise<void> {
  const root = mounts().find(({ type }) => type === 'cgroup2')?.folder;
  // Where there are no control groups, nothing is killed by them.
  if (root === undefined) return;
  await mkdir(`${root}/mmp-${role}`, { recursive: true });
  await writeFile(`${root}/mmp-${role}/cgroup.procs`, String(pid));
}

function isInScope(daemon: Daemon): boolean {
  return readIfPresent(`/proc/${daemon.pid}/cgroup`)?.includes(`/${scopeOf(daemon)}\n`) ?? false;
}

function scopeOf({ role, name, pid }: Daemon): string {
  return `mmp-${role}-${name}-${pid}.scope`;
}

function command(words: readonly string[]): Properties[string] {
  return ['a(sasb)', 1, words[0] ?? '', words.length, ...words, false];
}

function list(units: readonly string[]): Properties[string] {
  return ['as', units.length, ...units];
}
