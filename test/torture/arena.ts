// One pool, and the nodes that fight over it. Each node has its own path to each disk, and its own small folders.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { packageFile } from '../../src/linux/paths.ts';
import { isRunning } from '../../src/linux/processes.ts';
import { faultyDisk } from '../support/faulty-disk.ts';
import { makeImage, tool } from '../support/loop.ts';
import { makeNode } from '../support/node.ts';
import { childOf, orElse, type Process } from './processes.ts';
import { judgeStrayLoops } from './stray-loops.ts';

/** A holder's log lines that are counted. */
const LOGGED = {
  takeovers: /did not export/,
  suspensions: /^suspended, /,
  resumes: /^resumed after/,
  'pool faults': /^faulted: /,
  'members on a new device': /^a member has (turned up|returned) as /,
  'copies refused': /older copy|perhaps a copy/,
};

export async function makeArena(scope, workload, { journal, random, minutes }) {
  const pool = `torture${randomBytes(4).toString('hex')}`;
  const images = workload.disksMiB(minutes).map((sizeMiB) => makeImage(scope, { sizeMiB }));
  const arena = {
    scope,
    workload,
    journal,
    random,
    pool,
    images,
    nodes: [],
    /** A node that changes the pool without ever importing it. */
    bystander: undefined,
    ledgerPath: scope.path('ledger'),
    acknowledged: [],
    confirmations: [],
    /** The node that last used the pool. */
    user: undefined,
    /** When the pool was last of use to anybody, and the longest time that it was not. */
    usedAtMs: performance.now(),
    longestGapMs: 0,
    noteUse() {
      arena.longestGapMs = Math.max(arena.longestGapMs, performance.now() - arena.usedAtMs);
      arena.usedAtMs = performance.now();
    },
  };
  const views = [];
  for (let count = 0; count < workload.nodes + (workload.operate ? 1 : 0); count++) {
    views.push(await Promise.all(images.map((image) => faultyDisk(scope, image))));
  }
  arena.nodes = views.map((disks, at) => makeVictim(arena, `${workload.name}-${(10 + at).toString(36)}`, disks));
  if (workload.operate) arena.bystander = arena.nodes.pop();
  await arena.nodes[0].ok('create', pool, '--interval', '2000', ...workload.spec(images));
  return arena;
}

function makeVictim({ scope, pool, journal, workload }, name, disks) {
  const [runDir, logDir] = ['run', 'log'].map((stem) => smallFolder(scope, stem));
  const clockPath = scope.path('clock');
  const setWallClock = (offsetMs) => {
    writeFileSync(`${clockPath}.new`, `${offsetMs}`);
    renameSync(`${clockPath}.new`, clockPath);
  };
  setWallClock(0);
  const base = makeNode(scope, name, {
    MMP_RUN_DIR: runDir,
    MMP_LOG_DIR: logDir,
    NODE_OPTIONS: `--require "${packageFile('test/torture/wall-clock.cjs')}"`,
    TORTURE_WALL_CLOCK: clockPath,
  });

  const node = {
    ...base,
    runDir,
    logDir,
    disks,
    setWallClock,
    /** How many ownerships it has tried, and the last in which it was of use. */
    attempts: 0,
    lastUseful: 0,
    /** The mmpctl that imports or runs, and a writer that it has not started. */
    command: undefined as Process | undefined,
    ownWriter: undefined as Process | undefined,
    shortOfMemory: false,
    /** In the workload `legs`: whether it has imported the pool, runs `online`, and has a copy under a leg's link. */
    isHolding: false,
    isOnlining: false,
    seesCopy: false,
    /** How often a holder has lacked memory, or died in an import. Either can leave a loop device that is not on record. */
    loopExcuses: 0,
    /** The kinds of fault that it is under. */
    afflicted: new Set<string>(),
    /** Called once, when the attempt that is under way has been cleaned up after. */
    atRest: [] as (() => Promise<void> | void)[],
    deviceArgs: () => disks.flatMap(({ path, login }) => ['-d', login?.link ?? path]),
    poolArgs: (intervalMs = workload.intervalMs) => [
      pool,
      ...node.deviceArgs(),
      `--gate=${workload.gate}`,
      `--interval=${intervalMs}`,
    ],
    holder(): Process | undefined {
      const record = JSON.parse(orElse('null', () => readFileSync(`${runDir}/${pool}/holder.json`, 'utf8')));
      return record && isRunning(record) ? record : undefined;
    },
    helper: () => childOf(node.holder(), 'mmp-helper'),
    supervisor: () => childOf(node.command, 'mmp-run'),
    writer() {
      const writer = node.ownWriter ?? childOf(node.supervisor(), 'node');
      return writer && isRunning(writer) ? writer : undefined;
    },
    /** Runs mmpctl. Under a fault it may fail, but only with an exit code of its own. */
    async attempt(...args) {
      return node.finish(args[0], base.start(...args));
    },
    async finish(verb, child) {
      const result = await child.done;
      const { code, signal, stderr } = result;
      if (code !== 0 || verb !== 'check') journal.note(name, `${verb}: ${signal ?? code} ${stderr}`);
      if (verb === 'import' && stderr.includes('the holder ended')) node.loopExcuses++;
      const killed = signal === 'SIGKILL' || code === 137;
      if ((![0, 1, 16].includes(code) && !killed) || /^\s+at .*:\d+:\d+\)?$/m.test(stderr)) {
        journal.violate(name, `mmpctl ${verb} ended with ${signal ?? code}: ${stderr}`);
      }
      return result;
    },
    /** Moves the holders' log into the journal. */
    readLog() {
      const path = `${logDir}/${pool}.log`;
      const lines = orElse('', () => readFileSync(path, 'utf8')).split('\n');
      rmSync(path, { force: true });
      for (const line of lines.filter(Boolean)) {
        // A full folder leaves half lines.
        const message = /"msg":"(.*)"}$/.exec(line)?.[1] ?? line;
        journal.note(name, `log: ${message}`);
        for (const [what, pattern] of Object.entries(LOGGED)) if (pattern.test(message)) journal.count(what);
        if (message.includes('has crashed') && !/alloc|memory|ENOMEM/i.test(message)) journal.violate(name, line);
      }
    },
  };
  scope.defer(() => judgeStrayLoops(journal, node));
  // For a torture that breaks off. It comes before the folders go.
  scope.defer(() => base.ok('export', pool));
  return node;
}

function smallFolder(scope, stem) {
  const folder = scope.path(stem);
  mkdirSync(folder);
  tool('mount', ['-t', 'tmpfs', '-o', 'size=256k,nr_inodes=64,mode=755', 'torture', folder]);
  scope.defer(() => tool('umount', ['--lazy', folder]));
  return folder;
}
