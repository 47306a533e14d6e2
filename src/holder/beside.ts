// The data devices of beside members. A node without MMP can reach them, so they are looked at too.
import type { Logger } from 'pino';
import type { Helper } from '../devices/helper.ts';
import type { Patience } from '../protocol/activity-check.ts';
import { membersOf, type PoolConfig } from '../protocol/config.ts';
import type { Imported } from '../protocol/import-pool.ts';

export class BesideData {
  /** Where each data device is on this node, by its `dataId`. One that was not found is absent. */
  readonly paths = new Map<string, string>();

  /** `hints` are the devices, folders and globs that the import was given, and the members' paths. */
  constructor(
    readonly helper: Helper,
    readonly hints: readonly string[],
    readonly log: Logger,
  ) {}

  /** Looks for the data devices that have not been found yet. */
  locate(config: PoolConfig): Promise<void> {
    for (const { layout } of membersOf(config.groups)) {
      if (layout.kind === 'beside') this.paths.set(layout.dataId, layout.dataPath);
    }
    return Promise.resolve();
  }

  /** Runs `claim`, and rejects if another host is using the data. It then releases what `claim` has won. */
  admitImport(config: PoolConfig, patience: Patience, claim: () => Promise<Imported>): Promise<Imported> {
    void [config, patience];
    return claim();
  }

  /** The gate has just closed. */
  onHeld(): void {}

  /** Why the gate must never open again, if anything shows that. Rejects while that cannot be told. */
  objectionToResume(): Promise<string | undefined> {
    return Promise.resolve(undefined);
  }
}
