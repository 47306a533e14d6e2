// Plays a takeover on one LUN, with two paths of this node in the parts of two nodes.
import { messageOf } from '../../base/errors.ts';
import { bootClock } from '../../linux/boot-clock.ts';
import { ioDeadlineMs } from '../../linux/helper.ts';
import { foreignKeysOn } from '../../protocol/reservation/keys.ts';
import type { Key, Lun, LunPath } from '../../protocol/reservation/ports.ts';
import { isUnsupported, Registration, unlessConflict } from '../../protocol/reservation/registration.ts';
import { isConflict } from '../../protocol/words.ts';
import { readKeysOf } from './lun-keys.ts';

export interface Verdict {
  readonly result: 'passed' | 'failed' | 'untested';
  /** Unless it has passed. */
  readonly reason?: string;
}

export interface Trial {
  readonly lun: Lun;
  /** Of the node that loses the LUN, and of the one that takes it over. */
  readonly keys: readonly [Key, Key];
  /** The pool's, if it has reservations. */
  readonly tag?: string;
  /** For the next command or write. Throws once the pool is no longer held. */
  readonly deadlineMs: () => number;
  /** A write that changes nothing if it lands. */
  readonly write: (path: LunPath, deadlineMs: number) => Promise<void>;
}

/** The storage has done what it must not. Any other error only leaves the question open. */
class Misbehaviour extends Error {}

/** Nothing else may write to the LUN meanwhile. It never rejects. */
export async function tryTakeover(trial: Trial): Promise<Verdict> {
  const { lun, tag } = trial;
  const { state, error } = await readKeysOf(lun);
  if (error !== undefined) return untested(`its keys cannot be read: ${error}`);
  if (!state) return { result: 'failed', reason: 'the storage has no persistent reservations' };
  if (state.keys.length > 0) {
    return untested(
      foreignKeysOn(state, tag) ?? 'it still has a key of this pool. Run mmpctl reservations --clear POOL',
    );
  }
  const verdict = await play(trial).catch((cause): Verdict => {
    return { result: cause instanceof Misbehaviour ? 'failed' : 'untested', reason: messageOf(cause) };
  });
  const leftover = await removeKeys(trial).catch(messageOf);
  if (leftover === undefined) return verdict;
  const problem = `a key of the test may be left on it: ${leftover}. Run mmpctl reservations --clear POOL`;
  return { result: 'failed', reason: verdict.reason ? `${verdict.reason}. Also, ${problem}` : problem };
}

export function untested(reason: string): Verdict {
  return { result: 'untested', reason };
}

async function play(trial: Trial): Promise<Verdict> {
  const { lun, keys, deadlineMs } = trial;
  const [oldKey, newKey] = keys;
  lun.assertNoOtherWriter();
  const [first, ...others] = await answeringPaths(lun);
  if (!first) return untested('none of its paths answers');

  await accepted('a key', first.register(undefined, oldKey, deadlineMs()));
  await accepted('a reservation', first.reserve(oldKey, deadlineMs()));
  if ((await first.read(deadlineMs())).holder !== oldKey)
    throw new Misbehaviour('the storage does not keep a reservation');
  const second = await pathWithout(oldKey, others, trial);
  if (!second) {
    // A holder that gives its key up ends the reservation, so one initiator can never be outside its own.
    const cause =
      others.length === 0
        ? 'this node has only one working path to it, or NVMe joins its paths'
        : 'the storage takes all paths of this node for one initiator';
    return untested(`${cause}, and the test needs a second one without a key. It did take a key and a reservation`);
  }

  if (await lands(second, trial))
    throw new Misbehaviour(`the storage took a write through ${second.name}, which had no key`);
  await accepted('a second key', second.register(undefined, newKey, deadlineMs()));
  if (!(await lands(second, trial)))
    throw new Misbehaviour(`the storage refused a write through ${second.name}, which had a key`);

  await accepted('a preemption with abort', second.preempt(newKey, oldKey, true, deadlineMs()));
  const state = await first.read(deadlineMs());
  if (state.holder !== newKey || state.keys.includes(oldKey)) {
    throw new Misbehaviour('the storage accepted a preemption, and did not carry it out');
  }
  if (await lands(first, trial))
    throw new Misbehaviour(`the storage took a write through ${first.name} after its key was preempted`);
  return { result: 'passed' };
}

async function answeringPaths(lun: Lun): Promise<LunPath[]> {
  const paths = lun.paths();
  const answers = await Promise.allSettled(paths.map((path) => path.read(ioDeadlineMs())));
  return paths.filter((_, at) => answers[at]?.status === 'fulfilled');
}

/** To replace a key with itself changes nothing, and is refused on a path that does not have it. */
async function pathWithout(key: Key, paths: readonly LunPath[], { deadlineMs }: Trial): Promise<LunPath | undefined> {
  for (const path of paths) if (!(await succeeds(path.register(key, key, deadlineMs())))) return path;
  return undefined;
}

async function accepted(what: string, command: Promise<void>): Promise<void> {
  try {
    await command;
  } catch (error) {
    if (isConflict(error) || isUnsupported(error)) throw new Misbehaviour(`the storage does not accept ${what}`);
    throw new Error(`the command for ${what} failed: ${messageOf(error)}`, { cause: error });
  }
}

/** Only a reservation conflict counts as a refusal. */
function lands(path: LunPath, { write, deadlineMs }: Trial): Promise<boolean> {
  return succeeds(write(path, deadlineMs())).catch((error) => {
    throw new Error(`the write through ${path.name} failed for another cause: ${messageOf(error)}`, { cause: error });
  });
}

async function succeeds(command: Promise<void>): Promise<boolean> {
  try {
    await command;
    return true;
  } catch (error) {
    unlessConflict(error);
    return false;
  }
}

/** It needs no lease, since it touches only the two keys of the trial. Rejects unless they are seen to be gone. */
async function removeKeys({ lun, keys }: Trial): Promise<undefined> {
  const [oldKey, newKey] = keys;
  const registration = new Registration(bootClock, lun, oldKey);
  const isLeft = async (): Promise<boolean> => (await registration.read()).keys.some((key) => keys.includes(key));
  const unregister = async (path: LunPath): Promise<void> => {
    for (const key of keys) await path.register(key, undefined, ioDeadlineMs()).catch(unlessConflict);
  };
  await Promise.allSettled(lun.paths().map(unregister));
  if (await isLeft()) {
    // A path has gone with its key, which only a preemption through another path removes.
    await registration.register(await registration.lacking(), []);
    try {
      if ((await registration.read()).keys.includes(newKey)) await registration.preempt(newKey);
    } finally {
      await registration.withdraw('release');
    }
    if (await isLeft()) throw new Error('the storage has not removed it');
  }
  const overdue = lun.paths().find(({ isOverdue }) => isOverdue);
  if (overdue) throw new Error(`a command on ${overdue.name} has had no answer`);
  return undefined;
}
