// Node has no CRC-32C, and has CRC-32 only from 20.15 on.

/** The reflected CRC of a polynomial, without the inversions at either end, which formats disagree on. */
function crcWith(polynomial: number): (seed: number, bytes: Buffer) => number {
  let made: Uint32Array | undefined;
  return (seed, bytes) => {
    // Most imports never need it.
    const table = (made ??= tableOf(polynomial));
    return bytes.reduce((crc, byte) => (crc >>> 8) ^ (table[(crc ^ byte) & 0xff] ?? 0), seed) >>> 0;
  };
}

function tableOf(polynomial: number): Uint32Array {
  return Uint32Array.from({ length: 256 }, (_, byte) => {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? polynomial : 0);
    return crc;
  });
}

export const crc32 = crcWith(0xedb88320);
export const crc32c = crcWith(0x82f63b78);
