// A moment in which nothing else of this owner writes to a member, and no other node can have it.
import { refusal } from '../../base/errors.ts';
import { examine } from '../heartbeat.ts';
import type { HeldDevice } from '../held-device.ts';
import type { Ownership } from '../ownership.ts';

/** The member's beats wait for `work`, so nothing renews its lease. No write of `work` may start after `deadlineMs`. */
export function withMemberPaused<T>(
  ownership: Ownership,
  device: HeldDevice,
  work: (deadlineMs: number) => Promise<T>,
): Promise<T> {
  const paused = async (): Promise<T> => {
    const { verdict } = await examine(ownership, device);
    const isSound = verdict.kind === 'intact' && device.healthy && !device.frontOnly;
    if (!isSound) throw refusal('it is failing, as mmpctl status shows');
    return work(ownership.labelDeadlineMs(device));
  };
  return ownership.changes.take(() =>
    device.labelTurns.take(() => device.turns.take(() => ownership.resumes.take(paused))),
  );
}
