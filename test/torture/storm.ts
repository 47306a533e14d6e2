// An arena's life: a storm in which the nodes fight over the pool under faults, then a calm in which each must get it.
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../src/base/errors.ts';
import { signal } from './processes.ts';

const MEAN_FAULT_GAP_MS = 1200;
const IDLE_MS = 2000;
/** A fault lasts up to this many intervals. A lease has 3, and a takeover needs 4 or more. */
const LONGEST_FAULT_INTERVALS = 14;
/** No speed is asked for: only a pool that is stuck takes this long. */
export const STUCK_MS = 120_000;
/** The calm's leases are long enough for a busy machine. */
const CALM_INTERVAL_MS = 2000;

let machineIsPressed = false;

export async function storm(arena, { faults, ownershipMs }, ending: AbortController) {
  const { random, workload } = arena;
  const stop = ending.signal;
  const rest = (durationMs) => sleep(durationMs, undefined, { signal: stop }).catch(() => undefined);
  const running = new Set();
  const start = (task) => {
    const tracked = task.finally(() => running.delete(tracked));
    running.add(tracked);
  };

  async function fight(node) {
    while (!stop.aborted) {
      await ownership(arena, node, { durationMs: Math.round(random.between(...ownershipMs)), stop });
      await rest(random.between(0, workload.restMs ?? 1000));
    }
    node.resting = true;
  }

  for (const node of arena.nodes) start(fight(node));
  if (workload.operate) start(workload.operate(arena, { rest, stop }));
  while (!stop.aborted) {
    await rest(random.between(0, 2 * (workload.faultGapMs ?? MEAN_FAULT_GAP_MS)));
    // On a slow machine, faults at the full rate would let nobody get to work.
    if (performance.now() - arena.usedAtMs < IDLE_MS || random.chance(0.3)) start(strike(arena, faults, rest, ending));
  }
  while (running.size > 0) {
    for (const node of arena.nodes) {
      const writer = node.writer();
      if (writer) signal(writer, 'SIGKILL');
      if (node.resting) await settle(node);
    }
    await sleep(20);
  }
}

export async function calm(arena) {
  const { journal, pool, workload } = arena;
  await workload.mend?.(arena);
  for (const node of arena.nodes) {
    node.setWallClock(0);
    await ownership(arena, node, { durationMs: 100, intervalMs: CALM_INTERVAL_MS });
    if (node.lastUseful !== node.attempts) journal.violate(node.name, 'it cannot use the pool, although all is calm');
  }
  // Whatever the storm has faulted has to come back by itself.
  const [node] = arena.nodes;
  await node.ok('import', ...node.poolArgs(CALM_INTERVAL_MS));
  await node.until('online', pool);
  await node.ok('export', pool);
  if (arena.longestGapMs > STUCK_MS) journal.violate(pool, `nobody could use it for ${arena.longestGapMs} ms`);
}

async function ownership(arena, node, terms) {
  const { journal, workload, pool } = arena;
  const owner = `${node.name}.${++node.attempts}`;
  try {
    await workload.hold(arena, node, { owner, ...terms });
    if (existsSync(`${node.runDir}/${pool}`)) await exportPool(arena, node);
    node.readLog();
  } catch (error) {
    journal.violate(node.name, `the workload broke off: ${messageOf(error)}`);
    if (node.ownWriter) signal(node.ownWriter, 'SIGKILL');
  }
  node.command = node.ownWriter = undefined;
  await settle(node);
}

/** Pacemaker fences a node whose stop fails. The one excuse is that the kernel refuses it memory, while that lasts. */
async function exportPool({ journal, pool }, node, excused = false) {
  const { code, stderr } = await node.attempt('export', pool);
  if (code === 0) return;
  if (excused || !/ENOMEM|not enough memory|cannot start a thread/.test(stderr)) {
    return journal.violate(node.name, `an export failed: ${stderr}`);
  }
  journal.count('exports that lacked memory');
  while (node.shortOfMemory) await sleep(20);
  await exportPool({ journal, pool }, node, true);
}

async function settle(node) {
  for (const step of node.atRest.splice(0)) await step();
}

async function strike(arena, faults, rest, ending) {
  const stop = ending.signal;
  const { random, journal, workload } = arena;
  const fault = random.pick(faults.flatMap((each) => Array(each.weight).fill(each)));
  const node = random.chance(0.7) && arena.user ? arena.user : random.pick(arena.nodes);
  if (stop.aborted || node.afflicted.has(fault.kind) || (fault.machineWide && machineIsPressed)) return;
  const durationMs = random.between(0.2, LONGEST_FAULT_INTERVALS) * workload.intervalMs;
  let begun = false;

  node.afflicted.add(fault.kind);
  if (fault.machineWide) machineIsPressed = true;
  try {
    await fault.inflict({
      arena,
      node,
      random,
      begin(detail = '') {
        begun = true;
        journal.note(node.name, `FAULT ${fault.name} ${detail}`);
        journal.count(`fault: ${fault.name}`);
      },
      end: () => ending.abort(),
      pass: () => rest(durationMs),
      async until(condition) {
        while (!condition() && !stop.aborted) await rest(20);
      },
      /** Until the node has cleaned up after its ownership. `step` comes before its next. */
      untilAtRest: (step = undefined) =>
        new Promise((resolve) => node.atRest.push(async () => resolve(await step?.()))),
    });
    if (begun) journal.note(node.name, `over: ${fault.name}`);
  } catch (error) {
    journal.violate(node.name, `the fault "${fault.name}" broke off: ${messageOf(error)}`);
  } finally {
    node.afflicted.delete(fault.kind);
    if (fault.machineWide) machineIsPressed = false;
  }
}
