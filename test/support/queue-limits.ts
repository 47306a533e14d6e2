// What the kernel tells the layer above about a block device's sizes, discards and flushes.
const LIMITS = `logical_block_size physical_block_size minimum_io_size optimal_io_size max_hw_sectors_kb max_sectors_kb
  max_segments max_segment_size discard_granularity discard_max_bytes write_zeroes_max_bytes write_cache rotational`;

/** Prints a line NAME:VALUE for each. */
export const queueLimitsCommand = (device: string): string =>
  `cd /sys/class/block/$(basename $(realpath ${device}))/queue && grep . ${LIMITS.split(/\s+/).join(' ')}`;
