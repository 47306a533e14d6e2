// Ties a pool's reservations to its gate and its log.
import type { Logger } from 'pino';
import type { Gate } from '../gate/driver.ts';
import type { Imported } from '../protocol/import-pool.ts';
import type { Guid } from '../protocol/ports.ts';
import { startAudits } from '../protocol/reservation/audit.ts';
import type { GatedMembers } from './gated-members.ts';

/** From here on the LUNs are reserved, so nothing must speak against the import any more. */
export function enforceReservations(
  { ownership, reservations }: Imported,
  gate: Gate,
  members: GatedMembers,
  log: Logger,
): void {
  const { kind } = gate.state.facts;

  async function isSealed(guids: readonly Guid[]): Promise<boolean> {
    if (gate.state.phase.kind === 'removed') return !gate.isDraining;
    // Without a gate, only data beside the labels can be written, under its own name.
    if (kind === 'none') return guids.every((guid) => members.of(guid)?.layout !== 'beside');
    return gate.leases.areSealed(guids.flatMap((guid) => members.indexes.get(guid) ?? []));
  }

  reservations.data = { canHold: kind === 'dm', isSealed };
  startAudits(ownership, reservations, (lun, problem) => {
    if (problem) log.warn(`the storage does not enforce the pool on ${lun}: ${problem}`);
    else log.info(`the storage enforces the pool on ${lun} again`);
  });
}
