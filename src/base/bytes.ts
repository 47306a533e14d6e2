/** Little-endian. Every beat writes dozens of these, and a BigInt for each would be a tenth of its cost. */
export function writeU64(bytes: Uint8Array, at: number, value: number): void {
  if (!Number.isInteger(value) || value < 0 || value >= 2 ** 64 || at + 8 > bytes.length) {
    throw new RangeError(`${value} does not fit the eight bytes at ${at}`);
  }
  const low = value >>> 0;
  const high = Math.floor(value / 2 ** 32);
  for (let byte = 0; byte < 4; byte++) {
    bytes[at + byte] = low >>> (8 * byte);
    bytes[at + 4 + byte] = high >>> (8 * byte);
  }
}
