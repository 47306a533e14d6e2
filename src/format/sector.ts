// The 512-byte record that MMP blocks and label headers share: magic, version, fields, checksum. Little-endian.
import crypto from 'node:crypto';
import { writeU64 } from '../base/bytes.ts';
import { MmpError } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import type { Guid } from '../protocol/ports.ts';
import { FORMAT_VERSION } from './geometry.ts';

/** One sector on every disk, so a write never tears it. */
export const RECORD_BYTES = 512;
export const NAME_BYTES = 64;
export const NO_GUID: Guid = '0'.repeat(16);
export const MAX_COUNT = 2 ** 52;
const VERSION_OFFSET = 8;
const CHECKSUM_OFFSET = RECORD_BYTES - 32;
/** Room for what a checksum covers: the record's offset, and then its fields. */
const checksummed = Buffer.alloc(8 + CHECKSUM_OFFSET);

/** The checksum is right, so this is no damage, yet this release cannot act on it. Nothing may be written. */
export class FormatError extends MmpError {
  constructor(message: string) {
    super('failed', message);
  }
}

export function sha256(bytes: Buffer): Buffer {
  // The short way, from Node.js 20.12 on, is several times as fast for one record.
  return crypto.hash?.('sha256', bytes, 'buffer') ?? crypto.createHash('sha256').update(bytes).digest();
}

export function seal(record: Buffer, magic: string, offset: number): void {
  record.write(magic, 0, 'latin1');
  record.writeUInt32LE(FORMAT_VERSION, VERSION_OFFSET);
  checksum(record, offset).copy(record, CHECKSUM_OFFSET);
}

/** Whether the record is whole, and was written for this very offset. */
export function isSealed(record: Buffer, magic: string, offset: number): boolean {
  if (record.length < RECORD_BYTES || record.toString('latin1', 0, magic.length) !== magic) return false;
  if (!checksum(record, offset).equals(record.subarray(CHECKSUM_OFFSET, RECORD_BYTES))) return false;
  const version = record.readUInt32LE(VERSION_OFFSET);
  if (version === FORMAT_VERSION) return true;
  throw new FormatError(`format version ${version}, and this release reads only ${FORMAT_VERSION}. Upgrade ocf-mmp.`);
}

export function sealOf(record: Buffer): string {
  return record.toString('base64url', CHECKSUM_OFFSET, CHECKSUM_OFFSET + 15);
}

export function readGuid(record: Buffer, at: number): Guid {
  return record.toString('hex', at, at + 8);
}

export function writeGuid(record: Buffer, at: number, guid: Guid): void {
  record.write(guid, at, 8, 'hex');
}

export function readCount(record: Buffer, at: number, name: string): number {
  const value = record.readUInt32LE(at) + record.readUInt32LE(at + 4) * 2 ** 32;
  if (value > MAX_COUNT) throw new FormatError(`${name} is ${record.readBigUInt64LE(at)}, which is out of range`);
  return value;
}

/** Refuses what could not be read back, which would shut every node out. */
export function writeCount(record: Buffer, at: number, value: number): void {
  if (value > MAX_COUNT) throw new FormatError(`a counter on the disk cannot be raised: ${value} is out of range`);
  writeU64(record, at, Math.max(0, Math.floor(value)));
}

/** Text that ends at the first zero, or after `length` bytes. */
export function readName(record: Buffer, at: number, length = NAME_BYTES): string {
  return printable(record.toString('utf8', at, at + length).split('\0', 1)[0] ?? '');
}

export function writeName(record: Buffer, at: number, name: string): void {
  record.write(name, at, NAME_BYTES, 'utf8');
}

function checksum(record: Buffer, offset: number): Buffer {
  writeU64(checksummed, 0, offset);
  record.copy(checksummed, 8, 0, CHECKSUM_OFFSET);
  return sha256(checksummed);
}
