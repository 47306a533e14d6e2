// Winning a lapsed lease back. Any importer must have claimed one device of each set that renews. So if such a set is
// intact, nobody has owned the pool since, and claiming that set again shuts out whoever is about to.
//
// A few slots of each device are enough for that. If anchors are still there after these have been written, no rival
// has finished its claim, and one that is under way will meet at least one of the new blocks.
import { sleepUntil } from '../base/concurrency.ts';
import { claim, type Claimable, disksOf } from './claim.ts';
import { examineAll } from './heartbeat.ts';
import { Lease } from './lease.ts';
import type { Ownership } from './ownership.ts';
import type { Guid, Slot } from './ports.ts';
import { renews } from './quorum.ts';
import { POLL_MS } from './timing.ts';
import { someOf } from './words.ts';

/** Tries to resume after every suspension, until the pool is online again or the ownership has ended. */
export function resumeWhenSuspended(ownership: Ownership): void {
  const { clock, random } = ownership.world;
  ownership.listen((event) => {
    if (event.kind === 'suspended') void keepTrying();
  });

  async function keepTrying(): Promise<void> {
    const suspension = ownership.state;
    // Every listener hears of the suspension first, and may end the ownership.
    await Promise.resolve();
    while (ownership.state === suspension) {
      if ((await tryResume(ownership)) !== undefined)
        await sleepUntil(clock, clock.nowMs() + random.below(2 * POLL_MS));
    }
  }
}

/** Returns why the pool cannot resume now, or undefined if it is online. */
export function tryResume(ownership: Ownership): Promise<string | undefined> {
  return ownership.resumes.take(async () => {
    const suspension = ownership.state;
    const outcome = (): string | undefined => {
      const { state } = ownership;
      if (state.kind === 'online') return undefined;
      return state.kind === 'faulted' ? state.reason : `the pool is ${state.kind}`;
    };
    if (suspension.kind !== 'suspended') return outcome();

    const { quorum } = ownership;
    const { intact, problems } = await examineAll(ownership);
    if (ownership.state !== suspension) return outcome();

    const devices = new Map<Guid, Claimable>();
    let { intervalMs } = ownership;
    for (const [guid, slots] of intact) {
      const device = ownership.held.get(guid);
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

    const abandoned = (): boolean => ownership.state !== suspension;
    const enough = (won: ReadonlySet<Guid>): boolean => renews(quorum, won);
    const result = await ownership.enforcement.whileClaiming(disksOf(devices), () =>
      claim(ownership.blockFactory, devices, { quorum, enough, intervalMs, abandoned }),
    );
    if (abandoned()) return outcome();
    if (result.kind === 'collided') return 'another node is claiming the disks';
    if (result.kind !== 'won') return someOf(['cannot write the claim', ...result.problems]);
    if (!result.lease.valid) return 'the holder ran late';

    ownership.enter({ kind: 'online' });
    ownership.adoptLease(result.lease);
    for (const [guid, { slots, untilMs }] of result.devices) {
      const device = ownership.held.get(guid);
      if (!device) continue;
      device.anchor(slots);
      device.lease = new Lease(ownership.world.clock, untilMs);
      ownership.note(device, undefined);
    }
    ownership.emit({ kind: 'member-leases', shortened: false });
    const afterMs = ownership.world.clock.nowMs() - suspension.sinceMs;
    ownership.emit({ kind: 'resumed', untilMs: result.lease.untilMs, afterMs, cause: suspension.cause });
    return undefined;
  });
}
