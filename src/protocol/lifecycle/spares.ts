// Hot spares. Any number of pools may list one, and it belongs to whichever first wins its claim.
import { failureOf, messageOf, MmpError } from '../../errors.ts';
import { sleepUntil } from '../concurrency.ts';
import { newestLabel, type PoolConfig, samePool, type Spare } from '../config.ts';
import { type Admission, holdDisks } from '../enlist.ts';
import type { Guid, Label } from '../ports.ts';
import { reconfigure } from '../reconfigure.ts';
import type { Tenure } from '../tenure.ts';
import { backoffMs, IO_TIMEOUT_MS } from '../timing.ts';
import { someOf } from '../words.ts';
import { isListed, isSpare, placeOf, refusal, withStandIn } from './edits.ts';
import { joinOne, type JoinTerms, type Newcomer } from './join.ts';
import { retire } from './leave.ts';
import { inTurn } from './turns.ts';

/** Finds a spare on this node and lends it to `job`, or rejects. Its disk stays open if the tenure has it afterwards. */
export type SpareFinder = <T>(spare: Spare, job: (newcomer: Newcomer) => Promise<T>) => Promise<T>;

export interface SpareTerms extends Omit<JoinTerms, 'admit'> {
  readonly find: SpareFinder;
  /** This spare, and no other. */
  readonly only?: Guid;
}

/** How often to go through the spares while other nodes are after them too. */
const ROUNDS = 3;

/** Whether no pool has this spare. Destroying a pool frees the spares that it had in use. */
export function isFreeSpare(label: Label | undefined): boolean {
  if (!label?.config) return label !== undefined;
  return label.config.destroyed === true && isSpare(label.config, label.deviceGuid);
}

/** Puts a random free spare beside `old`, and returns it. */
export function activateSpare(tenure: Tenure, old: Guid, terms: SpareTerms): Promise<Spare> {
  const { clock, random } = tenure.world;
  return inTurn(tenure, async () => {
    const { member, group } = placeOf(tenure.config, old);
    if (group.needed === 0) throw refusal(`a spare cannot stand in for the ${group.class} device ${member.path}.`);
    for (let round = 1; ; round++) {
      const left = idleSpares(tenure).filter(({ guid }) => guid === (terms.only ?? guid));
      if (left.length === 0) throw refusal(terms.only ? 'that spare is in use already.' : 'it has no idle spare.');
      const errors: MmpError[] = [];
      for (let spare; (spare = left.splice(random.below(left.length || 1), 1)[0]);) {
        try {
          await terms.find(spare, (newcomer) => takeSpare(tenure, old, newcomer, terms));
          return spare;
        } catch (error) {
          // Once the change has begun, it will be finished.
          if (isListed(tenure.config, spare.guid) || failureOf(error) === 'cancelled') throw error;
          errors.push(new MmpError(failureOf(error), `${spare.path}: ${messageOf(error)}`));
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
export async function freeAbandonedSpares(tenure: Tenure, find: SpareFinder): Promise<Spare[]> {
  const freed: Spare[] = [];
  for (const spare of idleSpares(tenure)) {
    const { guid } = spare;
    const free = async ({ disk }: Newcomer): Promise<void> => {
      const label = newestLabel(await disk.readLabels(tenure.world.clock.nowMs() + IO_TIMEOUT_MS));
      if (!isAbandoned(tenure.config, label)) return;
      await inTurn(tenure, async () => {
        if (!idleSpares(tenure).some((idle) => idle.guid === guid)) return;
        await outrankLeftovers(tenure);
        await holdDisks(tenure, new Map([[guid, disk]]), admitSpare(tenure));
        if (await retire(tenure, guid, 'spare')) freed.push(spare);
      });
    };
    // One that is out of reach stays this pool's, which can still activate it.
    await Promise.allSettled([find(spare, free)]);
  }
  return freed;
}

async function takeSpare(tenure: Tenure, old: Guid, newcomer: Newcomer, terms: SpareTerms): Promise<void> {
  const edit = (config: PoolConfig): PoolConfig => withStandIn(config, old, newcomer.member);
  await joinOne(tenure, newcomer, edit, { ...terms, admit: admitSpare(tenure) });
}

/** No force takes a spare from a pool that has it, even from one that is exported. */
function admitSpare(tenure: Tenure): Admission {
  return (guid, _disk, { label }) => {
    if (label?.deviceGuid !== guid) throw refusal('it is no longer that spare.');
    if (isFreeSpare(label) || isAbandoned(tenure.config, label)) return;
    throw refusal(`the pool ${label.config?.name} has it.`);
  };
}

function isAbandoned(config: PoolConfig, label: Label | undefined): boolean {
  return label?.config !== undefined && samePool(label.config, config) && !isListed(config, label.deviceGuid);
}

/** The interrupted change may lie on a device that this owner has not seen. No later importer must pick it up. */
function outrankLeftovers(tenure: Tenure): Promise<void> {
  return reconfigure(tenure, (config) => (config.epoch < tenure.signer.epoch ? config : undefined));
}

function idleSpares({ config, held }: Tenure): Spare[] {
  return config.spares.filter(({ guid }) => !isListed(config, guid) && !held.has(guid));
}
