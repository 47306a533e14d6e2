// A gate as `mmpctl status` shows it.
import { dirname } from 'node:path';
import type { DataDevice } from '../control/gate-record.ts';
import type { GateKind, GateStatus } from '../control/messages.ts';
import type { Choice } from './choice.ts';
import type { Closer } from './closer.ts';
import type { Links } from './links.ts';
import { panicLimit } from './panic.ts';
import type { PanicScope } from './wire.ts';

/** A gate counts as closed only once the helper has seen it so. */
export function positionOf(kind: GateKind, { active: { report }, stall }: Closer): GateStatus['position'] {
  if (stall) return 'stuck';
  if (report.position === 'idle') return 'none';
  if (report.position === 'open' || report.closing) return 'open';
  if (kind === 'fs') return report.settled ? 'shut-down' : 'open';
  return report.position === 'hold' || !report.settled ? 'holding' : 'failing-writes';
}

export function limitsOf(
  choice: Choice,
  devices: Iterable<DataDevice>,
  links: Links,
  panicScope: PanicScope | undefined,
): string[] {
  const direct = [...devices].flatMap(({ target }) => (target?.kind === 'direct' ? target.name : []));
  return [
    ...choice.limits,
    direct.length > 0 &&
      `On ${direct.slice(0, 3).join(', ')}${direct.length > 3 ? ' and others' : ''} it stops only mounted ext4 and XFS: ` +
        'not ZFS, other file systems or programs that write to the device. ext4 still writes some metadata as it stops.',
    !links.usual && `The data is in ${dirname(links.path(0))}: another pool of this name has the usual place.`,
    panicScope && panicLimit(panicScope),
  ].filter((limit) => typeof limit === 'string');
}
