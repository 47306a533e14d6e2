// What SCSI's PERSISTENT RESERVE IN and NVMe's Reservation Report return.
import { EVERY_KEY } from '../protocol/reservation/keys.ts';
import type { Key, LunState } from '../protocol/reservation/ports.ts';

const SCSI_HEADER_BYTES = 8;
const KEY_BYTES = 8;
const NVME_ALL_REGISTRANTS = [5, 6];
const NVME_LAYOUTS = {
  short: { headerBytes: 24, entryBytes: 24, keyAt: 16 },
  long: { headerBytes: 64, entryBytes: 64, keyAt: 8 },
} as const;

export function decodeScsiKeys(report: Buffer): Key[] {
  const list = scsiBody(report);
  return Array.from({ length: Math.floor(list.length / KEY_BYTES) }, (_, at) => hexAt(list, at * KEY_BYTES));
}

export function decodeScsiHolder(report: Buffer): Key | undefined {
  const body = scsiBody(report);
  return body.length >= KEY_BYTES ? hexAt(body, 0) : undefined;
}

/** `hostIds` is the form that was asked for. */
export function decodeNvmeReport(report: Buffer, hostIds: keyof typeof NVME_LAYOUTS): LunState {
  const { headerBytes, entryBytes, keyAt } = NVME_LAYOUTS[hostIds];
  if (report.length < headerBytes) throw cutShort();
  const count = report.readUInt16LE(5);
  if (report.length < headerBytes + count * entryBytes) throw cutShort();
  const entries = Array.from({ length: count }, (_, at) => {
    const entry = report.subarray(headerBytes + at * entryBytes);
    const key = entry.readBigUInt64LE(keyAt).toString(16).padStart(16, '0');
    return { key, holds: (entry.readUInt8(2) & 1) === 1 };
  });
  const type = report.readUInt8(4);
  const sole = NVME_ALL_REGISTRANTS.includes(type) ? undefined : entries.find(({ holds }) => holds)?.key;
  const holder = type === 0 ? undefined : (sole ?? EVERY_KEY);
  return { keys: entries.map(({ key }) => key), holder };
}

/** A list that is cut short might lack the very key that has to go. */
function scsiBody(report: Buffer): Buffer {
  const end = report.length < SCSI_HEADER_BYTES ? Infinity : SCSI_HEADER_BYTES + report.readUInt32BE(4);
  if (end > report.length) throw cutShort();
  return report.subarray(SCSI_HEADER_BYTES, end);
}

function hexAt(bytes: Buffer, at: number): Key {
  return bytes.toString('hex', at, at + KEY_BYTES);
}

function cutShort(): Error {
  return new Error('its list of keys is cut short');
}
