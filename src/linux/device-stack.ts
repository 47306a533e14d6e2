// Which devices lie under which, as this node's kernel has them stacked.
import { existsSync, realpathSync, statSync } from 'node:fs';
import type { Mount } from './mounts.ts';
import { attribute, backingOf, blockNumbered, deviceNumber, numbersBelow } from './sysfs.ts';

/** A block device's `MAJOR:MINOR`, or an image file's real path. Undefined for anything else. */
export function deviceKey(path: string): string | undefined {
  const stat = existsSync(path) ? statSync(path, { bigint: true }) : undefined;
  if (stat?.isBlockDevice()) return deviceNumber(stat.rdev);
  return stat?.isFile() ? realpathSync(path) : undefined;
}

/** The devices that I/O to this one reaches, itself included. The walk goes no further than those in `ends`. */
export function stackOf(key: string, ends: ReadonlySet<string | undefined>): Set<string> {
  const stack = new Set([key]);
  for (const upper of stack) if (!ends.has(upper)) for (const lower of directlyBeneath(upper)) stack.add(lower);
  return stack;
}

/** Btrfs gives a number of its own, and names the device. */
export function mountKey({ number, source }: Mount): string {
  return (number.startsWith('0:') && source.startsWith('/dev/') && deviceKey(source)) || number;
}

function directlyBeneath(key: string): string[] {
  const block = key.startsWith('/') ? undefined : blockNumbered(key);
  if (!block) return [];
  const backing = backingOf(block);
  const whole = attribute(block, 'partition') && attribute(block, '../dev');
  return [whole, backing && deviceKey(backing.path), ...numbersBelow(block)].filter((lower) => lower !== undefined);
}
