// The parts of a pool that this process owns.
import type { Logger } from 'pino';
import { MmpError } from '../base/errors.ts';
import type { History } from '../control/messages.ts';
import type { Gate } from '../gate/driver.ts';
import type { Helper } from '../linux/helper.ts';
import type { Member } from '../protocol/config.ts';
import type { Imported } from '../protocol/import-pool.ts';
import type { ImportRequest, PacemakerResource, Tunables } from '../settings/request.ts';
import type { BesideData } from './beside.ts';
import type { BypassWatch } from './bypass-watch.ts';
import type { CoOwners } from './co-owners.ts';
import type { GatedMembers } from './gated-members.ts';
import type { LabelScrub } from './label-scrub.ts';
import type { Rescan } from './rescan.ts';
import type { ResyncWatch } from './resync-watch.ts';
import type { ReturnedDisks } from './returned-disks.ts';
import type { Users } from './users.ts';

export interface HeldPool extends Imported {
  readonly request: ImportRequest;
  readonly helper: Helper;
  readonly log: Logger;
  readonly gate: Gate;
  readonly beside: BesideData;
  readonly gatedMembers: GatedMembers;
  readonly rescan: Rescan;
  readonly returned: ReturnedDisks;
  readonly scrub: LabelScrub;
  readonly resyncs: ResyncWatch;
  readonly bypasses: BypassWatch;
  readonly coOwners: CoOwners;
  readonly users: Users;
  readonly beats: History['beats'];
  readonly waitedMs: number;
  tunables: Tunables;
  resource: PacemakerResource | undefined;
}

export function assertWritable({ ownership: { state }, gate }: HeldPool): void {
  if (state.kind === 'faulted') throw new MmpError(state.rival ? 'busy' : 'failed', `it is faulted: ${state.reason}.`);
  if (gate.state.exporting) throw new MmpError('failed', 'it is being exported.');
  if (gate.writable) return;
  throw new MmpError('failed', `it is suspended: ${gate.state.phase.outage?.cause ?? 'the lease has lapsed'}.`);
}

/** Where a member's data is to be used. */
export function dataPath({ gate, gatedMembers }: HeldPool, { guid, layout }: Member): string | undefined {
  const data = gatedMembers.of(guid);
  return data && (gate.dataPath(data.index) ?? (layout.kind === 'beside' ? data.path : undefined));
}
