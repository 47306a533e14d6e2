import type { BlockStamp } from './config.ts';
import type { Guid, MmpBlock, Role, Slot, World } from './ports.ts';

/** Makes the blocks of one open id. */
export class BlockFactory {
  readonly openId: Guid;
  seq = 0;
  delayMs = 0;
  floor: BlockStamp | undefined;
  /** The members that have gone back in time, until the labels say so. */
  readonly rolledBack = new Set<Guid>();
  /** These two go into each block as they are. */
  covers: MmpBlock['covers'];
  answer: Pick<MmpBlock, 'applied' | 'objects'> | undefined;
  /** Whether its beats go first to the slots that do not yet show it as an owner. */
  spreadsBeats = false;
  private serial = 0;

  constructor(
    readonly world: World,
    readonly epoch: number,
    public pool: { readonly guid: Guid; readonly generation: number },
    public intervalMs: number,
    public role: Role = {},
  ) {
    this.openId = world.random.guid();
  }

  make(kind: MmpBlock['kind'], deviceGuid: Guid): MmpBlock {
    const { node, cluster, hostid } = this.world.identity;
    return {
      kind,
      poolGuid: this.pool.guid,
      deviceGuid,
      openId: this.openId,
      seq: kind === 'claim' ? 0 : this.seq,
      serial: ++this.serial,
      epoch: this.epoch,
      generation: this.pool.generation,
      intervalMs: this.intervalMs,
      delayMs: Math.round(this.delayMs),
      wallTimeMs: this.world.clock.wallMs(),
      node,
      cluster,
      hostid,
      floor: this.floor,
      isRolledBack: this.rolledBack.has(deviceGuid) || undefined,
      place: this.role.place,
      isBrief: this.role.isBrief,
      isGuarded: this.role.isGuarded,
      covers: this.covers,
      applied: this.answer?.applied,
      objects: this.answer?.objects,
    };
  }

  /** Whether this open id wrote the slot, and to this very device. */
  made(slot: Slot, deviceGuid: Guid): slot is Slot & { kind: 'valid' } {
    return slot.kind === 'valid' && slot.block.openId === this.openId && slot.block.deviceGuid === deviceGuid;
  }
}
