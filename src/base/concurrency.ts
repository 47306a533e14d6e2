import type { Clock } from './clock.ts';

export function sleepUntil(clock: Clock, timeMs: number): Promise<void> {
  return new Promise((resolve) => clock.at(timeMs, resolve));
}

/**
 * Runs one task a device, side by side, so that a hung device delays nothing. Resolves when all have ended, or
 * `graceMs` after `enough` first holds, or as soon as `decided` holds. The tasks handle their own failures.
 */
export function gather(
  clock: Clock,
  tasks: readonly Promise<void>[],
  until: { readonly enough: () => boolean; readonly graceMs: number; readonly decided?: () => boolean },
): Promise<void> {
  return new Promise((resolve, reject) => {
    let running = tasks.length;
    let cancelGrace: (() => void) | undefined;
    const finish = (): void => {
      running = 0;
      cancelGrace?.();
      resolve();
    };
    const ended = (): void => {
      if (running === 0) return;
      if (--running === 0 || until.decided?.()) finish();
      else if (!cancelGrace && until.enough()) cancelGrace = clock.at(clock.nowMs() + until.graceMs, finish);
    };
    if (running === 0) finish();
    for (const task of tasks) task.then(ended).catch(reject);
  });
}

/** Runs jobs one after another, in the order given. */
export class Turns {
  /** The first one is running. */
  private readonly jobs: (() => void)[] = [];

  get busy(): boolean {
    return this.jobs.length > 0;
  }

  take<T>(job: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const run = (): void => {
        try {
          const result = job();
          result.then(this.next, this.next);
          result.then(resolve, reject);
        } catch (error) {
          Promise.resolve().then(this.next, this.next);
          reject(error instanceof Error ? error : new Error(String(error)));
        }
      };
      if (this.jobs.push(run) === 1) run();
    });
  }

  private readonly next = (): void => {
    this.jobs.shift();
    this.jobs[0]?.();
  };
}

/** Resolves when `work` has, or after `limitMs`. The work goes on. */
export function within(clock: Clock, limitMs: number, work: Promise<unknown>): Promise<void> {
  const limit = Promise.resolve();
  return gather(clock, [limit, work.then(() => undefined)], { enough: () => true, graceMs: limitMs });
}

/** Every caller gets the outcome of a run that began after its call. Those that come during one run share the next. */
export function sharedRuns<T>(run: () => Promise<T>): () => Promise<T> {
  const turns = new Turns();
  let next: Promise<T> | undefined;
  return () => {
    if (!turns.busy) return turns.take(run);
    return (next ??= turns.take(() => {
      next = undefined;
      return run();
    }));
  };
}

/** Lets every task end, so that none outlives what it works on, and then reports the first failure. */
export async function allOf<T>(tasks: readonly Promise<T>[]): Promise<T[]> {
  const failed = (await Promise.allSettled(tasks)).find((result) => result.status === 'rejected');
  if (failed) throw failed.reason;
  return Promise.all(tasks);
}
