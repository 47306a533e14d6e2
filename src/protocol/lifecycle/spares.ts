// Hot spares. Any number of pools may list one, and it belongs to whichever first wins its claim.
import { sleepUntil } from '../../base/concurrency.ts';
import { failureOf, messageOf, MmpError, refusal } from '../../base/errors.ts';
import { type Admission, holdDisks } from '../claim-new-disks.ts';
import { type PoolConfig, samePool, type Spare } from '../config.ts';
import type { Ownership } from '../ownership.ts';
import type { Guid, Label } from '../ports.ts';
import { reconfigure } from '../reconfigure.ts';
import { newestLabel } from '../slots.ts';
import { backoffMs, IO_TIMEOUT_MS } from '../timing.ts';
import { someOf } from '../words.ts';
import { isListed, isSpare, placeOf, withStandIn } from './edits.ts';
import { joinOne, type JoinTerms, type Newcomer } from './join.ts';
import { retire } from './leave.ts';
import { inTurn } from './turns.ts';

/** Finds a spare on this node and lends it to `job`, or rejects. Its disk stays open if the pool has taken it. */
export type SpareFinder = <T>(spare: Spare, job: (newcomer: Newcomer) => Promise<T>) => Promise<T>;

export interface SpareTerms extends Omit<JoinTerms, 'admit'> {
  readonly find: SpareFinder;
  /** This spare, and no other. */
  readonly only?: Guid;
  /** Words why a spare could not be had. By default, the error's own message. */
  readonly describe?: (error: unknown) => string;
}

/** How often to go through the spares while other nodes are after them too. */
const ROUNDS = 3;

/** Whether no pool has this spare. Destroying a pool frees the spares that it had in use. */
export function isFreeSpare(label: Label | undefined): boolean {
  if (!label?.config) return label !== undefined;
  return label.config.destroyed === true && isSpare(label.config, label.deviceGuid);
}

/** Puts a random free spare beside `old`, and returns it. */
export function activateSpare(ownership: Ownership, old: Guid, terms: SpareTerms): Promise<Spare> {
  const { clock, random } = ownership.world;
  return inTurn(ownership, async () => {
    const { member, group } = placeOf(ownership.config, old);
    if (group.needed === 0) throw refusal(`a spare cannot stand in for the ${group.class} device ${member.path}.`);
    for (let round = 1; ; round++) {
      const left = idleSpares(ownership).filter(({ guid }) => guid === (terms.only ?? guid));
      if (left.length === 0)
        throw refusal(
          terms.only ? 'that spare is in use already.' : 'it has no idle spare. Add one, or name a new disk.',
        );
      const errors: MmpError[] = [];
      for (let spare; (spare = left.splice(random.below(left.length || 1), 1)[0]);) {
        try {
          await terms.find(spare, (newcomer) => takeSpare(ownership, old, newcomer, terms));
          return spare;
        } catch (error) {
          // Once the change has begun, it will be finished.
          if (isListed(ownership.config, spare.guid) || failureOf(error) === 'cancelled') throw error;
          errors.push(new MmpError(failureOf(error), `${spare.path}: ${(terms.describe ?? messageOf)(error)}`));
        }
      }
      const contested = errors.some(({ failure }) => failure === 'busy');
      if (!contested || terms.only || round === ROUNDS) {
        const taken = errors.every(({ failure }) => failure === 'busy');
        throw new MmpError(taken ? 'busy' : 'failed', someOf(errors.map(messageOf)));
      }
      await sleepUntil(clock, clock.nowMs() + random.below(backoffMs(round)));
    }
  });
}

/** Frees the spares that an owner of this pool left half activated or half released. Returns those. */
export async function freeAbandonedSpares(ownership: Ownership, find: SpareFinder): Promise<Spare[]> {
  const freed: Spare[] = [];
  for (const spare of idleSpares(ownership)) {
    const { guid } = spare;
    const free = async ({ disk }: Newcomer): Promise<void> => {
      const label = newestLabel(await disk.readLabels(ownership.world.clock.nowMs() + IO_TIMEOUT_MS));
      if (!isAbandoned(ownership.config, label)) return;
      await inTurn(ownership, async () => {
        if (!idleSpares(ownership).some((idle) => idle.guid === guid)) return;
        await outrankLeftovers(ownership);
        await holdDisks(ownership, new Map([[guid, disk]]), admitSpare(ownership));
        if (await retire(ownership, guid, 'spare')) freed.push(spare);
      });
    };
    // One that is out of reach stays this pool's, which can still activate it.
    await Promise.allSettled([find(spare, free)]);
  }
  return freed;
}

async function takeSpare(ownership: Ownership, old: Guid, newcomer: Newcomer, terms: SpareTerms): Promise<void> {
  const edit = (config: PoolConfig): PoolConfig => withStandIn(config, old, newcomer.member);
  await joinOne(ownership, newcomer, edit, { ...terms, admit: admitSpare(ownership) });
}

/** No force takes a spare from a pool that has it, even from one that is exported. */
export function admitSpare(ownership: Ownership): Admission {
  return (guid, _disk, { label }) => {
    if (label?.deviceGuid !== guid) throw refusal('it is no longer that spare.');
    if (isFreeSpare(label) || isAbandoned(ownership.config, label)) return;
    throw refusal(`the pool ${label.config?.name} has it.`);
  };
}

function isAbandoned(config: PoolConfig, label: Label | undefined): boolean {
  return label?.config !== undefined && samePool(label.config, config) && !isListed(config, label.deviceGuid);
}

/** The interrupted change may lie on a device that this owner has not seen. No later importer must pick it up. */
function outrankLeftovers(ownership: Ownership): Promise<void> {
  return reconfigure(ownership, (config) => (config.epoch < ownership.blockFactory.epoch ? config : undefined));
}

function idleSpares({ config, held }: Ownership): Spare[] {
  return config.spares.filter(({ guid }) => !isListed(config, guid) && !held.has(guid));
}
