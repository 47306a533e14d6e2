// A holder lives for months, keeps little, and wakes for a few milliseconds at a time. V8's defaults suit none of that.
// These flags are set while it runs. On the command line they would make every start slower, because a code cache fits
// only the flags that it was made with, and that includes the one in Node.js itself.

/** Optimizing the heartbeat costs more processor time and memory than it ever saves. */
export const NO_OPTIMIZER = ['--no-opt', '--no-maglev', '--no-parallel-scavenge'];
/** Only for after the claim, which would spend a fifth of its time in the collector. */
export const SMALL_HEAP = ['--semi-space-growth-factor=1', '--optimize-for-size'];

const inForce = new Set<string>();

export function hasDefaultFlags(): boolean {
  return inForce.size === 0;
}

export async function setFlags(flags: readonly string[]): Promise<void> {
  const fresh = flags.filter((flag) => !inForce.has(flag));
  for (const flag of fresh) inForce.add(flag);
  const { setFlagsFromString } = await import('node:v8');
  for (const flag of fresh) setFlagsFromString(flag);
}
