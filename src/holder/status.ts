// A held pool, as status shows it.
import type { Group, Member } from '../protocol/config.ts';
import { groupName } from '../protocol/quorum.ts';
import { seconds, someOf } from '../protocol/words.ts';
import type { Holding } from './holding.ts';
import type { DeviceStatus, PoolStatus } from './messages.ts';

export function describeHolding(holding: Holding): Omit<PoolStatus, 'pool' | 'node'> {
  const { tenure, keeper, tunables, parts } = holding;
  // The timer that notices a lapse may be due and not yet have run.
  if (!tenure.lease.valid) tenure.suspend();
  const { config, signer } = tenure;
  const nowMs = tenure.world.clock.nowMs();
  const devices = config.groups.flatMap((group, position) =>
    group.members.map((member) => describeDevice(holding, member, group, position)),
  );
  return {
    ...describeState(holding, devices, nowMs),
    devices,
    guid: config.guid,
    openId: signer.openId,
    generation: config.generation,
    seq: signer.seq,
    intervalMs: tenure.intervalMs,
    delayMs: Math.round(signer.delayMs),
    leaseLeftMs: tenure.leased ? Math.max(0, Math.floor(tenure.lease.untilMs - nowMs)) : 0,
    failmode: tunables.failmode,
    suspendTimeoutMs: tunables.suspendTimeoutMs,
    suspendedMs: keeper.outage && Math.round(nowMs - keeper.outage.sinceMs),
    suspensions: keeper.suspensions,
    gate: parts.guard.status(),
    spares: config.spares.map(({ path, guid }) => ({ path, guid })),
    resource: holding.resource,
    waitedMs: Math.round(parts.waitedMs),
    creditedMs: Math.round(parts.imported.creditedMs),
    unclean: parts.imported.previousOwner !== undefined,
    previousOwner: parts.imported.previousOwner,
    lastUnclean: config.lastUnclean,
  };
}

function describeState(
  { tenure, keeper }: Holding,
  devices: readonly DeviceStatus[],
  nowMs: number,
): Pick<PoolStatus, 'state' | 'reason'> {
  const { state } = tenure;
  if (state.kind === 'faulted') return { state: 'faulted', reason: `${state.reason}. Export the pool.` };
  if (keeper.closing) return { state: 'exporting' };
  if (state.kind === 'released') return { state: 'faulted', reason: 'its export has not finished. Export it again.' };
  if (keeper.outage) {
    const { sinceMs, cause } = keeper.outage;
    return { state: 'suspended', reason: `the lease lapsed ${seconds(nowMs - sinceMs)} ago: ${cause}.` };
  }
  const ailing = devices.filter((device) => device.state !== 'online');
  if (ailing.length === 0) return { state: 'online' };
  const problems = ailing.map(({ path, state, reason }) => `${path} is ${state}${reason ? `: ${reason}` : ''}`);
  return { state: 'degraded', reason: someOf(problems) };
}

function describeDevice(holding: Holding, member: Member, group: Group, position: number): DeviceStatus {
  const { tenure, exposure, parts } = holding;
  const { guid, layout } = member;
  const { stats } = tenure.held.get(guid) ?? {};
  const exposed = exposure.of(guid);
  return {
    path: tenure.disks.get(guid)?.path ?? member.path,
    guid,
    ...describeHealth(holding, member),
    group: group.kind === 'disk' ? undefined : groupName(group, position),
    class: group.class,
    layout: layout.kind,
    data: exposed && (parts.guard.dataPath(exposed.index) ?? (layout.kind === 'beside' ? exposed.path : undefined)),
    spareFor: member.spareFor,
    reads: 0,
    writes: 0,
    readErrors: 0,
    writeErrors: 0,
    ...stats,
  };
}

function describeHealth({ tenure, parts }: Holding, member: Member): Pick<DeviceStatus, 'state' | 'reason'> {
  const { guid, standing, layout } = member;
  const device = tenure.held.get(guid);
  const reason = device ? device.problem : (tenure.unheld.get(guid) ?? 'not found');
  if (standing === 'offline') return { state: 'offline' };
  if (standing === 'faulted') return { state: 'faulted', reason: reason ?? 'it is on its way back' };
  if (!device?.healthy) return { state: tenure.disks.has(guid) ? 'stale' : 'missing', reason };
  if (layout.kind === 'beside' && !parts.beside.paths.has(layout.dataId)) {
    return { state: 'missing', reason: `its data, once ${layout.dataPath}, is not found` };
  }
  return { state: 'online' };
}
