// A held pool, as status shows it.
import type { DeviceStatus, Enforced, PoolStatus } from '../control/messages.ts';
import { canResume } from '../gate/machine/failmode.ts';
import { describeLateWrites } from '../gate/write-count.ts';
import type { Group, Member } from '../protocol/config.ts';
import { groupName } from '../protocol/quorum.ts';
import { GONE_BACK, seconds, someOf } from '../protocol/words.ts';
import { dataPath, type HeldPool } from './held-pool.ts';

export function describePool(pool: HeldPool): Omit<PoolStatus, 'pool' | 'node'> {
  const { ownership, gate, tunables } = pool;
  // The timer that notices a lapse may be due and not yet have run.
  if (!ownership.lease.valid) ownership.suspend();
  const { config, blockFactory } = ownership;
  const { outage } = gate.state.phase;
  const nowMs = ownership.world.clock.nowMs();
  const devices = config.groups.flatMap((group, position) =>
    group.members.map((member) => describeDevice(pool, member, group, position)),
  );
  return {
    ...describeState(pool, devices, nowMs),
    devices,
    guid: config.guid,
    openId: blockFactory.openId,
    generation: config.generation,
    seq: blockFactory.seq,
    intervalMs: ownership.intervalMs,
    delayMs: Math.round(blockFactory.delayMs),
    leaseLeftMs: ownership.leased ? Math.max(0, Math.floor(ownership.lease.untilMs - nowMs)) : 0,
    failmode: tunables.failmode,
    suspendTimeoutMs: tunables.suspendTimeoutMs,
    suspendedMs: outage && Math.round(nowMs - outage.sinceMs),
    suspensions: gate.state.suspensions,
    gate: gate.status(),
    reservation: describeReservation(pool, devices),
    spares: config.spares.map(({ path, guid }) => ({ path, guid })),
    resource: pool.resource,
    waitedMs: Math.round(pool.waitedMs),
    creditedMs: Math.round(pool.creditedMs),
    unclean: pool.previousOwner !== undefined,
    previousOwner: pool.previousOwner,
    lastUnclean: config.lastUnclean,
    lateWriter: ownership.unrecordedLateWriter ?? config.lateWriter,
    sharing: pool.coOwners.status(ownership),
    evicted: config.evicted,
    lateWrites: gate.writes.late.length > 0 ? gate.writes.late : undefined,
  };
}

function describeState(
  { ownership, gate, bypasses }: HeldPool,
  devices: readonly DeviceStatus[],
  nowMs: number,
): Pick<PoolStatus, 'state' | 'reason'> {
  const { state } = ownership;
  if (state.kind === 'faulted') {
    const mayResume = gate.state.phase.outage?.expired && canResume(gate.state.facts.kind);
    const remedy = mayResume
      ? `Once the disks are back, run mmpctl clear ${ownership.config.name}.`
      : 'Export the pool.';
    const advice = gate.leak ? `Its gate is not closed: ${gate.leak}. So fence this node.` : remedy;
    return { state: 'faulted', reason: `${state.reason}${describeLateWrites(gate.writes.late)}. ${advice}` };
  }
  if (gate.state.exporting) return { state: 'exporting' };
  if (state.kind === 'released') return { state: 'faulted', reason: 'its export has not finished. Export it again.' };
  if (gate.state.phase.outage) {
    const { sinceMs, cause } = gate.state.phase.outage;
    return { state: 'suspended', reason: `the lease lapsed ${seconds(nowMs - sinceMs)} ago: ${cause}.` };
  }
  const ailing = devices.filter((device) => device.state !== 'online');
  const problems = [
    ...bypasses.findings,
    ...ailing.map(({ path, state, reason }) => `${path} is ${state}${reason ? `: ${reason}` : ''}`),
  ];
  return problems.length === 0 ? { state: 'online' } : { state: 'degraded', reason: someOf(problems) };
}

function describeReservation(
  { ownership, reservations: { key } }: HeldPool,
  devices: readonly DeviceStatus[],
): PoolStatus['reservation'] {
  if (!key) return enforcedUnless('the property reservation is off');
  const problems = devices.flatMap(({ path, state, reservation }) =>
    reservation?.reason && state !== 'offline' ? `${path}: ${reservation.reason}` : [],
  );
  const lost = ownership.state.kind === 'online' ? undefined : `the pool is ${ownership.state.kind}`;
  return { ...enforcedUnless(lost ?? (someOf(problems) || undefined)), key: `0x${key}` };
}

function enforcedUnless(reason: string | undefined): Enforced {
  return { enforced: reason === undefined, reason };
}

function describeDevice(pool: HeldPool, member: Member, group: Group, position: number): DeviceStatus {
  const { ownership } = pool;
  const { guid, layout } = member;
  const { stats } = ownership.held.get(guid) ?? {};
  return {
    path: ownership.disks.get(guid)?.path ?? member.path,
    guid,
    ...withClosedData(pool, member, describeHealth(pool, member)),
    group: group.kind === 'disk' ? undefined : groupName(group, position),
    class: group.class,
    layout: layout.kind,
    data: dataPath(pool, member),
    spareFor: member.spareFor,
    needsResync: member.resync?.cause,
    reservation:
      pool.reservations.key && layout.kind !== 'witness'
        ? enforcedUnless(pool.reservations.problemOf(guid))
        : undefined,
    reads: 0,
    writes: 0,
    readErrors: 0,
    writeErrors: 0,
    ...stats,
    labelErrors: pool.scrub.errorsOf(guid),
  };
}

type Health = Pick<DeviceStatus, 'state' | 'reason'>;

function withClosedData({ gate }: HeldPool, { layout }: Member, health: Health): Health {
  if (layout.kind === 'witness' || !gate.writable) return health;
  const closed = gate.leases.closedBecause(layout.index) ?? gate.devices.whyNotOpen(layout.index);
  if (!closed) return health;
  const { state, reason } = health;
  return { state: state === 'online' ? 'stale' : state, reason: reason ? `${reason}; ${closed}` : closed };
}

function describeHealth({ ownership, beside, reservations, scrub, rescan }: HeldPool, member: Member): Health {
  const { guid, standing, layout } = member;
  const device = ownership.held.get(guid);
  const reason = device ? device.problem : (ownership.unheld.get(guid) ?? rescan.whyNotFound());
  if (standing === 'offline')
    return { state: 'offline', reason: member.resync?.cause === 'rollback' ? GONE_BACK : undefined };
  if (standing === 'faulted') return { state: 'faulted', reason: reason ?? 'it is on its way back' };
  if (!device?.healthy) return { state: ownership.disks.has(guid) ? 'stale' : 'missing', reason };
  if (scrub.problemOf(guid)) return { state: 'stale', reason: scrub.problemOf(guid) };
  const doubt = layout.kind === 'beside' && beside.doubts.get(layout.dataId);
  if (doubt) return { state: 'missing', reason: doubt };
  if (layout.kind === 'beside' && !beside.paths.has(layout.dataId)) {
    return { state: 'missing', reason: `its data, once ${layout.dataPath}, is not found` };
  }
  if (layout.kind === 'witness' || reservations.allows(device)) return { state: 'online' };
  return { state: 'stale', reason: `it has to be reserved: ${reservations.problemOf(guid) ?? 'that is under way'}` };
}
