/** CLOCK_MONOTONIC, which all processes of a node share. Unlike `performance`, it takes no time to load. */
export function monotonicMs(): number {
  return Number(process.hrtime.bigint() / 1_000_000n);
}
