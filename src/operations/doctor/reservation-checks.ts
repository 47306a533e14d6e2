// The checks of whether the storage enforces a pool, or could.
import { shellWord } from '../../base/text.ts';
import type { Configuration } from '../../pacemaker/configuration.ts';
import type { Finding } from './finding.ts';
import type { PoolFacts } from './pool-facts.ts';

const RESERVING_AGENTS = ['stonith:fence_scsi', 'stonith:fence_mpath'];

export function* checkReservation(
  { primitive, request: { pool, devices }, config, gate, reservation }: PoolFacts,
  configuration: Configuration,
): Iterable<Finding> {
  if (typeof config === 'string' || !reservation) return;
  // This node need not have the pool.
  const where = devices.map((spec) => ` -d ${shellWord(spec)}`).join('');
  const rivals = configuration.primitives.filter(({ agent }) => RESERVING_AGENTS.includes(agent));
  if (!config.reservation) {
    if (reservation.obstacle !== undefined || rivals.length > 0) return;
    yield {
      check: 'reservation-off',
      severity: 'warning',
      message: `The disks of ${pool} could refuse the writes of a node that has lost it, but reservation is off.`,
      fix: `Once every node has this release, run mmpctl set reservation=on ${pool} where the pool is imported.`,
    };
    return;
  }
  if (reservation.obstacle !== undefined) {
    yield {
      check: 'reservation-unenforceable',
      severity: 'error',
      message: `${pool} has reservation=on, but on this node ${reservation.obstacle}.`,
      fix: `Remove the cause: mmpctl reservations ${pool}${where} shows the keys. Or do without: mmpctl set reservation=off ${pool}${where}`,
    };
  }
  for (const { id, agent } of rivals) {
    yield {
      check: 'reservation-fence-device',
      severity: 'warning',
      message: `${pool} has reservation=on, and ${id} is a ${agent.slice('stonith:'.length)} device. A disk can serve only one of them.`,
      fix: `Keep the disks of ${pool} out of the devices of ${id}, or run mmpctl set reservation=off ${pool} where it is imported.`,
    };
  }
  if (gate !== 'dm') {
    yield {
      check: 'reservation-gate',
      severity: 'warning',
      message: `${pool} has reservation=on and gate=${gate}, which cannot hold I/O. A new path gets its key only at the next import.`,
      fix: `Use gate=dm on ${primitive.id}. Until then, restart the pool after a path has been added or has logged in anew.`,
    };
  }
}
