// The workload that plays the layer above a mirror, and an operator who does what status and the refusals say.
import { renameSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { askHolder } from '../support/node.ts';
import { ARRAY_FAULTS } from './array-faults.ts';
import { checkLedger, checkSightings, WRITES_PAST_A_READ } from './ledger.ts';
import { Login } from './login.ts';
import { Mirror } from './mirror.ts';
import { importPool, noteUse } from './using.ts';

const LOOK_EVERY_MS = 200;

export const legs = {
  name: 'legs',
  nodes: 2,
  gate: 'none',
  intervalMs: 500,
  disksMiB: (minutes) => [2 + Math.ceil(minutes / 50), 2 + Math.ceil(minutes / 50), 4],
  spec: ([first, second, third]) => ['mirror', first, second, 'witness', third],
  /** It leaves times with no owner. */
  restMs: 6000,
  /** Its storm ends so much earlier than the others, because its calm may have a leg to bring back. */
  mendingMs: 5000,
  faults: ARRAY_FAULTS,
  prepare(arena) {
    // `online` also looks at the path that a member was created with, which would lead past the node's own.
    for (const image of arena.images) renameSync(image, `${image}.lun`);
    arena.mirror = new Mirror(arena.images.slice(0, 2).map((image) => `${image}.lun`));
    for (const disk of arena.nodes.flatMap(({ disks }) => disks)) disk.login = new Login(arena.scope, disk.path);
  },
  async hold(arena, node, terms) {
    if (!(await importAsAdvised(arena, node, terms.intervalMs))) return;
    node.isHolding = true;
    await serve(arena, node, terms).finally(() => (node.isHolding = false));
  },
  judge: ({ mirror, acknowledged }) => [
    ...checkSightings(mirror.sightings),
    ...mirror.legs.flatMap((leg) => checkLedger(mirror.ledgerOn(leg), acknowledged).slice(0, 1)),
  ],
};

async function importAsAdvised({ mirror, journal }, node, intervalMs) {
  const { code, stderr } = await importPool(node, intervalMs);
  if (code === 0 || !stderr.includes('--accept-rollback')) return code === 0;
  journal.count('imports refused for a restored leg');
  // The scrub comes first, because an import that is killed half-way has accepted the leg too.
  mirror.accepting++;
  for (const leg of mirror.legs) mirror.resync(leg);
  return (await importPool(node, intervalMs, ['--accept-rollback']).finally(() => mirror.accepting--)).code === 0;
}

/** In the calm, which has no `stop`, it goes on until both legs are whole and unmarked. */
async function serve(arena, node, { owner, durationMs, stop }) {
  const { mirror } = arena;
  const untilMs = performance.now() + durationMs;
  /** Each disk's count of writes, from when all were first seen in order. */
  let inOrderSince: number[] | undefined;
  for (let isDone = false; !isDone;) {
    const wasStale = mirror.legs.map((leg) => mirror.isStale(leg));
    // Starting mmpctl for every look would take more CPU than all the holders do.
    const status = await askHolder(node.runDir, arena.pool, 'status');
    if (!status && node.holder()) {
      await sleep(LOOK_EVERY_MS);
      continue;
    }
    const { state, devices } = status ?? {};
    if (!['online', 'degraded', 'suspended'].includes(state)) return;
    const isStale = mirror.legs.map((leg) => mirror.isStale(leg));
    const isInOrder = state === 'online' && !isStale.includes(true) && !devices.some((it) => it.needsResync);
    inOrderSince = isInOrder ? (inOrderSince ?? devices.map(({ writes }) => writes)) : undefined;
    if (inOrderSince?.every((writes, at) => devices[at].writes - writes >= WRITES_PAST_A_READ)) mirror.settle(owner);

    if (state !== 'suspended') {
      for (const leg of mirror.legs.keys()) {
        const { state, needsResync, writes } = devices[leg];
        const isCurrent = state === 'online' && !needsResync;
        mirror.sightings.push({ owner, leg, writes, isCurrent, isStale: wasStale[leg] && isStale[leg] });
      }
      arena.acknowledged.push(mirror.append(owner));
      noteUse(arena, node);
      await mend(arena, node, devices);
    }
    isDone = stop
      ? stop.aborted || performance.now() > untilMs
      : isInOrder || checkSightings(mirror.sightings).length > 0;
    if (!isDone) await sleep(LOOK_EVERY_MS);
  }
}

async function mend({ mirror, pool, journal }, node, devices) {
  for (const [at, leg] of mirror.legs.entries()) {
    const { state, needsResync, guid } = devices[at];
    if (state === 'offline' && !node.seesCopy) {
      node.isOnlining = true;
      await node.attempt('online', pool, guid).finally(() => (node.isOnlining = false));
    } else if (state === 'online' && needsResync) {
      if (mirror.isStale(leg)) journal.count('stale legs that had a mark');
      mirror.resync(leg);
      await node.attempt('resynced', pool, guid);
    }
  }
}
