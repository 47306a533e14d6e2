// One key on the paths of one LUN. It sends the commands, and does not know when they are safe: see lun-guard.ts.
import { gather } from '../../base/concurrency.ts';
import { codeOf, messageOf } from '../../base/errors.ts';
import type { Clock } from '../ports.ts';
import { ABORT_TIMEOUT_MS, IO_TIMEOUT_MS, STRAGGLER_MS } from '../timing.ts';
import { isConflict } from '../words.ts';
import { holdersOf } from './keys.ts';
import type { Key, Lun, LunPath, LunState } from './ports.ts';

/** How long a silent path may take once another has answered. */
const PATH_GRACE_MS = 2000;
/** A path can lose its key unseen, as when a guest migrates. Asking makes the array store its keys, so it is rare. */
const CONFIRM_EVERY_MS = 30_000;
/** Each try holds the data for a moment, so a path that fails this many in a row gets a rest, which then doubles. */
const TRIES_IN_A_ROW = 3;
const FIRST_REST_MS = 500;

/**
 * The commands that may still land, whichever attempt has sent them. A late one could let an old owner write, preempt
 * the new one, or end a reservation that has been made since.
 */
const unanswered = new WeakMap<Lun, Set<{ readonly path: LunPath; hasTimedOut: boolean }>>();

/** The keys that any attempt has found on this node's own paths. */
const replacedOn = new WeakMap<Lun, readonly Key[]>();

export const NEEDS_DM_GATE =
  'a path has no key, and only the dm gate can hold I/O while it gets one. Export and import the pool';

export function isUnsupported(error: unknown): boolean {
  return codeOf(error) === 'EOPNOTSUPP';
}

export class Registration {
  /** Whether the key may be on the LUN. */
  isMade = false;
  private failures = new WeakMap<LunPath, { readonly count: number; readonly atMs: number; readonly why: string }>();
  /** When each path was last found to have the key, or one of other software. */
  private confirmedAtMs = new WeakMap<LunPath, number>();
  /** The paths that seem to have the key of other software. They write with that, but cannot send our commands. */
  private readonly foreign = new WeakSet<LunPath>();
  private lastToAnswer: LunPath | undefined;

  constructor(
    private readonly clock: Clock,
    readonly lun: Lun,
    readonly key: Key,
  ) {}

  /** Whether a path has not answered since it appeared. Multipath may begin to use it at any moment. */
  get hasUnreachedPath(): boolean {
    return this.lun.paths().some((path) => !this.confirmedAtMs.has(path) && !this.isResting(path));
  }

  get replaced(): readonly Key[] {
    return replacedOn.get(this.lun) ?? [];
  }

  /** Names a path that answers, but keeps failing to take the key. */
  get pathProblem(): string | undefined {
    for (const path of this.lun.paths()) {
      const failure = this.failures.get(path);
      if (failure && failure.count >= TRIES_IN_A_ROW) return `its path ${path.name} takes no key: ${failure.why}`;
    }
    return undefined;
  }

  /** Asks the path that answered last, and the others too if that one fails or is slow. */
  async read(): Promise<LunState> {
    const paths = this.lun.paths();
    const first = paths.find((path) => path === this.lastToAnswer) ?? paths[0];
    if (!first) throw new Error('it has no path');
    const ask = async (path: LunPath): Promise<[LunPath, LunState]> => [path, await path.read(this.deadlineMs())];
    const answer = ask(first);
    const isPrompt = await new Promise<boolean>((resolve) => {
      const cancel = this.clock.at(this.clock.nowMs() + STRAGGLER_MS, () => resolve(false));
      void Promise.allSettled([answer]).then(([{ status }]) => {
        cancel();
        resolve(status === 'fulfilled');
      });
    });
    const others = isPrompt ? [] : paths.filter((path) => path !== first).map(ask);
    const [path, state] = await Promise.any([answer, ...others]).catch(({ errors }: AggregateError) => {
      throw errors.find(isUnsupported) ?? errors[0];
    });
    this.lastToAnswer = path;
    return state;
  }

  /** Has every path asked again. */
  doubt(): void {
    this.failures = new WeakMap();
    for (const path of this.lun.paths()) if (this.confirmedAtMs.has(path)) this.confirmedAtMs.set(path, -Infinity);
  }

  /** The paths that answer, and do not have the key. It changes nothing. */
  async lacking(state?: LunState): Promise<LunPath[]> {
    const { clock, key } = this;
    const isAbsent = state !== undefined && !state.keys.includes(key);
    if (isAbsent) this.confirmedAtMs = new WeakMap();
    else if (state) this.isMade = true;
    const paths = this.lun.paths().filter((path) => isAbsent || !this.isResting(path));
    const due = paths.filter((path) => clock.nowMs() - (this.confirmedAtMs.get(path) ?? -Infinity) > CONFIRM_EVERY_MS);
    const lacking: LunPath[] = [];
    let hasAnswer = due.length < paths.length;
    const questions = due.map(async (path) => {
      try {
        // The kernel logs every conflict, so a read does where the answer is known.
        if (isAbsent) await path.read(this.deadlineMs());
        else await path.register(key, key, this.deadlineMs());
        if (isAbsent) lacking.push(path);
        else this.confirm(path);
      } catch (error) {
        if (!isConflict(error)) return;
        this.confirmedAtMs.delete(path);
        lacking.push(path);
      }
      hasAnswer = true;
    });
    await this.untilEnough(questions, () => hasAnswer);
    return [...lacking];
  }

  /** A key is replaced only if it is one of `replaceable`. Rejects if no path takes it. */
  async register(paths: readonly LunPath[], replaceable: readonly Key[]): Promise<void> {
    this.assertAnswered();
    this.lun.assertNoOtherWriter();
    this.isMade = true;
    const results = await Promise.allSettled(paths.map((path) => this.registerOn(path, replaceable)));
    const failure = results.find((result) => result.status === 'rejected');
    if (failure && !this.lun.paths().some((path) => this.confirmedAtMs.has(path))) throw failure.reason;
  }

  /** Throws while a command that changes the keys has had no answer. */
  assertAnswered(): void {
    const path = this.awaitedPath();
    if (path) throw new Error(`a reservation command on ${path.name} has had no answer`);
  }

  reserve(): Promise<void> {
    const path = this.registeredPath();
    return this.awaiting(path, path.reserve(this.key, this.deadlineMs()));
  }

  preempt(victim: Key): Promise<void> {
    const path = this.registeredPath();
    return this.awaiting(path, path.preempt(this.key, victim, true, this.clock.nowMs() + ABORT_TIMEOUT_MS));
  }

  /**
   * Removes the key from every path, also from those that are down or gone. If it holds the reservation, that ends.
   * Where all paths that have the key are gone, this has to register, and so it rejects unless the data is closed.
   */
  async withdraw(ifHolder: 'release' | 'stay', isSealed = true): Promise<void> {
    const { key } = this;
    const state = await this.read();
    const holders = holdersOf(state);
    if (ifHolder === 'stay' && holders.length > 0 && holders.every((holder) => holder === key)) return;
    if (state.keys.includes(key)) {
      // While the reservation stands, a path that has lost its key would fail the heartbeats.
      if (state.holder === key) await this.onEveryPath((path) => path.release(key, this.deadlineMs()));
      const last = this.lastToAnswer ?? this.registeredPath();
      await this.onEveryPath(async (path) => {
        if (path !== last) await path.register(key, undefined, this.deadlineMs());
      });
      if (!(await this.removeThrough(last)) && ifHolder === 'release') {
        if (!isSealed) throw new Error(NEEDS_DM_GATE);
        // Only a path that has the key can take it from those that are gone.
        await this.register([last], []);
        await this.removeThrough(last);
      }
    }
    this.confirmedAtMs = new WeakMap();
    // A late registration would bring the key back.
    this.isMade = this.awaitedPath() !== undefined;
  }

  /** Returns false if the path is refused, because it does not have the key. */
  private async removeThrough(path: LunPath): Promise<boolean> {
    const { key } = this;
    const count = (await this.read()).keys.filter((each) => each === key).length;
    try {
      if (count > 1) await this.awaiting(path, path.preempt(key, key, false, this.deadlineMs()));
      if (count > 0) await this.awaiting(path, path.register(key, undefined, this.deadlineMs()));
      return true;
    } catch (error) {
      unlessConflict(error);
      return false;
    }
  }

  private async registerOn(path: LunPath, replaceable: readonly Key[]): Promise<void> {
    this.foreign.delete(path);
    let isTaken = false;
    for (const from of [undefined, ...replaceable]) {
      try {
        await this.awaiting(path, path.register(from, this.key, this.deadlineMs()));
        if (from) replacedOn.set(this.lun, [...this.replaced, from]);
        isTaken = true;
        break;
      } catch (error) {
        if (isConflict(error)) continue;
        const count = (this.failures.get(path)?.count ?? 0) + 1;
        this.failures.set(path, { count, atMs: this.clock.nowMs(), why: messageOf(error) });
        throw error;
      }
    }
    if (!isTaken) this.foreign.add(path);
    this.confirm(path);
    this.lastToAnswer = path;
  }

  private confirm(path: LunPath): void {
    this.confirmedAtMs.set(path, this.clock.nowMs());
    this.failures.delete(path);
  }

  private isResting(path: LunPath): boolean {
    const { count = 0, atMs = 0 } = this.failures.get(path) ?? {};
    const restMs = Math.min(FIRST_REST_MS * 2 ** (count - TRIES_IN_A_ROW), CONFIRM_EVERY_MS);
    if (count < TRIES_IN_A_ROW || this.clock.nowMs() >= atMs + restMs) return false;
    // Without another path, the data has to stay closed anyway.
    return this.lun.paths().some((other) => other !== path && this.confirmedAtMs.has(other));
  }

  private async awaiting(path: LunPath, command: Promise<void>): Promise<void> {
    const sent = { path, hasTimedOut: false };
    const commands = unanswered.get(this.lun) ?? new Set();
    unanswered.set(this.lun, commands.add(sent));
    try {
      await command;
    } catch (error) {
      if (isConflict(error)) this.doubt();
      sent.hasTimedOut = path.isOverdue;
      throw error;
    } finally {
      if (!sent.hasTimedOut) commands.delete(sent);
    }
  }

  private awaitedPath(): LunPath | undefined {
    const commands = unanswered.get(this.lun) ?? new Set();
    for (const sent of commands) if (sent.hasTimedOut && !sent.path.isOverdue) commands.delete(sent);
    return [...commands][0]?.path;
  }

  private registeredPath(): LunPath {
    const confirmed = this.lun.paths().filter((path) => this.confirmedAtMs.has(path));
    const own = confirmed.filter((path) => !this.foreign.has(path));
    const paths = own.length > 0 ? own : confirmed;
    const path = paths.find((each) => each === this.lastToAnswer) ?? paths.find((each) => !each.isOverdue);
    if (!path) throw new Error('no path that answers has the key of this node');
    return path;
  }

  private onEveryPath(send: (path: LunPath) => Promise<void>): Promise<void> {
    const answering = this.lun.paths().filter((path) => !path.isOverdue);
    const sent = answering.map((path) => this.awaiting(path, send(path)).catch(messageOf));
    return this.untilEnough(sent, () => true);
  }

  private untilEnough(tasks: readonly Promise<unknown>[], enough: () => boolean): Promise<void> {
    const ends = [Promise.resolve(), ...tasks.map((task) => task.then(() => undefined))];
    return gather(this.clock, ends, { enough, graceMs: PATH_GRACE_MS });
  }

  private deadlineMs(): number {
    return this.clock.nowMs() + IO_TIMEOUT_MS;
  }
}

export function unlessConflict(error: unknown): void {
  if (!isConflict(error)) throw error;
}

export function unlessUnsupported(error: unknown): undefined {
  if (isUnsupported(error)) return undefined;
  throw error;
}
