// A virtual machine that is paused wakes with clocks that stood still, and so with a lease that only looks valid.
// Nothing in the guest is sure to notice the pause, so while data is being written the disks are asked more often.
import { bootClock } from '../linux/boot-clock.ts';
import { mayBeVirtual } from '../linux/virtual-machine.ts';
import type { HeldDevice } from '../protocol/held-device.ts';
import { spotCheck } from '../protocol/spot-check.ts';
import type { HeldPool } from './held-pool.ts';

const CHECKS_PER_BEAT = 16;
const SHORTEST_PAUSE_MS = 100;
/** File systems write in bursts, and these are up to half a minute apart. */
const BUSY_FOR_MS = 60_000;

export function watchForPauses({ ownership, gate }: HeldPool): void {
  const asked = new Set<HeldDevice>();
  let timer: NodeJS.Timeout | undefined;
  let turn = 0;

  const isNeeded = (): boolean => gate.writable && bootClock.nowMs() - gate.writes.lastSeenMs < BUSY_FOR_MS;

  function arm(): void {
    const pauseMs = Math.max(SHORTEST_PAUSE_MS, ownership.intervalMs / CHECKS_PER_BEAT);
    timer ??= isNeeded() && mayBeVirtual() ? setTimeout(check, pauseMs).unref() : undefined;
  }

  function check(): void {
    timer = undefined;
    if (!isNeeded()) return;
    arm();
    const idle = [...ownership.held.values()].filter((it) => it.healthy && !it.turns.busy && !asked.has(it));
    const device = idle[turn++ % idle.length];
    if (!device) return;
    asked.add(device);
    void spotCheck(ownership, device).then(() => asked.delete(device));
  }

  ownership.listen(({ kind }) => {
    if (kind === 'beat') arm();
  });
}
