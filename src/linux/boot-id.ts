import { existsSync, readFileSync } from 'node:fs';

const TIME_OFFSETS = '/proc/self/timens_offsets';

export function bootId(): string {
  return readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
}

/** Equal for two processes only if their boot clocks are one and the same. */
export function clockId(): string {
  const offsets = existsSync(TIME_OFFSETS) ? readFileSync(TIME_OFFSETS, 'latin1') : '';
  return `${bootId()} ${offsets.replace(/\s+/g, ' ').trim()}`;
}
