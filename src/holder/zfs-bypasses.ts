// Which of the disks that OpenZFS has open are past the gate: the pool's own, and any other of a ZFS pool that it guards.
import { printable } from '../base/text.ts';
import { deviceKey, stackOf } from '../linux/device-stack.ts';
import { blockNumbered, isGate } from '../linux/sysfs.ts';
import type { OpenVdev } from '../linux/zpool.ts';
import type { PoolConfig } from '../protocol/config.ts';

/** Why the gate does not stand in front of a member or spare. */
export type Exposure = 'idle spare' | 'offline' | 'claimed' | 'fs gate';

export interface Guard {
  readonly config: Pick<PoolConfig, 'name' | 'properties'>;
  /** The pool's data devices. Like the other devices here, each is a `deviceKey`. */
  readonly gates: ReadonlySet<string | undefined>;
  readonly exposed: ReadonlyMap<string | undefined, Exposure>;
}

/** A finding with its advice for each such disk, by its `deviceKey`. */
export function zfsBypasses(vdevs: readonly OpenVdev[], { config, gates, exposed }: Guard): Map<string, string> {
  const placed = vdevs.flatMap((vdev) => {
    const key = deviceKey(vdev.path);
    return key === undefined ? [] : { ...vdev, key, stack: [...stackOf(key, gates)] };
  });
  const guarded = new Set(placed.filter(({ stack }) => stack.some((key) => gates.has(key))).map(({ pool }) => pool));
  const findings = new Map<string, string>();
  for (const { pool, path, isCache, key, stack } of placed) {
    // A ZFS pool may also have disks of another MMP pool.
    if (stack.some((each) => gates.has(each) || isGate(blockNumbered(each) ?? ''))) continue;
    const own = stack.find((each) => exposed.has(each));
    const isExcused = !guarded.has(pool) || (isCache && config.properties.local_cache === 'on');
    if (own === undefined && isExcused) continue;
    const advice = adviceFor(config.name, own === undefined ? undefined : exposed.get(own), guarded.has(pool));
    findings.set(own ?? key, `${printable(path)} is open in the ZFS pool ${printable(pool)}, past the gate. ${advice}`);
  }
  return findings;
}

function adviceFor(name: string, exposure: Exposure | undefined, isGuarded: boolean): string {
  if (exposure === 'fs gate') return `The fs gate cannot stop ZFS: import ${name} with the dm gate`;
  if (!isGuarded) return `Take it out of that pool, or out of ${name}`;
  const command = exposure === 'claimed' ? `clear ${name}` : `adopt ${name} -d /dev/disk/by-id`;
  return `Export that, run mmpctl ${command}, and import it from /dev/mmp/${name}`;
}
