// The disks as a crash of this tree would leave them, after each write that changes a label or all places.
import { copyFileSync } from 'node:fs';
import { vi } from 'vitest';
import { Turns } from '../../src/base/concurrency.ts';
import { LabelledDisk } from '../../src/disks/labelled-disk.ts';
import { runOperation } from '../../src/operations/lifecycle/run.ts';
import type { Scope } from '../support/scope.ts';

export interface CrashPoint {
  readonly what: string;
  /** Whether that write was the first of a configuration to its disk. The others only add copies. */
  readonly isFirstCopy: boolean;
  readonly disks: readonly string[];
}

/** The writes are caught on the class, so one operation runs at a time. */
const recordings = new Turns();

/** Sets a property of the exported pool `tank`, in this process. */
export function crashPointsOfSet(
  scope: Scope,
  disks: string[],
  property: string,
  value: string,
): Promise<CrashPoint[]> {
  return recordings.take(async () => {
    const points: CrashPoint[] = [];
    const writes = new Turns();
    const record = (disk: LabelledDisk, what: string, isFirstCopy: boolean, write: () => Promise<void>) =>
      writes.take(async () => {
        await write();
        const where = `write ${points.length + 1}, of ${what} on disk ${disks.indexOf(disk.path)}`;
        points.push({ what: where, isFirstCopy, disks: copiesOf(scope, disks) });
      });
    const { prototype } = LabelledDisk;
    const { writeLabel, writePlaces } = prototype;
    prototype.writeLabel = function (copy, ...rest) {
      return record(this, `label ${copy}`, copy === 0, () => writeLabel.call(this, copy, ...rest));
    };
    prototype.writePlaces = function (...args) {
      return record(this, 'the places', false, () => writePlaces.apply(this, args));
    };
    vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
    vi.stubEnv('MMP_CLUSTER_NAME', 'compat');
    try {
      await runOperation({ pool: 'tank', devices: disks }, { kind: 'set', property, value });
    } finally {
      Object.assign(prototype, { writeLabel, writePlaces });
      vi.unstubAllEnvs();
    }
    return points;
  });
}

export function copiesOf(scope: Scope, disks: readonly string[]): string[] {
  return disks.map((disk) => {
    const copy = scope.path('copy');
    copyFileSync(disk, copy);
    return copy;
  });
}
