// A pool's status, laid out as zpool does it.
import { shellWord } from '../base/text.ts';
import type { DeviceStatus, PoolStatus, SharingStatus, WriterStatus } from '../control/messages.ts';
import type { UncleanOwner } from '../protocol/config.ts';
import { lateWriterAlarm, resyncAdvice, seconds, who } from '../protocol/words.ts';
import { fields, table, wallTime } from './output.ts';

const HEADINGS: Record<DeviceStatus['class'], string | undefined> = {
  data: undefined,
  log: 'logs',
  special: 'special',
  dedup: 'dedup',
  cache: 'cache',
  witness: 'witnesses',
};

export function statusLines(status: PoolStatus): string[] {
  const { gate, previousOwner, lastUnclean, resource, leaseLeftMs, intervalMs } = status;
  const holder = `pid ${status.pid} on ${status.node}${resource ? `, for Pacemaker resource ${resource.id}` : ''}`;
  const lines = fields([
    ['pool', status.pool],
    ['state', status.state],
    ['status', status.reason],
    ['ALARM', status.lateWriter && lateWriterAlarm(status.lateWriter, status.pool)],
    ...status.devices.map((device) => ['resync', describeResync(status.pool, device)] as const),
    ...status.devices.map(
      ({ path, labelErrors = 0 }) =>
        ['labels', labelErrors > 0 && `${path}: ${labelErrors} damaged, and mended`] as const,
    ),
    ['writer', status.writer && describeWriter(status.writer)],
    ['holder', status.pid !== undefined && holder],
    ...sharingFields(status.sharing),
    ...(status.evicted ?? []).map(
      ({ node, by, wallMs }) => ['evicted', `${node}, by ${by} at ${wallTime(wallMs)}`] as const,
    ),
    ['lease', leaseLeftMs !== undefined && `${seconds(leaseLeftMs)} left, renewed every ${intervalMs} ms`],
    ['gate', gate && `${gate.kind}${gate.position === 'none' ? '' : `, ${gate.position}`}`],
    ...(gate?.limits ?? []).map((limit) => ['', limit] as const),
    ['storage', status.reservation && describeEnforcement(status.reservation)],
    ['watchdog', gate?.watchdog],
    ['failmode', status.failmode],
    ['unclean', previousOwner && didNotExport(previousOwner)],
    [
      'earlier',
      lastUnclean &&
        lastUnclean.place === undefined &&
        lastUnclean.lastBeatWallMs !== previousOwner?.lastBeatWallMs &&
        didNotExport(lastUnclean),
    ],
  ]);
  if (status.devices.length === 0) return lines;
  return [...lines, '  config:', '', ...table(deviceRows(status)).map((line) => `    ${line}`)];
}

export function describeResync(pool: string, { path, state, needsResync }: DeviceStatus): string | undefined {
  if (!needsResync) return undefined;
  const member = `${pool} ${shellWord(path)}`;
  const first = state === 'offline' ? `After mmpctl online ${member}, ` : state === 'online' ? '' : 'Once it is back, ';
  return `${path}: ${resyncAdvice(needsResync, first)}, and then run mmpctl resynced ${member}`;
}

export function describeWriter({ state, node, cluster = '', mayHaveWritten }: WriterStatus): string {
  const owner = node === undefined ? undefined : who({ node, cluster });
  if (state === 'live') return `${owner} has the pool, so the data may change at any moment`;
  if (state === 'unknown') {
    return `${owner ? `${owner} has not exported the pool` : 'too few disks can be read to tell'}, so the data may change`;
  }
  if (owner) return `none. ${owner} stopped without an export, so the data is as after a crash`;
  return mayHaveWritten ? 'none now, but the data may have changed since the import' : 'none since the import';
}

function sharingFields(sharing: SharingStatus | undefined): (readonly [string, string])[] {
  if (!sharing) return [];
  const { owners, exclusive, occupants, unclean } = sharing;
  const summary = exclusive
    ? `up to ${owners}, but this node keeps the others out`
    : `${occupants.length} of ${owners}`;
  return [
    ['owners', summary],
    ...occupants.map(({ place, state, ...owner }) => {
      const remark = place === sharing.place ? ', this node' : state === 'silent' ? ', which has stopped beating' : '';
      return [`place ${place}`, `${who(owner)}${remark}`] as const;
    }),
    ...unclean.map((owner) => ['recover', `place ${owner.place}: ${didNotExport(owner)}`] as const),
  ];
}

function describeEnforcement({ enforced, reason, key }: NonNullable<PoolStatus['reservation']>): string {
  return enforced
    ? `refuses other nodes' writes; this node has the key ${key}`
    : `does not enforce the pool: ${reason}`;
}

function didNotExport(owner: UncleanOwner): string {
  return `${who(owner)} did not export; last seen ${wallTime(owner.lastBeatWallMs)}`;
}

function deviceRows({ pool, state, devices, spares = [] }: PoolStatus): (string | number)[][] {
  const rows: (string | number)[][] = [['NAME', 'STATE', 'READ', 'WRITE', 'DATA']];
  const held = devices.filter((device) => device.class === 'cache' && spares.some(({ guid }) => guid === device.guid));
  for (const [deviceClass, heading] of Object.entries(HEADINGS)) {
    const members = devices.filter((device) => device.class === deviceClass && !held.includes(device));
    if (members.length > 0) rows.push(heading ? [heading] : [pool, state]);
    members.forEach((device, at) => {
      const { group } = device;
      if (group && group !== members[at - 1]?.group) {
        const whole = members.every((member) => member.group !== group || member.state === 'online');
        rows.push([`  ${group}`, whole ? 'online' : 'degraded']);
      }
      const replaced = members.find(({ guid }) => guid === device.spareFor);
      const name = `${group ? '    ' : '  '}${device.path}${replaced ? ` (for ${replaced.path})` : ''}`;
      rows.push([name, device.state, device.readErrors, device.writeErrors, device.data ?? '-']);
    });
  }
  const inUse = new Set(devices.map(({ guid }) => guid));
  if (spares.length > 0) rows.push(['spares']);
  for (const it of held) rows.push([`  ${it.path}`, it.state, it.readErrors, it.writeErrors, it.data ?? '-']);
  const others = spares.filter(({ guid }) => !held.some((device) => device.guid === guid));
  return [...rows, ...others.map(({ path, guid }) => [`  ${path}`, inUse.has(guid) ? 'in use' : 'listed'])];
}
