// A pool's status, laid out as zpool does it.
import type { DeviceStatus, PoolStatus } from '../holder/messages.ts';
import { seconds, who } from '../protocol/words.ts';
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
    ['holder', status.pid !== undefined && holder],
    ['lease', leaseLeftMs !== undefined && `${seconds(leaseLeftMs)} left, renewed every ${intervalMs} ms`],
    ['gate', gate && `${gate.kind}${gate.position === 'none' ? '' : `, ${gate.position}`}`],
    ...(gate?.limits ?? []).map((limit) => ['', limit] as const),
    ['watchdog', gate?.watchdog],
    ['failmode', status.failmode],
    [
      'unclean',
      previousOwner && `${who(previousOwner)} did not export; last seen ${wallTime(previousOwner.lastBeatWallMs)}`,
    ],
    [
      'earlier',
      lastUnclean &&
        lastUnclean.lastBeatWallMs !== previousOwner?.lastBeatWallMs &&
        `${who(lastUnclean)} did not export; last seen ${wallTime(lastUnclean.lastBeatWallMs)}`,
    ],
  ]);
  if (status.devices.length === 0) return lines;
  return [...lines, '  config:', '', ...table(deviceRows(status)).map((line) => `    ${line}`)];
}

function deviceRows({ pool, state, devices, spares = [] }: PoolStatus): (string | number)[][] {
  const rows: (string | number)[][] = [['NAME', 'STATE', 'READ', 'WRITE', 'DATA']];
  for (const [deviceClass, heading] of Object.entries(HEADINGS)) {
    const members = devices.filter((device) => device.class === deviceClass);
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
  return [...rows, ...spares.map(({ path, guid }) => [`  ${path}`, inUse.has(guid) ? 'in use' : 'listed'])];
}
