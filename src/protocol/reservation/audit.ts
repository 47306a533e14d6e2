// Keeps the reservations in force: it reads every LUN's keys after each beat, and at once when there is cause.
import { evictionOf } from '../hosts.ts';
import type { Ownership } from '../ownership.ts';
import type { Guid } from '../ports.ts';
import { POLL_MS } from '../timing.ts';
import { holdersOf, isKeyOf } from './keys.ts';
import type { LunGuard } from './lun-guard.ts';
import type { Reservations } from './reservations.ts';

const SHORTEST_PAUSE_MS = 1000;

/** Runs until the ownership ends. `report` hears when a LUN's problem changes. */
export function startAudits(
  ownership: Ownership,
  reservations: Reservations,
  report: (lun: string, problem: string | undefined) => void,
): void {
  const { clock } = ownership.world;
  const reported = new WeakMap<LunGuard, string | undefined>();
  const waiting = new WeakSet<LunGuard>();
  let lastMs = -Infinity;
  let isSettling = false;
  let stopWatching: (() => void) | undefined;

  async function audit(guard: LunGuard): Promise<void> {
    await guard.enforce();
    if (!ownership.leased || reservations.switching) return;
    if (reported.get(guard) !== guard.problem) report(guard.registration.lun.name, guard.problem);
    reported.set(guard, guard.problem);
    awaitPaths(guard);
  }

  /** A write through a path without the key fails, so this has to find a returning path before multipathd does. */
  function awaitPaths(guard: LunGuard): void {
    const { registration } = guard;
    if (waiting.has(guard) || !registration.isMade || !reservations.data.canHold || !registration.hasUnreachedPath)
      return;
    waiting.add(guard);
    clock.at(clock.nowMs() + POLL_MS, () => {
      const lacking = ownership.leased && guard.isReserved ? registration.lacking() : undefined;
      void Promise.resolve(lacking).then((paths) => {
        waiting.delete(guard);
        if (paths?.length) auditWhere((each) => each === guard);
        else if (paths) awaitPaths(guard);
      });
    });
  }

  function auditWhere(isDue: (guard: LunGuard) => boolean): void {
    for (const guard of ownership.leased ? reservations.heldGuards() : []) if (isDue(guard)) void audit(guard);
  }

  function settle(): void {
    if (isSettling) return;
    isSettling = true;
    void reservations.settle().then(() => (isSettling = false));
  }

  function watchPaths(): void {
    stopWatching ??= reservations.storage.watch((lun) => auditWhere((guard) => guard.registration.lun === lun));
  }

  function onBeat(): void {
    if (!reservations.key || reservations.switching) return;
    watchPaths();
    if (clock.nowMs() < lastMs + SHORTEST_PAUSE_MS) return;
    lastMs = clock.nowMs();
    auditWhere((guard) => !guard.turns.busy);
    if (reservations.isUnsettled) settle();
  }

  ownership.listen(({ kind }) => {
    if (kind === 'beat') onBeat();
    else if (kind === 'members') settle();
    else if (kind === 'reserved') watchPaths();
    else if (kind === 'resumed') auditWhere(() => true);
    else if (kind === 'faulted') {
      stopWatching?.();
      // An operator may clear the fault.
      stopWatching = undefined;
      // A key that was registered since a takeover must not stay.
      void reservations.standDown();
    }
  });
}

/** The members on which the storage has refused whatever this node wrote after it lost the pool. */
export async function refusingMembers(ownership: Ownership, reservations: Reservations): Promise<Guid[]> {
  const { state, held, blockFactory } = ownership;
  const rival = state.kind === 'faulted' ? state.rival : undefined;
  // An export releases the disks, so there may have been a gap if another owner came between.
  // The reservation stays for as long as a node is evicted.
  const isEvicted = evictionOf(ownership.seen, ownership.world.identity.node) !== undefined;
  if (!reservations.key || !rival || (rival.epoch !== blockFactory.epoch + 1 && !isEvicted)) return [];
  const checks = [...held.keys()].map(async (guid) => {
    const state = await reservations.guardFor(guid)?.registration.read();
    const holders = state ? holdersOf(state) : [];
    const isRefused = isEvicted
      ? holders.length > 0 && !holders.some((key) => isKeyOf(key, blockFactory.openId))
      : holders.some((key) => isKeyOf(key, rival.openId));
    return isRefused ? [guid] : [];
  });
  return (await Promise.allSettled(checks)).flatMap((check) => (check.status === 'fulfilled' ? check.value : []));
}
