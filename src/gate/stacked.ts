// Logical volumes and partitions on a gate that has gone. Their own tools cannot remove them, because those first read
// the disk. Left alone they would pass for active, and keep their names from the next import.
import type { DataDevice } from '../control/gate-record.ts';
import { runSystemTool } from '../linux/run-tool.ts';
import { attribute, mappings, numbersBelow } from '../linux/sysfs.ts';

const REMOVE_TIMEOUT_MS = 5000;

/** For gates that take no more I/O. A mapping that is still open goes at its last close. */
export async function removeStacked(devices: Iterable<DataDevice>): Promise<void> {
  const uuids = [...devices].flatMap(({ target }) => target?.uuid ?? []);
  if (uuids.length === 0) return;
  const gates = mappings().filter((block) => uuids.includes(attribute(block, 'dm/uuid') ?? ''));
  const names = whollyOn(gates).flatMap((block) => attribute(block, 'dm/name') ?? []);
  if (names.length === 0) return;
  await runSystemTool('dmsetup', ['remove', '--deferred', '--noudevsync', '--', ...names], REMOVE_TIMEOUT_MS);
}

/** The topmost first. A mapping that also lies on another disk may still work, and is not ours to remove. */
function whollyOn(gates: readonly string[]): string[] {
  const dead = new Set(gates.map((block) => attribute(block, 'dev')));
  const all = mappings().map((block) => ({ block, number: attribute(block, 'dev'), below: numbersBelow(block) }));
  const found: string[] = [];
  for (;;) {
    const layer = all.filter(
      ({ number, below }) => !dead.has(number) && below.length > 0 && below.every((each) => dead.has(each)),
    );
    if (layer.length === 0) return found;
    for (const { number } of layer) dead.add(number);
    found.unshift(...layer.map(({ block }) => block));
  }
}
