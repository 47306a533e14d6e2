// Exit codes, JSON fields and metrics. Both builds go through the same steps, and the release's answers are the standard.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { canLoop, hasTool } from '../support/loop.ts';
import { eventually } from '../support/node.ts';
import type { Scope } from '../support/scope.ts';
import { zfsImage } from '../support/zfs-fixtures.ts';
import type { Build } from './builds.ts';
import {
  crash,
  deviceFlags,
  INTERVAL_MS,
  type Json,
  makeDisks,
  makeHost,
  type Programs,
  uniquePoolName,
  type Variables,
  zfsMirror,
} from './host.ts';
import { allToTheEnd, expectKept, helpPages, jsonPromises, metricPromises } from './promises.ts';
import { testReleases } from './suite.ts';

const interval = `--interval=${INTERVAL_MS}`;

class Transcript {
  readonly promises: string[] = [];

  /** Runs a command with --json. `code` is the release's, and keeps a mistake in a step from passing as agreement. */
  async step(situation: string, code: number, mmp: Programs, ...args: string[]): Promise<Json> {
    const title = `${args[0]} (${situation})`;
    const outcome = await mmp.run(...args, '--json');
    expect(outcome.code, `${title}: ${outcome.stderr}`).toBe(code);
    const printed = JSON.parse(outcome.stdout);
    this.promises.push(`${title} exits with ${code}`, ...jsonPromises(printed, `${title} `));
    return printed;
  }

  async metrics(mmp: Programs): Promise<void> {
    this.promises.push(...metricPromises(await mmp.ok('metrics')));
  }
}

type Steps = (scope: Scope, build: Build, transcript: Transcript) => Promise<void>;

function compare(scope: Scope, release: Build, ...all: Steps[]): Promise<string[]> {
  return expectKept(release, async (build) => {
    const transcript = new Transcript();
    await allToTheEnd(all.map((steps) => steps(scope, build, transcript)));
    return transcript.promises;
  });
}

testReleases('every command keeps its exit codes and JSON fields', {}, async (scope, release) => {
  const promises = await compare(scope, release, owning, changing, setUpAndMistakes);
  expect(promises).toEqual(expect.arrayContaining(['status (online) .pid is a number', 'mmp_pool_state is a gauge']));
  const pages = await helpPages(makeHost(scope, 'node-a').using(release));
  const untried = [...pages]
    .filter(([command, page]) => page.includes('--json') && !promises.some((line) => line.startsWith(`${command} (`)))
    .map(([command]) => command);
  expect(untried, 'commands that need a step here').toEqual([]);
});

testReleases('a gate and adopt keep their JSON fields', { loop: canLoop }, async (scope, release) => {
  expect(await compare(scope, release, gating, adopting)).toContain('import (gated) .devices[].data is a string');
});

const pacemaker = { pacemaker: hasTool('cibadmin') && hasTool('crm_mon') };
testReleases('doctor and the controller keep their JSON fields and metrics', pacemaker, async (scope, release) => {
  expect(await compare(scope, release, watching)).toEqual(
    expect.arrayContaining(['mmp_alarm has the label kind', 'doctor (no fencing) .findings[].check is "fencing-off"']),
  );
});

async function owning(scope: Scope, build: Build, transcript: Transcript): Promise<void> {
  const [a, b] = ['node-a', 'node-b'].map((name) => makeHost(scope, name).using(build));
  const disks = makeDisks(scope, 4);
  const where = deviceFlags(disks);
  const importing = ['import', 'tank', '--gate=none', ...where];
  const spec = ['mirror', disks[0], disks[1], 'witness', disks[2], 'spare', disks[3]];
  await transcript.step('new', 0, a, 'create', 'tank', interval, ...spec);
  await transcript.step('exported', 0, a, 'status', 'tank');
  await transcript.step('exported', 1, a, 'check', 'tank');
  await transcript.step('exported', 0, a, 'inspect', ...disks);
  await transcript.step('exported', 0, a, 'get', 'all', 'tank', ...where);
  await transcript.step('exported', 0, a, 'export', 'tank');
  expect((await a.run('run', 'tank', '--gate=none', ...where, '--', 'sh', '-c', 'exit 42')).code).toBe(42);

  const holder = await transcript.step('clean', 0, a, ...importing);
  await transcript.step('in use', 16, b, ...importing);
  await transcript.step('in use', 0, b, 'inspect', ...disks);
  await transcript.step('in use', 0, b, 'list', ...where);
  await transcript.step('in use', 16, b, 'destroy', 'tank', ...where);
  await transcript.step('held here', 0, a, 'watch', 'tank', '0.1', '1', ...where);
  for (const command of ['status', 'check', 'iostat', 'history', 'list', 'clear']) {
    await transcript.step('online', 0, a, command, 'tank');
  }
  await transcript.step('all pools', 0, a, 'status');
  await transcript.metrics(a);

  await crash(holder);
  await transcript.step('died', 0, a, 'status', 'tank');
  await transcript.step('after a crash', 0, b, ...importing);
  await transcript.step('after a crash', 0, b, 'get', 'all', 'tank');
  await transcript.step('died', 0, a, 'export', 'tank');
  await transcript.step('online', 0, b, 'export', 'tank');
}

async function changing(scope: Scope, build: Build, transcript: Transcript): Promise<void> {
  const mmp = makeHost(scope, 'node-a').using(build);
  const disks = makeDisks(scope, 6);
  const [first, second, third, fourth, spare, cache] = disks;
  const config = scope.path('mmp', '.yaml');
  const keys = { devices: disks, gate: 'none', heartbeat_interval: '2s', suspend_timeout: '90s' };
  writeFileSync(config, JSON.stringify({ pools: { tank: keys } }));
  await mmp.ok('create', 'tank', interval, 'mirror', first, second);
  const owner = makeHost(scope, 'node-a').using(build, { MMP_CONFIG: config });
  expect(await owner.json('import', 'tank')).toMatchObject({ intervalMs: 2000, suspendTimeoutMs: 90_000 });

  await transcript.step('a comment', 0, owner, 'set', 'comment=rack 4', 'tank');
  await transcript.step('a leg', 0, owner, 'attach', 'tank', first, third);
  await transcript.step('a spare and a cache', 0, owner, 'add', 'tank', 'cache', cache, 'spare', spare);
  await transcript.step('a leg', 0, owner, 'offline', 'tank', third);
  await transcript.step('degraded', 0, owner, 'status', 'tank');
  await transcript.step('a leg', 0, owner, 'online', 'tank', third);
  await transcript.step('online', 0, owner, 'reopen', 'tank');
  await transcript.step('by a spare', 0, owner, 'replace', 'tank', third, spare);
  await transcript.step('with a spare at work', 0, owner, 'status', 'tank');
  await transcript.step('a spare', 0, owner, 'detach', 'tank', spare);
  await transcript.step('by a new disk', 0, owner, 'replace', 'tank', second, fourth);
  await transcript.step('a cache', 0, owner, 'remove', 'tank', cache);
  await transcript.step('a leg', 0, owner, 'split', 'tank', 'copy', fourth);
  await owner.ok('export', 'tank');
  await transcript.step('exported', 0, mmp, 'reguid', 'copy', '-d', fourth);
  await transcript.step('a member', 1, mmp, 'labelclear', fourth);
  await transcript.step('forced', 0, mmp, 'labelclear', '--force', fourth);
  await transcript.step('exported', 0, owner, 'destroy', 'tank');
}

async function setUpAndMistakes(scope: Scope, build: Build, transcript: Transcript): Promise<void> {
  const mmp = makeHost(scope, 'node-a').using(build);
  const zfs = [zfsImage(scope, 'tank-m1'), zfsImage(scope, 'tank-m2')];
  const [blank] = makeDisks(scope, 1);
  await transcript.step('ZFS and a blank disk', 0, mmp, 'inspect', '--no-wait', ...zfs, blank);
  await transcript.step('image files', 1, mmp, 'adopt', 'tank', '--dry-run', ...deviceFlags(zfs));
  await transcript.step('new', 0, mmp, 'install-agents', `--ocf-root=${scope.path('ocf')}`);
  await transcript.step('no cluster', 1, mmp, 'doctor');
  await transcript.step('no such pool', 1, mmp, 'import', 'tank', '--gate=none', '-d', blank);
  await transcript.step('a bad value', 2, mmp, 'import', 'tank', '--failmode=never', '-d', blank);
  for (const args of [['no-such-command'], ['status', '--no-such-flag'], ['export']]) {
    transcript.promises.push(`mmpctl ${args.join(' ')} exits with ${(await mmp.run(...args)).code}`);
  }
}

async function adopting(scope: Scope, build: Build, transcript: Transcript): Promise<void> {
  const mmp = makeHost(scope, 'node-a').using(build);
  const where = deviceFlags(zfsMirror(scope));
  await transcript.step('the plan', 0, mmp, 'adopt', 'tank', '--dry-run', ...where);
  await transcript.step('new', 0, mmp, 'adopt', 'tank', '--yes', ...where);
}

async function gating(scope: Scope, build: Build, transcript: Transcript): Promise<void> {
  const mmp = makeHost(scope, 'node-a').using(build);
  const pool = uniquePoolName();
  const disks = makeDisks(scope, 2);
  await mmp.ok('create', pool, '--interval=3000', disks[0]);
  const { helperPid } = await transcript.step('gated', 0, mmp, 'import', pool, '--gate=fs', ...deviceFlags(disks));
  await transcript.step('gated', 0, mmp, 'attach', pool, disks[0], disks[1]);
  process.kill(helperPid, 'SIGKILL');
  await eventually(async () => (await mmp.json('status', pool)).gate?.position === 'shut-down');
  await transcript.step('faulted', 0, mmp, 'status', pool);
  await transcript.step('faulted', 0, mmp, 'export', pool);
}

/** Node B holds a pool that Pacemaker has not started, which is an alarm on node A. */
async function watching(scope: Scope, build: Build, transcript: Transcript): Promise<void> {
  const [disk] = makeDisks(scope, 1);
  const a = makeHost(scope, 'node-a', toolsOnCibFile(scope, disk)).using(build);
  const b = makeHost(scope, 'node-b').using(build);
  await b.ok('create', 'tank', interval, disk);
  await b.ok('import', 'tank', '--gate=none', '-d', disk);
  await transcript.step('no fencing', 1, a, 'doctor');
  scope.defer(() => a.agent('controller', 'stop'));
  expect(await a.agent('controller', 'start')).toMatchObject({ code: 0 });
  await eventually(async () => (await a.json('status')).alarms.length > 0);
  await transcript.step('an alarm', 0, a, 'status');
  await transcript.metrics(a);
}

/** Pacemaker's own tools answer from a file, so a build is free to ask them in other ways. */
function toolsOnCibFile(scope: Scope, disk: string): Variables {
  const file = scope.path('cib', '.xml');
  writeFileSync(file, readFileSync(new URL('cib.xml', import.meta.url), 'utf8').replace('DEVICES', disk));
  const real = (tool: string) => [tool, `CIB_file='${file}' PATH=\${PATH#*:}:/usr/sbin exec ${tool} "$@"`];
  const readers = ['cibadmin', 'crm_attribute', 'crm_mon', 'crm_resource'];
  return { ...Object.fromEntries(readers.map(real)), crm_node: 'echo node-a', attrd_updater: 'true' };
}
