// The protocol's view of a real device: labels and slots instead of bytes.
import { codeOf, MmpError, refusal } from '../base/errors.ts';
import * as geometry from '../format/geometry.ts';
import {
  decodeConfig,
  decodeHeader,
  encodeLabel,
  isWhole,
  type LabelHeader,
  wholePages,
  withRoomForData,
} from '../format/label.ts';
import { decodePlaces, decodeSlot, encodeBlock, encodePlaces } from '../format/mmp-block.ts';
import { RECORD_BYTES } from '../format/sector.ts';
import { SIGNATURE_PAGE, signatureBytesIn } from '../format/signature.ts';
import type { Helper, HelperDevice } from '../linux/helper.ts';
import { attribute, blockOf, partitionOf } from '../linux/sysfs.ts';
import { findMember, MAX_OWNERS, type PoolConfig } from '../protocol/config.ts';
import { isSpare } from '../protocol/lifecycle/edits.ts';
import {
  type Disk,
  type Label,
  LABELS_PER_DEVICE,
  type MmpBlock,
  type Slot,
  SLOTS_PER_DEVICE,
  SLOTS_PER_LABEL,
  SLOTS_PER_PLACE,
} from '../protocol/ports.ts';
import { PlaceGuard, type WriteKind } from './place-guard.ts';
import { PartitionPlace } from './stale-partition.ts';

const { PAGE_BYTES } = geometry;
const COPIES = [...Array(LABELS_PER_DEVICE).keys()];
const FRONT = COPIES.slice(0, LABELS_PER_DEVICE / 2);
const END = COPIES.slice(LABELS_PER_DEVICE / 2);
const MAX_CACHED_CONFIGS = 32;
const LABEL_READS = 8;

/** By hash. All members of a pool hold the same configuration, and it grows with their number. */
const configs = new Map<string, PoolConfig>();

/** The span for which the helper allows writes to each open device. */
const allowedSpans = new WeakMap<HelperDevice, number>();

export class TooSmallError extends MmpError {}

export class LabelledDisk implements Disk {
  spanBytes: number;
  lastWritten: MmpBlock | undefined;
  /** While it is set, the labels that are written keep release 0.1.0 off this disk. */
  isMoving = false;
  takenBy: string | undefined;
  writeRefusal: string | undefined;
  /** Set from the erasure of label 0 until the signature is written. At other times another format may lie there. */
  private isFirstPageFree = false;
  /** The last record read from each slot. A beat changes one in twelve, and the others need no decoding. */
  private readonly lastRecords = Buffer.alloc(SLOTS_PER_DEVICE * RECORD_BYTES);
  private lastSlots: (Slot | undefined)[] = [];

  /** `spanBytes` saves reading the labels, where an earlier look has told it. */
  static async open(
    helper: Helper,
    path: string,
    { writable, spanBytes }: { writable: boolean; spanBytes?: number },
    deadlineMs: number,
  ): Promise<LabelledDisk> {
    const device = await helper.open(path, { writable }, deadlineMs);
    try {
      if (device.sizeBytes < geometry.MIN_DEVICE_BYTES) {
        throw new TooSmallError('failed', `too small: ${device.sizeBytes} bytes, and a member needs 2 MiB`);
      }
      const places = new PlaceGuard(writable ? PartitionPlace.of(helper, blockOf(device)) : undefined);
      await places.labels?.check();
      return new LabelledDisk(device, places, spanBytes);
    } catch (error) {
      void device.close();
      throw error;
    }
  }

  private constructor(
    public device: HelperDevice,
    public places: PlaceGuard,
    spanBytes: number | undefined,
  ) {
    this.spanBytes = spanBytes ?? this.fullSpanBytes;
  }

  get path(): string {
    return this.device.path;
  }

  get fullSpanBytes(): number {
    return geometry.spanOf(this.device.sizeBytes);
  }

  async readSlots(deadlineMs: number, place?: number): Promise<Slot[]> {
    if (place !== undefined) return this.readPlace(place, deadlineMs);
    const { spanBytes } = this;
    const length = SLOTS_PER_LABEL * PAGE_BYTES;
    const extents = COPIES.map((copy) => ({ offset: geometry.slotOffset(copy * SLOTS_PER_LABEL, spanBytes), length }));
    const results = await this.device.readHeads(extents, deadlineMs);
    throwIfNoneRead(results);
    const slots: Slot[] = [];
    for (const result of results) {
      for (let at = 0; at < SLOTS_PER_LABEL; at++)
        slots.push(this.decode(slots.length, spanBytes, result, at * RECORD_BYTES));
    }
    this.places.noteRead(slots.some(({ kind }) => kind === 'invalid'));
    return slots;
  }

  async readSlot(slot: number, deadlineMs: number, place?: number): Promise<Slot> {
    const { spanBytes } = this;
    const offset = geometry.slotOffset(slot, spanBytes, place);
    const result = only(await this.device.readHeads([{ offset, length: PAGE_BYTES }], deadlineMs));
    if (place === undefined) return this.decode(slot, spanBytes, result, 0);
    return result instanceof Error ? unreadable(result) : decodeSlot(result, offset, place);
  }

  async readPlaces(deadlineMs: number): Promise<Slot[]> {
    const extent = { offset: geometry.PLACES_OFFSET, length: geometry.PLACES_BYTES };
    const heads = only(await this.device.readHeads([extent], deadlineMs));
    if (!(heads instanceof Error)) return decodePlaces(heads, RECORD_BYTES);
    // A bad sector in one place must not hide the others.
    const lost = new Array<Slot>(SLOTS_PER_PLACE).fill(unreadable(heads));
    const places = Array.from({ length: MAX_OWNERS }, (_, place) =>
      this.readPlace(place, deadlineMs).catch(() => lost),
    );
    return (await Promise.all(places)).flat();
  }

  writePlaces(blocks: readonly (MmpBlock | undefined)[], deadlineMs: number): Promise<void> {
    return this.write(geometry.PLACES_OFFSET, encodePlaces(blocks), deadlineMs);
  }

  async writeSlot(slot: number, block: MmpBlock, deadlineMs: number): Promise<void> {
    const offset = geometry.slotOffset(slot, this.spanBytes, block.place);
    await this.write(offset, encodeBlock(block, offset), deadlineMs, block.kind === 'beat' ? 'beat' : 'other');
    if (!block.isBrief) this.lastWritten = block;
  }

  async readLabels(deadlineMs: number): Promise<(Label | undefined)[]> {
    let headers = await this.usableHeaders(deadlineMs);
    for (let attempt = 0; attempt < LABEL_READS; attempt++) {
      const labels: (Label | undefined)[] = [];
      for (const [copy, header] of headers.entries()) {
        labels.push(header && (await this.complete(header, this.headerOffset(copy), deadlineMs)));
      }
      if (labels.some(Boolean) || !headers.some(Boolean)) return labels;
      // Every copy looks torn, too, if the owner has rewritten them all since their headers were read.
      const before = headers;
      headers = await this.usableHeaders(deadlineMs);
      if (headers.every((header, copy) => header?.configHash === before[copy]?.configHash)) return labels;
    }
    throw refusal('its labels keep changing. Another node is writing them');
  }

  /** Reads every byte of every copy, where `readLabels` trusts a header whose configuration it has seen before. */
  async verifyLabels(deadlineMs: number): Promise<(Label | undefined)[]> {
    const checks = (await this.readHeaders(COPIES, deadlineMs)).map(async (header, copy) => {
      if (!header || header instanceof Error) return undefined;
      const offset = this.headerOffset(copy);
      const extent = { offset: offset + PAGE_BYTES, length: wholePages(header.configBytes) };
      const pages = extent.length > 0 ? only(await this.device.read([extent], deadlineMs)) : Buffer.alloc(0);
      return pages instanceof Error || !isWhole(header, pages) ? undefined : this.complete(header, offset, deadlineMs);
    });
    return Promise.all(checks);
  }

  async writeLabel(copy: number, label: Label, deadlineMs: number): Promise<void> {
    if (label.spanBytes !== this.spanBytes) throw new Error('its end labels have moved');
    const offset = this.headerOffset(copy);
    await this.write(offset, encodeLabel(label, offset, this.isMoving), deadlineMs);
    if (copy === 0 && this.isFirstPageFree && this.needsSignature(label)) await this.writeSignature(deadlineMs);
  }

  /**
   * A spare has none, because release 0.1.0 would take it for other data and not activate it. Nor has a partition
   * with labels beside the data: its disk looks used as it is, and zpool would refuse to take that disk back.
   */
  needsSignature({ deviceGuid, config }: Pick<Label, 'deviceGuid' | 'config'>): boolean {
    const layout = config && !isSpare(config, deviceGuid) ? findMember(config, deviceGuid)?.layout : undefined;
    if (layout?.kind !== 'beside') return layout !== undefined;
    const block = blockOf(this.device);
    return !block || !partitionOf(block);
  }

  /** What lies before the first header. `hasStrayBytes`: something that is neither zero nor the signature. */
  async readStart(deadlineMs: number): Promise<{ isSigned: boolean; hasStrayBytes: boolean }> {
    const start = only(await this.device.read([{ offset: 0, length: geometry.HEADER_OFFSET }], deadlineMs));
    if (start instanceof Error) throw start;
    const isSigned = start.subarray(0, PAGE_BYTES).equals(SIGNATURE_PAGE);
    return { isSigned, hasStrayBytes: start.subarray(signatureBytesIn(start)).some(Boolean) };
  }

  async writeSignature(deadlineMs: number): Promise<void> {
    this.isFirstPageFree = false;
    await this.write(0, SIGNATURE_PAGE, deadlineMs);
  }

  async eraseLabel(copy: number, withSlots: boolean, deadlineMs: number): Promise<void> {
    const zero = (offset: number, length: number): Promise<void> =>
      this.write(offset, Buffer.alloc(length), deadlineMs);
    await zero(geometry.labelOffset(copy, this.spanBytes), withSlots ? geometry.LABEL_BYTES : geometry.SLOTS_OFFSET);
    this.isFirstPageFree ||= copy === 0;
    // Other formats keep signatures between the front labels and the data, too.
    if (copy === FRONT.at(-1)) await zero(geometry.PLACES_OFFSET, geometry.DATA_OFFSET - geometry.PLACES_OFFSET);
  }

  async setSpan(spanBytes: number, deadlineMs: number): Promise<void> {
    if (spanBytes === this.spanBytes) return;
    if (spanBytes > this.device.sizeBytes && spanBytes > (await this.device.refreshSize(deadlineMs))) {
      const sizes = `it has ${this.device.sizeBytes} bytes here, and its labels say ${spanBytes}`;
      throw refusal(`${sizes}. If it has grown, rescan it on this node. If it has shrunk, give it its size back`);
    }
    this.spanBytes = spanBytes;
    this.lastSlots = [];
  }

  /** For two paths to one disk. Closing `other` then closes the path that this had. */
  swapDevices(other: LabelledDisk): void {
    [this.device, other.device] = [other.device, this.device];
    [this.places, other.places] = [other.places, this.places];
  }

  close(): Promise<void> {
    return this.device.close();
  }

  private async write(offset: number, data: Buffer, deadlineMs: number, kind: WriteKind = 'other'): Promise<void> {
    const { device, spanBytes, writeRefusal } = this;
    if (writeRefusal) throw refusal(writeRefusal);
    await this.places.before(kind);
    if (allowedSpans.get(device) !== spanBytes) {
      await device.allowWrites(geometry.labelAreas(spanBytes));
      allowedSpans.set(device, spanBytes);
    }
    try {
      await device.write(offset, data, deadlineMs);
    } catch (error) {
      // The kernel lets a read-only disk be opened for writing, and then says "operation not permitted".
      const block = codeOf(error) === 'EPERM' && blockOf(device);
      throw block && attribute(block, 'ro') === '1'
        ? refusal('it is read-only here. Give this node write access')
        : error;
    }
  }

  /** In two halves, as the front labels are, so that a bad sector leaves slots to beat in. */
  private async readPlace(place: number, deadlineMs: number): Promise<Slot[]> {
    const offsetOf = (slot: number): number => geometry.slotOffset(slot, this.spanBytes, place);
    const length = SLOTS_PER_LABEL * PAGE_BYTES;
    const halves = await this.device.readHeads(
      FRONT.map((half) => ({ offset: offsetOf(half * SLOTS_PER_LABEL), length })),
      deadlineMs,
    );
    throwIfNoneRead(halves);
    const slots = halves.flatMap((heads, half) =>
      Array.from({ length: SLOTS_PER_LABEL }, (_, at) => {
        if (heads instanceof Error) return unreadable(heads);
        return decodeSlot(heads.subarray(at * RECORD_BYTES), offsetOf(half * SLOTS_PER_LABEL + at), place);
      }),
    );
    this.places.noteRead(slots.some(({ kind }) => kind === 'invalid'));
    return slots;
  }

  private decode(slot: number, spanBytes: number, result: Buffer | Error, at: number): Slot {
    if (result instanceof Error) return unreadable(result);
    const cachedAt = slot * RECORD_BYTES;
    const last = this.lastSlots[slot];
    if (last && result.compare(this.lastRecords, cachedAt, cachedAt + RECORD_BYTES, at, at + RECORD_BYTES) === 0) {
      return last;
    }
    const decoded = decodeSlot(result.subarray(at, at + RECORD_BYTES), geometry.slotOffset(slot, spanBytes));
    result.copy(this.lastRecords, cachedAt, at, at + RECORD_BYTES);
    this.lastSlots[slot] = spanBytes === this.spanBytes ? decoded : undefined;
    return decoded;
  }

  private headerOffset(copy: number): number {
    return geometry.labelOffset(copy, this.spanBytes) + geometry.HEADER_OFFSET;
  }

  private async usableHeaders(deadlineMs: number): Promise<(LabelHeader | undefined)[]> {
    const front = await this.readHeaders(FRONT, deadlineMs);
    const spans = front.flatMap((header) => (header instanceof Error || !header ? [] : header.spanBytes));
    if (spans.length > 0) await this.setSpan(Math.max(...spans), deadlineMs);
    const { spanBytes } = this;
    const headers = [...front, ...(await this.readHeaders(END, deadlineMs))];
    throwIfNoneRead(headers);
    return headers.map((header, copy) => {
      if (header instanceof Error) return undefined;
      return FRONT.includes(copy) || header?.spanBytes === spanBytes ? header : undefined;
    });
  }

  private async readHeaders(copies: number[], deadlineMs: number): Promise<(LabelHeader | Error | undefined)[]> {
    const extents = copies.map((copy) => ({ offset: this.headerOffset(copy), length: PAGE_BYTES }));
    const results = await this.device.readHeads(extents, deadlineMs);
    return results.map((page, at) => (page instanceof Error ? page : decodeHeader(page, extents[at]?.offset ?? 0)));
  }

  private async complete(header: LabelHeader, offset: number, deadlineMs: number): Promise<Label | undefined> {
    const { deviceGuid, spanBytes, configBytes, configHash } = header;
    if (configBytes === 0) return { deviceGuid, spanBytes };
    if (!configs.has(configHash)) {
      const extent = { offset: offset + PAGE_BYTES, length: wholePages(configBytes) };
      const pages = only(await this.device.read([extent], deadlineMs));
      // Another member may have supplied it meanwhile.
      if (!configs.has(configHash)) {
        const config = pages instanceof Error ? undefined : decodeConfig(header, pages);
        if (!config) return undefined;
        if (configs.size >= MAX_CACHED_CONFIGS) configs.clear();
        configs.set(configHash, config);
      }
    }
    return withRoomForData({ deviceGuid, spanBytes, config: configs.get(configHash) });
  }
}

function unreadable({ message }: Error): Slot {
  return { kind: 'unreadable', fingerprint: 'unreadable', error: message };
}

function only([result]: readonly (Buffer | Error)[]): Buffer | Error {
  return result ?? new Error('no data came back');
}

function throwIfNoneRead(results: readonly unknown[]): void {
  const [first] = results;
  if (first instanceof Error && results.every((result) => result instanceof Error)) throw first;
}
