// Disks written by OpenZFS: see test/fixtures/openzfs/README.md.
//   const image = zfsImage(scope, 'tank-m1-t0');      overlay(image, 'tank-m1-t1') plays its owner's next writes
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { brotliDecompressSync } from 'node:zlib';
import { makeImage, MIB } from './loop.ts';

export const TANK_GUID = '14422101716162856491';
export const VAULT_GUID = '17907102770922502934';
export const VAULT_DISKS = ['r1', 'r2', 'r3', 'r4', 'rlog', 'rcache', 'rspare'].map((name) => `vault-${name}`);
export const PARTITION_1 = { offset: MIB, length: 118 * MIB };
export const PARTITION_9 = { offset: 119 * MIB, length: 8 * MIB };

const FRONT_BYTES = 1.5 * MIB;
const END_OFFSET = 118.5 * MIB;
const CHUNK_BYTES = 256 * 1024;
const ZEROS = Buffer.alloc(CHUNK_BYTES);

export function zfsImage(scope, name) {
  const image = makeImage(scope, { sizeMiB: 128 });
  overlay(image, name);
  return image;
}

/** Writes all of a fixture that is not zero, which leaves partition 9 alone. */
export function overlay(image, name) {
  const bytes = unpack(name);
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
    const chunk = bytes.subarray(at, at + CHUNK_BYTES);
    if (!chunk.equals(ZEROS)) writeAt(image, at < FRONT_BYTES ? at : at - FRONT_BYTES + END_OFFSET, chunk);
  }
}

/** Plays a live owner of `tank`, until the scope ends or the function that this returns is called. */
export function playOwner(scope, image, leg = 'm1') {
  let step = 0;
  const timer = setInterval(() => overlay(image, `tank-${leg}-t${++step % 2}`), 370);
  scope.defer(() => clearInterval(timer));
  return () => clearInterval(timer);
}

/** The first of a fixture's four labels. */
export function firstLabel(name) {
  return Buffer.from(unpack(name).subarray(MIB, MIB + CHUNK_BYTES));
}

export function writeAt(path, offset, bytes) {
  const file = openSync(path, 'r+');
  writeSync(file, bytes, 0, bytes.length, offset);
  closeSync(file);
}

function unpack(name) {
  return brotliDecompressSync(readFileSync(new URL(`../fixtures/openzfs/${name}.br`, import.meta.url)));
}
