// A node on which any build can be run. They share its run folder, as they do across an upgrade.
//   const host = makeHost(scope, 'node-a');
//   await host.using(release).ok('import', ...);      await host.using(thisTree).agent('pool', 'stop', { pool });
import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync } from 'node:fs';
import { execa } from 'execa';
import { fakeTools } from '../support/fake-tools.ts';
import { attachLoop, makeImage } from '../support/loop.ts';
import { eventually, isAlive } from '../support/node.ts';
import type { Scope } from '../support/scope.ts';
import { zfsImage } from '../support/zfs-fixtures.ts';
import type { Build } from './builds.ts';

/** Long enough that a busy machine does not end a lease. */
export const INTERVAL_MS = 1500;

export type Variables = Record<string, string>;
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- What it holds is the very thing under test.
export type Json = any;

export interface Outcome {
  readonly code: number | undefined;
  readonly stdout: string;
  readonly stderr: string;
}

export interface Programs {
  run(...args: string[]): Promise<Outcome>;
  /** Returns what mmpctl printed, and throws if it fails. */
  ok(...args: string[]): Promise<string>;
  json(...args: string[]): Promise<Json>;
  agent(name: string, action: string, parameters?: Variables): Promise<Outcome>;
}

export interface Host {
  readonly runDir: string;
  using(build: Build, env?: Variables): Programs;
}

const CLUSTER_TOOLS = 'attrd_updater cibadmin crm_attribute crm_mon crm_node crm_resource stonith_admin'.split(' ');
const NO_CLUSTER = Object.fromEntries(CLUSTER_TOOLS.map((tool) => [tool, 'echo not connected >&2; exit 102']));

/** `tools` has sh code for the cluster tools that are to answer. None reaches a cluster that the machine may run. */
export function makeHost(scope: Scope, name: string, tools: Variables = {}): Host {
  const runDir = scope.path('run');
  const env = {
    PATH: `${fakeTools(scope, { ...NO_CLUSTER, ...tools }).folder}:${process.env.PATH}`,
    MMP_NODEJS: process.execPath,
    MMP_RUN_DIR: runDir,
    MMP_NODE_NAME: name,
    MMP_CLUSTER_NAME: 'compat',
    MMP_SYSLOG_SOCKET: `${runDir}/.no-syslog`,
    MMP_CONFIG: '/dev/null',
  };
  const users = new Set<Build>();
  // A failed test may have shown that one build cannot stop the other's holder, so each gets a try.
  scope.defer(async () => {
    for (const pool of existsSync(runDir) ? readdirSync(runDir) : []) {
      if (pool.startsWith('.')) continue;
      const failures: string[] = [];
      for (const build of users) {
        const { code, stderr } = await programs(build, env).run('export', pool);
        if (code === 0) break;
        failures.push(stderr);
      }
      if (failures.length === users.size) throw new Error(failures.join('\n'));
    }
  });
  return {
    runDir,
    using(build, more = {}) {
      users.add(build);
      return programs(build, { ...env, ...more });
    },
  };
}

function programs(build: Build, env: Variables): Programs {
  async function call(program: string, args: string[], more: Variables = {}): Promise<Outcome> {
    const options = { env: { ...env, ...more }, extendEnv: false, reject: false, stdin: 'ignore', cwd: '/' } as const;
    const { exitCode, stdout, stderr } = await execa(program, args, options);
    return { code: exitCode, stdout, stderr };
  }
  const run = (...args: string[]) => call(process.execPath, [`${build.root()}/bin/mmpctl`, ...args]);
  async function ok(...args: string[]): Promise<string> {
    const { code, stdout, stderr } = await run(...args);
    if (code !== 0) throw new Error(`mmpctl ${args.join(' ')} of ${build.name} exited with ${code}: ${stderr}`);
    return stdout;
  }
  return {
    run,
    ok,
    json: async (...args) => JSON.parse(await ok(...args, '--json')),
    agent(name, action, parameters = {}) {
      const keys = Object.entries({ CRM_meta_timeout: '60000', ...parameters });
      const variables = Object.fromEntries(keys.map(([key, value]) => [`OCF_RESKEY_${key}`, value]));
      return call(`${build.root()}/ocf/${name}`, [action], variables);
    },
  };
}

/** /dev/mmp is shared by the whole machine. */
export function uniquePoolName(): string {
  return `compat${randomBytes(4).toString('hex')}`;
}

export function makeDisks(scope: Scope, count: number): string[] {
  return Array.from({ length: count }, () => makeImage(scope, { sizeMiB: 8 }));
}

/** The two disks of the ZFS pool `tank`, as block devices. */
export function zfsMirror(scope: Scope): string[] {
  return ['tank-m1', 'tank-m2'].map((name) => {
    const disk = attachLoop(scope, zfsImage(scope, name));
    for (const number of [1, 9]) disk.partition(number);
    return disk.path;
  });
}

export function deviceFlags(disks: string[]): string[] {
  return disks.flatMap((path) => ['-d', path]);
}

/** Kills a holder, and waits until its helper has closed the gate and gone. */
export async function crash({ pid, helperPid }: Json): Promise<void> {
  process.kill(pid, 'SIGKILL');
  await eventually(() => !isAlive(pid) && !isAlive(helperPid));
}

/** Returns the function that lets it run on. */
export function freeze(scope: Scope, pid: number): () => void {
  const thaw = () => void (isAlive(pid) && process.kill(pid, 'SIGCONT'));
  process.kill(pid, 'SIGSTOP');
  scope.defer(thaw);
  return thaw;
}
