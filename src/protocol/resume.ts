// Winning a lapsed lease back. Any importer must have claimed one device of each set that renews. So if such a set is
// intact, nobody has owned the pool since, and claiming that set again shuts out whoever is about to.
import { claim, type Claimable } from './claim.ts';
import { sleepUntil } from './concurrency.ts';
import { examineAll } from './heartbeat.ts';
import type { Guid } from './ports.ts';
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
    if (!renews(quorum, intact.keys())) {
      return someOf(['too few devices prove that nobody else has owned the pool', ...problems]);
    }

    const devices = new Map<Guid, Claimable>();
    for (const [guid, slots] of intact) {
      const disk = tenure.held.get(guid)?.disk;
      if (disk) devices.set(guid, { disk, slots });
    }
    const abandoned = (): boolean => tenure.state !== suspension;
    const result = await claim(tenure.signer, devices, { quorum, enough: (won) => renews(quorum, won), abandoned });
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
