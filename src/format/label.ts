// A label copy: a header page, then the pool's configuration.
import { findMember, type PoolConfig } from '../protocol/config.ts';
import type { Guid, Label } from '../protocol/ports.ts';
import { dataBytes, LABEL_BYTES, MAX_CONFIG_BYTES, MIN_DEVICE_BYTES, PAGE_BYTES } from './geometry.ts';
import { packConfig, unpackConfig } from './pool-config.ts';
import * as sector from './sector.ts';

const MAGIC = 'OCFMMPLB';
const RESERVATION_FEATURE = 1n;
/** The partition is about to move, or has. Only a release that compares it with the table on the disk may use it. */
const MOVING_FEATURE = 2n;
const SHARING_FEATURE = 4n;
const EVICTION_FEATURE = 8n;
/** The required-feature bits that this release understands. */
const KNOWN_FEATURES = RESERVATION_FEATURE | MOVING_FEATURE | SHARING_FEATURE | EVICTION_FEATURE;
const AT = { configBytes: 12, features: 16, deviceGuid: 24, spanBytes: 32, poolGuid: 40, configHash: 48 } as const;

export interface LabelHeader {
  readonly deviceGuid: Guid;
  readonly spanBytes: number;
  readonly poolGuid: Guid;
  /** 0 on an idle spare. */
  readonly configBytes: number;
  readonly configHash: string;
}

/** `offset` is that of the header page. */
export function encodeLabel({ deviceGuid, spanBytes, config }: Label, offset: number, isMoving = false): Buffer {
  const packed = config ? packConfig(config) : Buffer.alloc(0);
  const bytes = Buffer.alloc(PAGE_BYTES + wholePages(packed.length));
  bytes.writeUInt32LE(packed.length, AT.configBytes);
  bytes.writeBigUInt64LE(featuresOf(config) | (isMoving ? MOVING_FEATURE : 0n), AT.features);
  sector.writeGuid(bytes, AT.deviceGuid, deviceGuid);
  sector.writeCount(bytes, AT.spanBytes, spanBytes);
  sector.writeGuid(bytes, AT.poolGuid, config?.guid ?? sector.NO_GUID);
  sector.sha256(packed).copy(bytes, AT.configHash);
  sector.seal(bytes, MAGIC, offset);
  packed.copy(bytes, PAGE_BYTES);
  return bytes;
}

function featuresOf(config: PoolConfig | undefined): bigint {
  if (!config || config.destroyed) return 0n;
  const { reservation, sharing, evicted } = config;
  return (
    (reservation ? RESERVATION_FEATURE : 0n) | (sharing ? SHARING_FEATURE : 0n) | (evicted ? EVICTION_FEATURE : 0n)
  );
}

/** Undefined if there is no whole header. Throws a FormatError for one that is beyond this release. */
export function decodeHeader(page: Buffer, offset: number): LabelHeader | undefined {
  if (!sector.isSealed(page, MAGIC, offset)) return undefined;
  const unknown = page.readBigUInt64LE(AT.features) & ~KNOWN_FEATURES;
  if (unknown !== 0n) {
    throw new sector.FormatError(
      `it needs features (0x${unknown.toString(16)}) that this release lacks. Upgrade ocf-mmp.`,
    );
  }
  const configBytes = page.readUInt32LE(AT.configBytes);
  const spanBytes = sector.readCount(page, AT.spanBytes, 'the span');
  if (configBytes > MAX_CONFIG_BYTES)
    throw new sector.FormatError(`a label claims ${configBytes} bytes of configuration`);
  if (spanBytes < MIN_DEVICE_BYTES || spanBytes % LABEL_BYTES !== 0) {
    throw new sector.FormatError(`a label claims a span of ${spanBytes} bytes`);
  }
  return {
    deviceGuid: sector.readGuid(page, AT.deviceGuid),
    spanBytes,
    poolGuid: sector.readGuid(page, AT.poolGuid),
    configBytes,
    configHash: page.toString('hex', AT.configHash, AT.configHash + 32),
  };
}

/** `pages` are those after the header. Undefined if they are torn or damaged. */
export function decodeConfig(header: LabelHeader, pages: Buffer): PoolConfig | undefined {
  if (!isWhole(header, pages)) return undefined;
  const config = unpackConfig(pages.subarray(0, header.configBytes));
  if (config.guid !== header.poolGuid) throw new sector.FormatError("a label holds another pool's configuration");
  return config;
}

export function isWhole({ configBytes, configHash }: LabelHeader, pages: Buffer): boolean {
  return sector.sha256(pages.subarray(0, configBytes)).toString('hex') === configHash;
}

/** Refuses end labels that lie inside the member's data, where every claim would then write. */
export function withRoomForData(label: Label): Label {
  const { deviceGuid, spanBytes, config } = label;
  const layout = config && findMember(config, deviceGuid)?.layout;
  if (layout?.kind !== 'wrapped' || layout.dataBytes <= dataBytes(spanBytes)) return label;
  throw new sector.FormatError(`a label puts the end labels, below byte ${spanBytes}, inside its data`);
}

export function wholePages(bytes: number): number {
  return Math.ceil(bytes / PAGE_BYTES) * PAGE_BYTES;
}
