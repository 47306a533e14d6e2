// The two ways in which ZFS compresses its own metadata. Each throws a FormatError or a RangeError for a bad input.
import { FormatError } from '../sector.ts';

/** A block of LZ4, behind its length as a big-endian word. */
export function expandLz4(block: Buffer, length: number): Buffer {
  const input = block.subarray(4, 4 + block.readUInt32BE());
  const output = Buffer.alloc(length);
  let [from, to] = [0, 0];
  const runLength = (nibble: number): number => {
    let run = nibble;
    for (let more = nibble === 15; more; more = input[from - 1] === 255) run += input.readUInt8(from++);
    return run;
  };
  while (from < input.length) {
    const token = input.readUInt8(from++);
    const literals = runLength(token >> 4);
    if (input.copy(output, to, from, from + literals) !== literals) throw malformed();
    [from, to] = [from + literals, to + literals];
    if (from === input.length) break;
    const distance = input.readUInt16LE(from);
    from += 2;
    to = repeat(output, to, distance, 4 + runLength(token & 15));
  }
  if (to !== length) throw malformed();
  return output;
}

/** Each flag byte says which of the next eight items are literals, and which repeat earlier output. */
export function expandLzjb(input: Buffer, length: number): Buffer {
  const output = Buffer.alloc(length);
  for (let [from, to] = [0, 0]; to < length;) {
    const flags = input.readUInt8(from++);
    for (let item = 0; item < 8 && to < length; item++) {
      if ((flags >> item) & 1) {
        const word = input.readUInt16BE(from);
        from += 2;
        to = repeat(output, to, word & 1023, Math.min(3 + (word >> 10), length - to));
      } else {
        output[to++] = input.readUInt8(from++);
      }
    }
  }
  return output;
}

/** Returns the new end of the output. */
function repeat(output: Buffer, to: number, distance: number, count: number): number {
  if (distance === 0 || distance > to || to + count > output.length) throw malformed();
  output.fill(Buffer.from(output.subarray(to - distance, to - distance + Math.min(distance, count))), to, to + count);
  return to + count;
}

function malformed(): FormatError {
  return new FormatError('a ZFS block cannot be decompressed');
}
