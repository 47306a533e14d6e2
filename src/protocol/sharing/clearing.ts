// The holder of the lock frees places. It takes each as any importer would, so its owner has no lease left and can never
// resume. Then it records that owner, removes its key, and marks the place clean. Nobody else takes a place that is not.
import { messageOf, refusal } from '../../base/errors.ts';
import type { PoolConfig, UncleanOwner } from '../config.ts';
import { nextBeat } from '../heartbeat.ts';
import { briefOwners, claimPool, type Imported, type ImportOptions } from '../import-pool.ts';
import type { MmpBlock } from '../ports.ts';
import { commit } from '../reconfigure.ts';
import { release } from '../release.ts';
import { withUncleanOwner } from '../unclean.ts';
import type { QuietRecord } from '../watch.ts';
import { InUseError, someOf } from '../words.ts';
import { commitAndPreempt, type Lock } from './dead-keys.ts';
import { type Place, surveyPlaces } from './survey.ts';

export interface Clearing extends Pick<
  ImportOptions,
  'awaits' | 'ownerUntilMs' | 'deadlineMs' | 'signal' | 'onProgress' | 'acceptRollback'
> {
  readonly picks: (place: Place) => boolean;
  /** One live owner is enough for the caller to fail, so the others are not waited for. */
  readonly needsAll?: boolean;
  /** The quiet time that has been seen before the lock was taken, by place. */
  readonly credits?: ReadonlyMap<number, QuietRecord>;
}

export interface Cleared {
  /** A beat from each place whose owner lives, and keeps it. */
  readonly live: readonly MmpBlock[];
  readonly taken: readonly Imported[];
}

/** The caller has the turn for a change of configuration. */
export async function clearPlaces(lock: Lock, clearing: Clearing): Promise<Cleared> {
  const { ownership } = lock;
  const { world, config, intervalMs } = ownership;
  const { picks, needsAll, credits, awaits, ownerUntilMs, deadlineMs, onProgress, acceptRollback } = clearing;
  const { places } = await surveyPlaces(world, ownership.disks, config);
  lock.reservations.noteOwners(places.flatMap(({ traces }) => traces));
  const live: MmpBlock[] = [];
  const taken: Imported[] = [];
  const failures: unknown[] = [];
  const isDecided = (): boolean => failures.length > 0 || (needsAll === true && live.length > 0);
  const signal = {
    get aborted() {
      return isDecided() || !ownership.leased || (clearing.signal?.aborted ?? false);
    },
  };
  const isBrief = briefOwners(world);

  const attempts = places.filter(picks).map(async ({ index }) => {
    try {
      // It gets no storage: a node has one key, and that is the lock's.
      const claimed = await claimPool(world, new Map(ownership.disks), config, {
        ...{ ownerUntilMs, deadlineMs, onProgress, acceptRollback },
        role: { place: index, isBrief: true },
        intervalMs,
        credit: credits?.get(index),
        awaits: (beat) => isBrief(beat) || (awaits?.(beat) ?? false),
        ignoresHosts: true,
        ignoresEviction: true,
        signal,
      });
      taken.push(claimed);
    } catch (error) {
      if (error instanceof InUseError) live.push(error.owner);
      else if (!isDecided()) failures.push(error);
    }
  });
  await Promise.all(attempts);
  await free(lock, taken);
  ownership.writeDeadlineMs();
  if (failures.length > 0) throw failures[0];
  return { live, taken };
}

async function free(lock: Lock, taken: readonly Imported[]): Promise<void> {
  const owners = taken.map(({ ownership }) => ownership);
  const ended = taken.flatMap(({ previousOwner }) => previousOwner ?? []);
  const lateWriter = owners.find((owner) => owner.unrecordedLateWriter)?.unrecordedLateWriter;
  const record = (config: PoolConfig): PoolConfig =>
    ended.reduce(withUncleanOwner, lateWriter ? { ...config, lateWriter } : config);
  const onRecorded = (): void => {
    for (const owner of owners) {
      owner.blockFactory.covers = undefined;
      if (owner.unrecordedLateWriter === lateWriter) owner.unrecordedLateWriter = undefined;
    }
  };
  try {
    if (taken.length > 0 && lock.reservations.key) {
      const vacated = owners.flatMap(({ place }) => place ?? []);
      const problems = await commitAndPreempt(lock, { edit: record, onRecorded, vacated, writer: ended[0] });
      if (problems.length > 0) throw refusal(`cannot remove the key of ${namesOf(ended)}. ${someOf(problems)}`);
    } else if (ended.length > 0 || lateWriter) {
      await commit(lock.ownership, record(lock.ownership.config));
      onRecorded();
    }
  } catch (error) {
    // The places stay taken, so the next one to clear them tries again. A last beat says whether there is a record.
    await Promise.all(owners.map((owner) => nextBeat(owner).catch(messageOf)));
    for (const { lease } of owners) lease.revoke();
    throw error;
  } finally {
    await Promise.all(owners.map(release));
  }
}

function namesOf(ended: readonly UncleanOwner[]): string {
  return ended.map(({ node }) => node).join(', ') || 'an earlier owner';
}
