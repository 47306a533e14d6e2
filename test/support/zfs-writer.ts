// Writes ZFS labels for what no fixture shows: other byte orders, ashifts, topologies and timings.
import { createHash } from 'node:crypto';
import { statSync } from 'node:fs';
import { writeAt } from './zfs-fixtures.ts';

const KIB = 1024;

/** Numbers and bigints are uint64, objects are lists, and `true` is a flag. */
export function packNvList(list) {
  return Buffer.concat([Buffer.from([1, 1, 0, 0]), packList(list)]);
}

function packList(list) {
  const pairs = Object.entries(list).flatMap(([name, value]) => {
    if (value === undefined) return [];
    const body = Buffer.concat([text(name), ...packValue(value)]);
    return [words(body.length + 8, body.length + 8), body];
  });
  return Buffer.concat([words(0, 1), ...pairs, words(0, 0)]);
}

function packValue(value) {
  if (value === true) return [words(1, 0)];
  if (typeof value === 'string') return [words(9, 1), text(value)];
  if (typeof value !== 'object') return [words(8, 1), long(value)];
  if (!Array.isArray(value)) return [words(19, 1), packList(value)];
  if (typeof value[0] === 'object') return [words(20, value.length), ...value.map(packList)];
  return [words(16, value.length, value.length), ...value.map((each) => long(each))];
}

/** `config` is a list, or its packed bytes. */
export function zfsLabel(offset, config, { uberblocks = [{}], slotBytes = 4 * KIB, bigEndian = false } = {}) {
  const label = Buffer.alloc(256 * KIB);
  const seal = (start, length) => {
    const block = label.subarray(start, start + length);
    long(0x0210da7ab10c7a11n, bigEndian).copy(block, length - 40);
    long(offset + start, bigEndian).copy(block, length - 32);
    const digest = createHash('sha256').update(block).digest();
    (bigEndian ? digest : digest.swap64()).copy(block, length - 32);
  };
  (Buffer.isBuffer(config) ? config : packNvList(config)).copy(label, 16 * KIB);
  seal(16 * KIB, 112 * KIB);
  uberblocks.forEach(({ txg = 1, guidSum = 1, timeS = 1, multihost, root }, slot) => {
    const start = 128 * KIB + slot * slotBytes;
    const put = (at, value) => long(value, bigEndian).copy(label, start + at);
    [0x00bab10c, 5000, txg, guidSum, timeS].forEach((value, field) => put(8 * field, value));
    root?.copy(label, start + 40);
    put(176, 0xa11cea11);
    if (multihost) {
      const { intervalMs, failIntervals, seq = 0 } = multihost;
      put(184, intervalMs * 1e6);
      put(192, 7n | (BigInt(intervalMs) << 8n) | (BigInt(seq) << 32n) | (BigInt(failIntervals) << 48n));
    }
    seal(start, slotBytes);
  });
  return label;
}

/** All four labels, on an image or on the given part of it. */
export function writeZfsLabels(
  image,
  config,
  options = {},
  { offset, length } = { offset: 0, length: statSync(image).size },
) {
  for (const at of [0, 256 * KIB, length - 512 * KIB, length - 256 * KIB]) {
    writeAt(image, offset + at, zfsLabel(at, config, options));
  }
}

/** A pool of one disk that `hostname` has imported, with a heartbeat every 100 ms unless `multihost` says otherwise. */
export function writeImported(image, { hostname = 'stranger', state = 0, ...uberblock } = {}) {
  const config = { name: 'tank', state, pool_guid: 1, guid: 2, txg: 1, hostname, vdev_tree: { type: 'disk', guid: 2 } };
  const defaults = { timeS: Math.floor(Date.now() / 1000), multihost: { intervalMs: 100, failIntervals: 5 } };
  writeZfsLabels(image, config, { uberblocks: [{ ...defaults, ...uberblock }] });
}

function words(...values) {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, at) => bytes.writeUInt32BE(value, 4 * at));
  return bytes;
}

function long(value, bigEndian = true) {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(BigInt(value));
  return bigEndian ? bytes : bytes.swap64();
}

function text(value) {
  const bytes = Buffer.from(value);
  return Buffer.concat([words(bytes.length), bytes, Buffer.alloc(-bytes.length & 3)]);
}
