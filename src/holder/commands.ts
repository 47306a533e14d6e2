// check, clear and a change of settings, on a pool that is held.
import { sharedRuns, Turns } from '../base/concurrency.ts';
import { MmpError } from '../base/errors.ts';
import { changeInterval, examineAll } from '../protocol/heartbeat.ts';
import { renews } from '../protocol/quorum.ts';
import { tryResume } from '../protocol/resume.ts';
import { someOf } from '../protocol/words.ts';
import { noteInterval } from '../protocol/sharing/lock.ts';
import type { Tunables } from '../settings/request.ts';
import { assertWritable, type HeldPool } from './held-pool.ts';

export class Commands {
  private readonly changes = new Turns();
  /** Callers share a read, so that no number of them can crowd out a beat. */
  readonly check = sharedRuns(() => readAfresh(this.pool));

  constructor(private readonly pool: HeldPool) {}

  clear(keepCounters: boolean): Promise<void> {
    const { pool } = this;
    return this.changes.take(async () => {
      await resume(pool);
      await Promise.all([this.check(), pool.bypasses.look()]);
      void pool.rescan.now();
      if (keepCounters) return;
      for (const { stats } of pool.ownership.held.values()) Object.assign(stats, { readErrors: 0, writeErrors: 0 });
    });
  }

  /**
   * For a command that brings disks back. A pool without a lease looks for them in `specs` too, and resumes if it can.
   * With `isVouchedFor`, the operator says that what has turned up is no copy.
   */
  resumeWith(specs: readonly string[], isVouchedFor: boolean): Promise<void> {
    const { pool } = this;
    return this.changes.take(async () => {
      if (isVouchedFor) await pool.beside.followMoves(true);
      if (pool.ownership.state.kind !== 'suspended' && !pool.gate.state.phase.outage?.expired) return;
      for (const spec of specs) pool.rescan.specs.add(spec);
      await resume(pool, isVouchedFor);
    });
  }

  /** For the agent. `mmpctl set` has the lock of a shared pool already, and notes the interval itself. */
  async reconfigure(tunables: Tunables, resource = this.pool.resource): Promise<void> {
    const { ownership } = this.pool;
    const { intervalMs = ownership.config.intervalMs } = tunables;
    if (intervalMs > ownership.intervalMs) await noteInterval(ownership, intervalMs);
    await this.tune(tunables, resource);
  }

  tune(tunables: Tunables, resource = this.pool.resource): Promise<void> {
    const { ownership, gate, users, log } = this.pool;
    const enforce = (untilMs: number): Promise<void> =>
      gate.send({ kind: 'lease', untilMs, nowMs: ownership.world.clock.nowMs() });
    return this.changes.take(async () => {
      const intervalMs = tunables.intervalMs ?? ownership.config.intervalMs;
      const changed = intervalMs !== ownership.intervalMs;
      if (changed) ownership.writeDeadlineMs();
      // A command of `mmpctl run` has been promised a lease of the present length.
      if (intervalMs < ownership.intervalMs) await users.assertNone();
      await gate.tune({ ...tunables, intervalMs });
      if (changed) await changeInterval(ownership, intervalMs, enforce);
      Object.assign(this.pool, { tunables, resource });
      log.info(`now with failmode ${tunables.failmode} and an interval of ${intervalMs} ms`);
    });
  }
}

async function readAfresh(pool: HeldPool): Promise<void> {
  assertWritable(pool);
  const { intact, problems } = await examineAll(pool.ownership);
  assertWritable(pool);
  if (renews(pool.ownership.quorum, intact.keys())) return;
  throw new MmpError('failed', someOf(['too few devices confirm that this node owns it', ...problems]));
}

/** Resumes now, if the disks prove that nobody else has owned the pool. */
async function resume({ ownership, gate, returned }: HeldPool, isVouchedFor = false): Promise<void> {
  const unusable = await returned.follow(isVouchedFor);
  if (gate.state.exporting) throw new MmpError('failed', 'it is being exported.');
  const onlyTimedOut = (): boolean => gate.state.phase.outage?.expired ?? false;
  const before = ownership.state;
  const { outage } = gate.state.phase;
  const pardoned = before.kind === 'faulted' && outage?.expired;
  if (pardoned) ownership.enter({ kind: 'suspended', sinceMs: outage.sinceMs, cause: outage.cause });
  const obstacle = await tryResume(ownership);
  if (pardoned && ownership.state.kind === 'suspended' && onlyTimedOut()) ownership.enter(before);
  await gate.opening;
  if (gate.writable) return;
  const { state } = ownership;
  if (state.kind !== 'faulted' || onlyTimedOut()) {
    throw new MmpError('failed', unusable ?? obstacle ?? 'the gate does not open. See mmpctl history.');
  }
  throw new MmpError(state.rival ? 'busy' : 'failed', `${state.reason}. It cannot resume: export it.`);
}
