import { type MmpBlock, type Slot, SLOTS_PER_PLACE } from '../protocol/ports.ts';
import { MAX_INTERVAL_MS, maxDelayMs, MIN_INTERVAL_MS } from '../protocol/timing.ts';
import { PAGE_BYTES, PLACES_BYTES, PLACES_OFFSET } from './geometry.ts';
import * as sector from './sector.ts';

const MAGIC = 'OCFMMPHB';
const KINDS = [undefined, 'claim', 'beat', 'clean'] as const;
/** From bit 0 on. */
const FLAGS = ['isRolledBack', 'isBrief', 'isGuarded', 'covers', 'objects'] as const;
const AT = {
  kind: 12,
  poolGuid: 16,
  deviceGuid: 24,
  openId: 32,
  seq: 40,
  serial: 48,
  epoch: 56,
  generation: 64,
  wallTimeMs: 72,
  intervalMs: 80,
  delayMs: 84,
  hostid: 88,
  flags: 92,
  node: 96,
  cluster: 160,
  floorEpoch: 224,
  floorSerial: 232,
  appliedEpoch: 240,
  appliedGeneration: 248,
  ousts: 256,
} as const;

export function encodeBlock(block: MmpBlock, offset: number): Buffer {
  const page = Buffer.alloc(PAGE_BYTES);
  page.writeUInt32LE(KINDS.indexOf(block.kind), AT.kind);
  for (const field of ['poolGuid', 'deviceGuid', 'openId'] as const) sector.writeGuid(page, AT[field], block[field]);
  for (const field of ['seq', 'serial', 'epoch', 'generation', 'wallTimeMs'] as const) {
    sector.writeCount(page, AT[field], block[field]);
  }
  for (const field of ['intervalMs', 'delayMs', 'hostid'] as const) page.writeUInt32LE(block[field], AT[field]);
  for (const field of ['node', 'cluster'] as const) sector.writeName(page, AT[field], block[field]);
  page.writeUInt32LE(
    FLAGS.reduce((flags, name, bit) => flags | (block[name] ? 1 << bit : 0), 0),
    AT.flags,
  );
  sector.writeCount(page, AT.floorEpoch, block.floor?.epoch ?? 0);
  sector.writeCount(page, AT.floorSerial, block.floor?.serial ?? 0);
  sector.writeCount(page, AT.appliedEpoch, block.applied?.epoch ?? 0);
  sector.writeCount(page, AT.appliedGeneration, block.applied?.generation ?? 0);
  sector.writeGuid(page, AT.ousts, block.ousts ?? sector.NO_GUID);
  sector.seal(page, MAGIC, offset);
  return page;
}

/** All places, from the blocks of their slots. One that has none is zero. */
export function encodePlaces(blocks: readonly (MmpBlock | undefined)[]): Buffer {
  return Buffer.concat(
    blocks.map((block, at) => (block ? encodeBlock(block, PLACES_OFFSET + at * PAGE_BYTES) : Buffer.alloc(PAGE_BYTES))),
    PLACES_BYTES,
  );
}

/** `bytes` has `stride` bytes of each of the places' pages. */
export function decodePlaces(bytes: Buffer, stride: number): Slot[] {
  return Array.from({ length: PLACES_BYTES / PAGE_BYTES }, (_, at) =>
    decodeSlot(
      bytes.subarray(at * stride, (at + 1) * stride),
      PLACES_OFFSET + at * PAGE_BYTES,
      Math.floor(at / SLOTS_PER_PLACE),
    ),
  );
}

/** Throws a FormatError for a block that is whole but beyond this release. */
export function decodeSlot(page: Buffer, offset: number, place?: number): Slot {
  if (!sector.isSealed(page, MAGIC, offset)) {
    const fingerprint = sector.sha256(page.subarray(0, sector.RECORD_BYTES)).toString('base64url', 0, 15);
    return { kind: 'invalid', fingerprint };
  }
  const kind = KINDS[page.readUInt32LE(AT.kind)];
  const intervalMs = page.readUInt32LE(AT.intervalMs);
  const delayMs = page.readUInt32LE(AT.delayMs);
  if (!kind) throw new sector.FormatError('an MMP block is of an unknown kind. Upgrade ocf-mmp.');
  if (intervalMs < MIN_INTERVAL_MS || intervalMs > MAX_INTERVAL_MS) {
    throw new sector.FormatError(`an MMP block has an interval of ${intervalMs} ms, outside 100 ms to 10 min`);
  }
  if (delayMs > maxDelayMs(intervalMs)) {
    throw new sector.FormatError(`an MMP block has a delay of ${delayMs} ms, more than three intervals`);
  }
  const floor = {
    epoch: sector.readCount(page, AT.floorEpoch, "the floor's epoch"),
    serial: sector.readCount(page, AT.floorSerial, "the floor's serial number"),
  };
  const applied = {
    epoch: sector.readCount(page, AT.appliedEpoch, 'the applied epoch'),
    generation: sector.readCount(page, AT.appliedGeneration, 'the applied generation'),
  };
  const ousts = sector.readGuid(page, AT.ousts);
  const flags = page.readUInt32LE(AT.flags);
  const flag = (name: (typeof FLAGS)[number]): true | undefined =>
    (flags & (1 << FLAGS.indexOf(name))) !== 0 || undefined;
  const block: MmpBlock = {
    kind,
    poolGuid: sector.readGuid(page, AT.poolGuid),
    deviceGuid: sector.readGuid(page, AT.deviceGuid),
    openId: sector.readGuid(page, AT.openId),
    seq: sector.readCount(page, AT.seq, 'the sequence number'),
    serial: sector.readCount(page, AT.serial, 'the serial number'),
    epoch: sector.readCount(page, AT.epoch, 'the epoch'),
    generation: sector.readCount(page, AT.generation, 'the generation'),
    wallTimeMs: sector.readCount(page, AT.wallTimeMs, 'the timestamp'),
    intervalMs,
    delayMs,
    hostid: page.readUInt32LE(AT.hostid),
    node: sector.readName(page, AT.node),
    cluster: sector.readName(page, AT.cluster),
    floor: floor.epoch > 0 ? floor : undefined,
    isRolledBack: flag('isRolledBack'),
    place,
    isBrief: flag('isBrief'),
    isGuarded: flag('isGuarded'),
    covers: flag('covers'),
    applied: applied.epoch > 0 ? applied : undefined,
    objects: flag('objects'),
    ousts: ousts === sector.NO_GUID ? undefined : ousts,
  };
  return { kind: 'valid', fingerprint: sector.sealOf(page), block };
}
