// Winning a lapsed lease back. Any importer must have claimed one device of each set that renews. So if such a set is
// intact, nobody has owned the pool since, and claiming that set again shuts out whoever is about to.
//
// A few slots of each device are enough for that. If anchors are still there after these have been written, no rival
// has finished its claim, and one that is under way will meet at least one of the new blocks.
import { claim, type Claimable } from './claim.ts';
import { sleepUntil } from './concurrency.ts';
import { examineAll } from './heartbeat.ts';
import type { Guid, Slot } from './ports.ts';
import { renews } from './quorum.ts';
import type { Tenure } from './tenure.ts';
import { POLL_MS } from './timing.ts';
import { someOf } from './words.ts';

/** Tries to resume after every suspension, until the tenure is online again or has ended. */
export function resumeWhenSuspended(tenure: Tenure): void {
  const { clock, random } = tenure.world;
  tenure.listen((event) => {
    if (event.kind === 'suspended') void keepTrying();
  });

  async function keepTrying(): Promise<void> {
    const suspension = tenure.state;
    // Every listener hears of the suspension first, and may end the tenure.
    await Promise.resolve();
    while (tenure.state === suspension) {
      if ((await tryResume(tenure)) !== undefined) await sleepUntil(clock, clock.nowMs() + random.below(2 * POLL_MS));
    }
  }
}

/** Returns why the pool cannot resume now, or undefined if it is online. */
export function tryResume(tenure: Tenure): Promise<string | undefined> {
  return tenure.resumes.take(async () => {
    const suspension = tenure.state;
    const outcome = (): string | undefined => {
      const { state } = tenure;
      if (state.kind === 'online') return undefined;
      return state.kind === 'faulted' ? state.reason : `the pool is ${state.kind}`;
    };
    if (suspension.kind !== 'suspended') return outcome();

    const { quorum } = tenure;
    const { intact, problems } = await examineAll(tenure);
    if (tenure.state !== suspension) return outcome();

    const devices = new Map<Guid, Claimable>();
    let { intervalMs } = tenure;
    for (const [guid, slots] of intact) {
      const device = tenure.held.get(guid);
      const order = device?.resumeSlots(slots) ?? [];
      if (!device) continue;
      if (order.length === 0) {
        problems.push(`${device.disk.path}: too few of its blocks can be read`);
        continue;
      }
      const stillOurs = (after: readonly Slot[]): boolean => device.judge(after, false).kind === 'intact';
      devices.set(guid, { disk: device.disk, slots, partly: { order, stillOurs } });
      intervalMs = Math.min(intervalMs, device.backedIntervalMs(slots));
    }
    if (!renews(quorum, devices.keys())) {
      return someOf(['too few devices prove that nobody else has owned the pool', ...problems]);
    }

    const abandoned = (): boolean => tenure.state !== suspension;
    const enough = (won: ReadonlySet<Guid>): boolean => renews(quorum, won);
    const result = await claim(tenure.signer, devices, { quorum, enough, intervalMs, abandoned });
    if (abandoned()) return outcome();
    if (result.kind === 'collided') return 'another node is claiming the disks';
    if (result.kind !== 'won') return someOf(['cannot write the claim', ...result.problems]);
    if (!result.lease.valid) return 'the holder ran late';

    tenure.enter({ kind: 'online' });
    tenure.adoptLease(result.lease);
    for (const [guid, { slots }] of result.devices) {
      const device = tenure.held.get(guid);
      if (!device) continue;
      device.anchor(slots);
      tenure.note(device, undefined);
    }
    const afterMs = tenure.world.clock.nowMs() - suspension.sinceMs;
    tenure.emit({ kind: 'resumed', untilMs: result.lease.untilMs, afterMs, cause: suspension.cause });
    return undefined;
  });
}
