// What an array does to the workload `legs`: it restores a leg, logs disks out, and shows copies in their place.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkSightings } from './ledger.ts';

/** The kinds of fault that wait for a restore to end. */
const KEPT_APART = ['disk', 'process'];

export const ARRAY_FAULTS = {
  withinLimits: [
    { name: 'restore under an owner', kind: 'array', weight: 5, inflict: (blow) => restore(blow, true) },
    { name: 'restore between owners', kind: 'array', weight: 5, inflict: (blow) => restore(blow, false) },
    {
      name: 'one disk returns as a new device',
      kind: 'disk',
      weight: 6,
      inflict: (blow) => logOut(blow, [blow.random.pick(blow.node.disks)]),
    },
    {
      name: 'all disks return as new devices',
      kind: 'disk',
      weight: 6,
      inflict: (blow) => logOut(blow, blow.node.disks),
    },
    { name: 'old copy in the place of a leg', kind: 'disk', weight: 6, inflict: showOldCopy },
  ],
  beyondLimits: [{ name: 'what no label shows', kind: 'disk', weight: 1, inflict: deceive }],
};

/** Other faults hold off, until the pool has recovered from them and the restore is over. */
async function restore(blow, isHeld: boolean) {
  const { mirror, nodes } = blow.arena;
  if (nodes.some((node) => node !== blow.node && node.afflicted.has('array'))) return;
  const kinds = nodes.flatMap(({ afflicted }) => KEPT_APART.map((kind) => ({ afflicted, kind })));
  const taken = new Set<(typeof kinds)[number]>();
  const isTime = () => {
    for (const each of kinds.filter(({ afflicted, kind }) => !afflicted.has(kind))) {
      each.afflicted.add(each.kind);
      taken.add(each);
    }
    const isCalm = taken.size === kinds.length && mirror.isSettled && mirror.accepting === 0;
    return isCalm && nodes.some((node) => node.isHolding) === isHeld;
  };
  await blow.until(isTime);
  if (isTime()) await restoreLeg(blow);
  for (const { afflicted, kind } of taken) afflicted.delete(kind);
}

/** No I/O spans the restore. A beat or an export that did would hide it from the next import, which is a stated limit. */
async function restoreLeg({ arena: { mirror, nodes, workload }, random, begin }) {
  const at = random.below(mirror.legs.length);
  const views = nodes.map(({ disks }) => disks[at]);
  const isUnmapped = random.chance(0.4);
  begin(`of leg ${at}${isUnmapped ? ', which logs out for it' : ''}`);
  if (isUnmapped) for (const { login } of views) login.logOut();
  await Promise.all(views.map((disk) => disk.hang()));
  await sleep(workload.intervalMs / 4);
  if (mirror.accepting === 0) mirror.restore(mirror.legs[at], random.pick(mirror.ripe)[at]);
  await Promise.all(views.map((disk) => disk.failWrites()));
  await sleep(workload.intervalMs / 4);
  await Promise.all(views.map((disk) => disk.ok()));
  if (isUnmapped) for (const { login } of views) login.logIn();
}

async function logOut({ begin, pass }, disks) {
  begin();
  for (const { login } of disks) login.logOut();
  await pass();
  for (const { login } of disks) login.logIn();
}

async function showOldCopy(blow) {
  const { arena, node, random, begin, pass } = blow;
  const { legs, ripe } = arena.mirror;
  if (!node.isHolding || node.isOnlining || ripe.length === 0) return;
  const at = random.below(legs.length);
  begin(`${at}`);
  await showCopy(blow, node.disks[at], random.pick(ripe)[at], pass);
}

/** Only the node's present holder sees it. To an import, an old copy is a leg that has been restored. */
async function showCopy({ arena: { scope, journal }, node, untilAtRest }, { login }, content, wait) {
  const copy = scope.path('copy');
  const isWritten = () => !readFileSync(copy).equals(content);
  writeFileSync(copy, content);
  login.logIn(copy);
  let isShown = (node.seesCopy = true);
  const takeAway = () => {
    if (!isShown) return;
    isShown = node.seesCopy = false;
    login.logIn();
  };
  const resting = untilAtRest(takeAway);
  await Promise.race([wait(isWritten), resting]);
  takeAway();
  if (isWritten()) journal.violate(node.name, 'it has written to a copy of a leg');
  rmSync(copy);
}

/** A copy that has the leg's latest heartbeat takes its place. Then the other leg loses its data, and keeps its labels. */
async function deceive(blow) {
  const { arena, node, begin, until } = blow;
  const { mirror, workload } = arena;
  if (!node.isHolding || !mirror.isSettled) return;
  const [first, second] = mirror.legs;
  let isTaken = false;
  begin();
  node.disks[0].login.logOut();
  await sleep(workload.intervalMs);
  await showCopy(blow, node.disks[0], readFileSync(first), (isWritten) =>
    until(() => !node.seesCopy || (isTaken = isWritten())),
  );
  mirror.loseData(second);
  const isCaught = () => checkSightings(mirror.sightings).length > 0;
  await until(() => isCaught() || !node.isHolding);
  if (isTaken && isCaught()) blow.end();
}
