// ZFS's name-value lists, in the XDR encoding that its labels use. XDR is big-endian on every host.
import { printable } from '../../base/text.ts';
import { FormatError } from '../sector.ts';

/** `true` stands for a flag, and for a value of a type that no label field of interest has. */
export type NvValue = true | bigint | string | bigint[] | NvList | NvList[];
export type NvList = Map<string, NvValue>;

const XDR_ENCODING = 1;
const MAX_DEPTH = 16;
const TYPE = { uint64: 8, string: 9, uint64Array: 16, list: 19, listArray: 20 } as const;

/** Every step consumes input, so time and memory are linear in its length. Throws a FormatError. */
export function decodeNvList(bytes: Buffer): NvList {
  if (bytes[0] !== XDR_ENCODING) throw malformed('it is not in XDR');
  return readList(new Cursor(bytes.subarray(4)), 0);
}

export function numberIn(list: NvList, name: string): bigint | undefined {
  const value = list.get(name);
  return typeof value === 'bigint' ? value : undefined;
}

export function textIn(list: NvList, name: string): string | undefined {
  const value = list.get(name);
  return typeof value === 'string' ? printable(value.slice(0, 256)) : undefined;
}

export function listIn(list: NvList, name: string): NvList | undefined {
  const value = list.get(name);
  return value instanceof Map ? value : undefined;
}

export function arrayIn(list: NvList, name: string): (bigint | NvList)[] {
  const value = list.get(name);
  return Array.isArray(value) ? value : [];
}

function readList(cursor: Cursor, depth: number): NvList {
  if (depth > MAX_DEPTH) throw malformed(`it is nested more than ${MAX_DEPTH} deep`);
  const list: NvList = new Map();
  cursor.take(8); // Version and flags.
  for (;;) {
    const pairBytes = cursor.word();
    cursor.take(4); // The pair's size in memory.
    if (pairBytes === 0) return list;
    const pair = new Cursor(cursor.take(pairBytes - 8));
    list.set(pair.text(), readValue(pair, depth));
  }
}

function readValue(pair: Cursor, depth: number): NvValue {
  const [type, count] = [pair.word(), pair.word()];
  switch (type) {
    case TYPE.uint64:
      return pair.long();
    case TYPE.string:
      return pair.text();
    case TYPE.uint64Array:
      return count === 0 ? [] : repeat(pair.word(), () => pair.long());
    case TYPE.list:
      return readList(pair, depth + 1);
    case TYPE.listArray:
      return repeat(count, () => readList(pair, depth + 1));
    default:
      return true;
  }
}

/** Allocates as it reads, so a false count runs into the end of the input first. */
function repeat<T>(count: number, read: () => T): T[] {
  const items: T[] = [];
  while (items.length < count) items.push(read());
  return items;
}

class Cursor {
  private at = 0;

  constructor(private readonly bytes: Buffer) {}

  take(length: number): Buffer {
    if (length < 0 || length > this.bytes.length - this.at) throw malformed('a length points past its end');
    return this.bytes.subarray(this.at, (this.at += length));
  }

  word(): number {
    return this.take(4).readUInt32BE();
  }

  long(): bigint {
    return this.take(8).readBigUInt64BE();
  }

  text(): string {
    const length = this.word();
    return this.take(4 * Math.ceil(length / 4)).toString('utf8', 0, length);
  }
}

function malformed(problem: string): FormatError {
  return new FormatError(`a ZFS label is malformed: ${problem}`);
}
