// Eviction: the labels refuse a node from now on, what it has of the pool is taken from it, and something proves that it
// cannot write. The labels have one writer at a time, and an evicted node cannot become that. So of two nodes that evict
// each other, only the first succeeds.
import { MmpError, refusal } from '../../base/errors.ts';
import { MAX_HOSTS, membersOf, type PoolConfig } from '../config.ts';
import { evictionOf, isSameNode } from '../hosts.ts';
import { recordMissing } from '../import-pool.ts';
import { inTurn } from '../lifecycle/turns.ts';
import type { MmpBlock } from '../ports.ts';
import { reconfigure } from '../reconfigure.ts';
import { commitAndPreempt, type Lock } from '../sharing/dead-keys.ts';
import { clearAndRecord, isAlone } from '../sharing/lock.ts';
import { occupantsOf, type Place, surveyPlaces } from '../sharing/survey.ts';
import { ABORT_TIMEOUT_MS, turnLimitMs } from '../timing.ts';
import { someOf } from '../words.ts';

export interface Evicted {
  readonly node: string;
  /**
   * `reservation`: the storage refuses it. `watchdog`: every owner that has stopped without an export had one, and its
   * lease has run out. `exported`: no owner has stopped without an export.
   */
  readonly proof: 'reservation' | 'watchdog' | 'exported';
  /** The places that it has lost without an export, now or before. */
  readonly places: readonly number[];
}

export interface EvictOptions {
  /** For fencing. An import by hand goes by the host's name, so it may be the very node that the cluster means. */
  readonly distrustsHostNames?: boolean;
  readonly signal?: { readonly aborted: boolean };
}

/** The node stays evicted even if this rejects for want of a proof. */
export function evict(lock: Lock, node: string, options: EvictOptions = {}): Promise<Evicted> {
  const { ownership } = lock;
  const { identity, clock } = ownership.world;
  return inTurn(ownership, async () => {
    refuseSelf(node, identity.node);
    const eviction = { node, by: identity.node, wallMs: clock.wallMs() };
    // Also if they list it already: an earlier attempt may have reached only one disk, or a readmission be on its way.
    await reconfigure(ownership, (config) => {
      if (evictionOf(config, node)) return config;
      const evicted = [...(config.evicted ?? []), eviction];
      if (evicted.length > MAX_HOSTS)
        throw refusal(`${MAX_HOSTS} nodes are evicted already. Readmit some of them first.`);
      return { ...config, evicted };
    });
    if (!isAlone(ownership)) await takePlaces(lock, node, options);
    const proof = await prove(lock, node);
    ownership.writeDeadlineMs();
    const lost = ownership.config.sharing?.unclean?.filter((owner) => isSameNode(owner.node, node)) ?? [];
    return { node, proof, places: lost.flatMap(({ place }) => place ?? []) };
  });
}

/** Returns whether the node was evicted. */
export async function readmit({ ownership }: Lock, node: string): Promise<boolean> {
  const wasEvicted = evictionOf(ownership.config, node) !== undefined;
  await reconfigure(ownership, (config) => {
    const others = config.evicted?.filter((eviction) => !isSameNode(eviction.node, node)) ?? [];
    return { ...config, evicted: others.length > 0 ? others : undefined };
  });
  return wasEvicted;
}

export function refuseSelf(node: string, self: string): void {
  if (isSameNode(node, self)) throw refusal(`${node} is this node. Export the pool, or evict it from another node.`);
}

/** A node that lives reads of its eviction with its next beat, and stops. */
async function takePlaces(lock: Lock, node: string, { distrustsHostNames, signal }: EvictOptions): Promise<void> {
  const { ownership } = lock;
  const { clock, identity } = ownership.world;
  const startMs = clock.nowMs();
  const isVictim = (block: MmpBlock): boolean => isSameNode(block.node, node);
  // Damage, or an earlier attempt to clear a place, may hide whose it was.
  const picks = ({ isClean, traces }: Place): boolean =>
    !isClean && (traces.length === 0 || traces.some((block) => block.isBrief === true || isVictim(block)));
  const awaits = (beat: MmpBlock): boolean => isVictim(beat) && clock.nowMs() < startMs + turnLimitMs(beat.intervalMs);
  const { live } = await clearAndRecord(lock, { picks, awaits, signal });
  if (live.some(isVictim)) throw unproven(node, 'it goes on beating');
  if (!distrustsHostNames) return;
  const occupants = occupantsOf(await surveyPlaces(ownership.world, ownership.disks, ownership.config));
  const byHand = occupants.find((block) => block.cluster === '' && !isSameNode(block.node, identity.node));
  if (byHand) throw unproven(node, `${byHand.node} has imported the pool by hand, and may be the same machine`);
}

async function prove(lock: Lock, node: string): Promise<Evicted['proof']> {
  const { ownership } = lock;
  const unenforced = ownership.config.reservation ? await enforce(lock, node) : 'the pool has no reservations';
  if (unenforced === undefined) return 'reservation';
  const { lastUnclean, name } = ownership.config;
  if (ownership.blockFactory.covers || !ownership.committed) throw unproven(node, 'the labels cannot be written');
  if (!lastUnclean) return 'exported';
  if (lastUnclean.isGuarded) return 'watchdog';
  const advice = `If all such nodes are surely off, run mmpctl set last_unclean=none ${name}`;
  const finding = `an owner without a watchdog has stopped without an export (the latest was ${lastUnclean.node})`;
  throw unproven(node, `${unenforced}, and ${finding}`, advice);
}

/** Why the storage may still take the writes of a node without a place. */
async function enforce(lock: Lock, node: string): Promise<string | undefined> {
  const { ownership, reservations } = lock;
  await reservations.settle(ABORT_TIMEOUT_MS);
  // A member that is out of reach must not be used again before its keys have been seen to.
  await Promise.allSettled([recordMissing(ownership)]);
  const writer = { node, cluster: ownership.world.identity.cluster };
  const problems = isAlone(ownership) ? [] : await ownership.changes.take(() => commitAndPreempt(lock, { writer }));
  const guids = dataMembers(ownership.config).map(({ guid }) => guid);
  await Promise.all(reservations.guardsFor(guids).map((guard) => guard.enforce()));
  for (const { guid, path } of dataMembers(ownership.config)) {
    const problem = ownership.held.has(guid) ? reservations.problemOf(guid) : 'it is out of reach';
    if (problem) problems.push(`${path}: ${problem}`);
  }
  if (problems.length > 0) return `the storage does not enforce the pool (${someOf(problems).slice(0, -1)})`;
  // The labels have room for one such alarm, so any may stand for an abort that the storage has not confirmed.
  const { lateWriter = ownership.unrecordedLateWriter, name } = ownership.config;
  const remedy = `once the storage is well, check the data and run mmpctl set late_writer=none ${name}`;
  return lateWriter && `writes of ${lateWriter.node} may still be under way in the storage (${remedy})`;
}

function dataMembers({ groups }: PoolConfig): ReturnType<typeof membersOf> {
  return membersOf(groups).filter(({ standing, layout }) => standing === 'active' && layout.kind !== 'witness');
}

function unproven(node: string, why: string, ...advice: string[]): MmpError {
  return refusal(
    someOf([
      `nothing proves that ${node} cannot write: ${why}`,
      'It stays evicted, but fence it another way',
      ...advice,
    ]),
  );
}
