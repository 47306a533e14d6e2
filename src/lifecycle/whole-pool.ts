// reguid and destroy.
import { MmpError } from '../errors.ts';
import { membersOf } from '../protocol/config.ts';
import { refusal } from '../protocol/lifecycle/edits.ts';
import { destroy, reguid } from '../protocol/lifecycle/whole-pool.ts';
import type { OperationOf } from './operation.ts';
import { type Job, shownPath, without } from './site.ts';

export async function reguidPool(job: Job, operation: OperationOf<'reguid'>): Promise<void> {
  const { tenure, holding, note } = job;
  if (holding && operation.name !== undefined) throw new MmpError('failed', 'it must be exported to get a new name.');
  const beside = membersOf(tenure.config.groups).find(({ layout }) => layout.kind === 'beside');
  if (beside && !holding) {
    // Two pools would each take that data for their own.
    throw refusal(
      `${beside.path} has its data beside it, and a copy of its labels would still name the original's data. ` +
        'Create a new pool on the copy. If this is no copy, import it first.',
    );
  }
  const guid = await reguid(tenure, operation);
  for (const member of membersOf(tenure.config.groups)) {
    if (tenure.held.get(member.guid)?.labelled?.guid === guid) continue;
    note(`${shownPath(job, member)} has not got the new GUID. Unless status shows it online soon, replace it.`);
  }
  if (holding?.parts.request.guid) note('It was imported by its GUID. Give the new one to its next import.');
}

export async function destroyPool(job: Job, { force }: OperationOf<'destroy'>): Promise<void> {
  const { tenure, holding } = job;
  if (holding?.resource && !force) {
    throw refusal(`Pacemaker runs it, as ${holding.resource.id}. Delete that resource first, or use --force.`);
  }
  await holding?.users.assertNone();
  const guids = membersOf(tenure.config.groups).map(({ guid }) => guid);
  await without(job, guids, () => destroy(tenure));
}
