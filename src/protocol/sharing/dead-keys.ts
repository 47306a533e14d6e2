// In a shared pool every owner has a key, and none preempts another's. Only the holder of the lock does, in this order:
//
//   read the keys -> write a configuration -> read the places -> preempt the keys that no place shows
//
// A node whose key was read and whose place was not has claimed it after that write. It will find that the labels have
// changed, and begin again with a new key. So no owner that opens its gate loses its key.
import { messageOf } from '../../base/errors.ts';
import { groupsAsAsked, type LateWriter, membersOf, type PoolConfig } from '../config.ts';
import { evictionOf } from '../hosts.ts';
import { type Imported, lacksMember, recordMissing } from '../import-pool.ts';
import type { NodeIdentity } from '../ports.ts';
import { commit } from '../reconfigure.ts';
import { isKeyOf } from '../reservation/keys.ts';
import type { Key } from '../reservation/ports.ts';
import { surveyPlaces } from './survey.ts';

/** The ownership of the twelve slots, and the reservations that have this node's key. */
export type Lock = Pick<Imported, 'ownership' | 'reservations'>;

export interface Preemption {
  readonly edit?: (config: PoolConfig) => PoolConfig;
  readonly onRecorded?: () => void;
  /** The places that the caller has taken, so that what is left in them counts for nothing. */
  readonly vacated?: readonly number[];
  /** An owner that may have writes under way. The labels say so until the storage confirms that it has aborted them. */
  readonly writer?: Pick<NodeIdentity, 'node' | 'cluster'>;
}

/** The caller has the turn for a change. Returns what went wrong on the LUNs that the pool is to go on with. */
export async function commitAndPreempt({ ownership, reservations }: Lock, preemption: Preemption): Promise<string[]> {
  const { edit = (config) => config, vacated = [], writer } = preemption;
  const { world, held } = ownership;
  const next = edit(ownership.config);
  const members = membersOf(groupsAsAsked(next));
  const inUse = members.filter(({ standing, layout }) => standing === 'active' && layout.kind !== 'witness');
  const problems = inUse.flatMap(({ guid, path }) =>
    reservations.key && !held.has(guid) ? `${path} is out of reach` : [],
  );
  const reads = reservations.guardsFor(inUse.flatMap(({ guid }) => (held.has(guid) ? guid : []))).map(async (guard) => {
    const note = (error: unknown): Key[] => {
      problems.push(`${guard.registration.lun.name}: ${messageOf(error)}`);
      return [];
    };
    return { guard, note, keys: await guard.otherKeys().catch(note) };
  });
  const luns = (await Promise.all(reads)).filter(({ keys }) => keys.length > 0);

  const alarm: LateWriter | undefined =
    writer && luns.length > 0 && !next.lateWriter
      ? { node: writer.node, cluster: writer.cluster, seenWallMs: world.clock.wallMs(), isUnconfirmed: true }
      : undefined;
  await commit(ownership, alarm ? { ...next, lateWriter: alarm } : next);
  preemption.onRecorded?.();
  if (luns.length === 0) return problems;

  const { places } = await surveyPlaces(world, ownership.disks, ownership.config);
  // A disk that was out of reach still shows owners that have lost their places since.
  const traces = places.flatMap(({ index, traces, latest }) =>
    vacated.includes(index)
      ? []
      : traces.filter(({ epoch }) => latest?.kind === 'claim' || epoch >= (latest?.epoch ?? 0)),
  );
  const isDead = (key: Key): boolean =>
    !traces.some(({ openId, node }) => isKeyOf(key, openId) && !evictionOf(next, node));
  ownership.writeDeadlineMs();
  const earlierProblems = problems.length;
  await Promise.all(luns.map(({ guard, keys, note }) => guard.remove(keys.filter(isDead)).catch(note)));
  // A LUN that was not asked still has its keys, so whoever comes next can abort the writes there.
  if (alarm && problems.length === earlierProblems)
    await commit(ownership, { ...ownership.config, lateWriter: undefined });
  return problems;
}

/** A step that removes keys fails if a member is out of reach. The pool then does without that, and the step is repeated. */
export async function withoutMissing<T>({ ownership, reservations }: Lock, step: () => Promise<T>): Promise<T> {
  try {
    return await step();
  } catch (error) {
    if (!reservations.key || !ownership.leased || !lacksMember(ownership)) throw error;
    await recordMissing(ownership);
    return step();
  }
}
