// Picks the gate, before anything is claimed.
import type { Logger } from 'pino';
import type { Helper } from '../devices/helper.ts';
import { MmpError } from '../errors.ts';
import type { Guard, GuardEvents, GuardSettings } from './guard-types.ts';

export interface GuardContext {
  readonly helper: Helper;
  readonly log: Logger;
  readonly events: GuardEvents;
}

/** `paths` are the devices or files that hold the pool's data. Rejects settings that this node cannot honour. */
export function prepareGuard(settings: GuardSettings, paths: readonly string[], context: GuardContext): Promise<Guard> {
  void [paths, context];
  if (settings.gate !== 'none' || settings.watchdog) {
    return Promise.reject(new MmpError('not-installed', 'this release has only --gate none, and no watchdog.'));
  }
  const done = (): Promise<void> => Promise.resolve();
  return Promise.resolve({
    canResume: true,
    status: () => ({ kind: 'none', position: 'none', limits: ['It stops no writes.'] }),
    dataPath: () => undefined,
    open: done,
    setDeadline: done,
    hold: done,
    fail: done,
    pardon: () => undefined,
    setMembers: done,
    reconfigure: done,
    remove: done,
  });
}
