// The devices that this node's gates are made of. A glob such as /dev/mapper/* leads to them too. None is a member,
// a read of one that holds its I/O would hang, and to have one open would stand in the way of its pool's export.
import { realpath } from 'node:fs/promises';
import { codeOf } from '../errors.ts';
import { isStillThere } from '../gate/block.ts';
import { readDevices } from '../gate/record.ts';
import { localPools } from '../holder/client.ts';

export async function withoutGateDevices(paths: readonly string[]): Promise<readonly string[]> {
  const gates = new Set(localPools().flatMap(gatePaths));
  if (gates.size === 0) return paths;
  const real = await Promise.all(paths.map((path) => realpath(path).catch(() => path)));
  return paths.filter((_, at) => !gates.has(real[at] ?? ''));
}

function gatePaths(pool: string): string[] {
  try {
    return readDevices(pool).flatMap(({ target, node, loops }) => [
      ...[...loops, ...(node && target?.kind === 'dm' ? [node] : [])].filter(isStillThere).map(({ path }) => path),
      // Without udev this is a device node of its own, and no link.
      ...(target?.kind === 'dm' ? [`/dev/mapper/${target.name}`] : []),
    ]);
  } catch (error) {
    // Another user's pool, whose devices this one cannot open either, or a pool that has just been exported.
    if (codeOf(error) === 'EACCES' || codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}
