// Gives a member that stays faulted a spare. The spare's data only appears: filling it is the layer above's work, and
// only that layer knows when it is done. So a spare is never released by itself, not even when its member returns.
import { messageOf } from '../../base/errors.ts';
import type { Member, Spare } from '../config.ts';
import type { Ownership } from '../ownership.ts';
import type { Guid } from '../ports.ts';
import { FAULT_AFTER_BEATS } from '../timing.ts';
import { InUseError } from '../words.ts';
import { isListed } from './edits.ts';
import { activateSpare, freeAbandonedSpares, type SpareTerms } from './spares.ts';

export type SpareEvent =
  | { readonly kind: 'activated'; readonly member: Member; readonly spare: Spare }
  | { readonly kind: 'unavailable'; readonly member: Member; readonly problem: string }
  | { readonly kind: 'freed'; readonly spare: Spare };

const LONGEST_PAUSE_BEATS = 32;

/** Runs until the ownership ends. The property `autospare=off` turns it off. */
export function startAutoSpare(ownership: Ownership, terms: SpareTerms, report: (event: SpareEvent) => void): void {
  /** For each member in need: the beats until the next attempt, and the pause that will follow a failure. */
  const needs = new Map<Guid, { leftBeats: number; pauseBeats: number }>();
  let abandonedFreed = false;
  let working = false;

  ownership.listen((event) => {
    if (event.kind !== 'beat' || working || ownership.config.spares.length === 0) return;
    working = true;
    void step().finally(() => (working = false));
  });

  async function step(): Promise<void> {
    if (!abandonedFreed)
      for (const spare of await freeAbandonedSpares(ownership, terms.find)) report({ kind: 'freed', spare });
    abandonedFreed = true;
    const needy = membersInNeed(ownership);
    for (const guid of needs.keys()) if (!needy.some((member) => member.guid === guid)) needs.delete(guid);
    for (const member of needy) {
      // An import records a member as faulted at once, and it may be only a little late.
      const need = needs.get(member.guid) ?? { leftBeats: FAULT_AFTER_BEATS, pauseBeats: 2 };
      needs.set(member.guid, need);
      if (--need.leftBeats > 0) continue;
      const vet: SpareTerms['vet'] = (planned) => {
        if (!membersInNeed(ownership).some(({ guid }) => guid === member.guid))
          throw new Error('it needs none any more');
        terms.vet?.(planned);
      };
      try {
        const spare = await activateSpare(ownership, member.guid, { ...terms, vet, describe });
        report({ kind: 'activated', member, spare });
      } catch (error) {
        need.leftBeats = need.pauseBeats + ownership.world.random.below(need.pauseBeats);
        need.pauseBeats = Math.min(2 * need.pauseBeats, LONGEST_PAUSE_BEATS);
        if (!ownership.ended) report({ kind: 'unavailable', member, problem: describe(error) });
      }
    }
  }
}

/** Without the age of a rival's heartbeat, so that one cause reads the same at every attempt. */
function describe(error: unknown): string {
  return messageOf(error instanceof InUseError ? new InUseError(error.owner, 'just now', error.disk) : error);
}

function membersInNeed({ config, held }: Ownership): Member[] {
  if (config.properties.autospare === 'off' || config.destroyed) return [];
  if (config.spares.every(({ guid }) => isListed(config, guid))) return [];
  const lost = ({ guid, standing }: Member): boolean => standing === 'faulted' && !held.get(guid)?.healthy;
  return config.groups.flatMap(({ needed, members }) =>
    members.filter(
      (member) =>
        needed > 0 &&
        member.spareFor === undefined &&
        members.every((each) => (each.spareFor ?? each.guid) !== member.guid || lost(each)),
    ),
  );
}
