// A device that this node has claimed, and what its slots prove about who has had it since.
import { Turns } from './concurrency.ts';
import type { PoolConfig } from './config.ts';
import type { Disk, Guid, MmpBlock, Slot } from './ports.ts';
import type { Signer } from './signer.ts';

export type Verdict =
  /** Nobody else has completed a claim of it. */
  | { readonly kind: 'intact' }
  /** Another node has owned it. */
  | { readonly kind: 'rival'; readonly block: MmpBlock }
  /** Another node's claim has replaced the proof. */
  | { readonly kind: 'overrun'; readonly block: MmpBlock }
  /** The proof is damaged or unreadable, and there is no sign of anybody else. */
  | { readonly kind: 'unproven' };

/** With one, a resuming owner might overwrite it first and then meet nothing of a rival's claim. */
const ANCHORS_NEEDED = 2;

export class HeldDevice {
  /** Beats, sweeps and moves take turns. */
  readonly turns = new Turns();
  readonly labelTurns = new Turns();
  /** The configuration that all its labels are known to hold. */
  labelled: PoolConfig | undefined;
  /** While its end labels move, only the front slots are written. */
  frontOnly = false;
  /** Beats in a row that failed (below 0) or succeeded (above 0). */
  streak = 0;
  problem: string | undefined;
  readonly stats = { reads: 0, writes: 0, readErrors: 0, writeErrors: 0, readLatencyMs: 0, writeLatencyMs: 0 };
  /**
   * Own blocks that were on the disk while this node surely owned it. A successful claim replaces them all.
   * Any other own block proves nothing: it may be a late write that landed on top of a new owner's claim.
   */
  private anchors: (string | undefined)[] = [];

  constructor(
    readonly guid: Guid,
    readonly disk: Disk,
    private readonly signer: Signer,
    slots: readonly Slot[],
  ) {
    this.anchor(slots);
  }

  get healthy(): boolean {
    return this.streak >= 0;
  }

  /** `leased`: the lease was still valid when the read ended. */
  judge(slots: readonly Slot[], leased: boolean): Verdict {
    let own = 0;
    let anchored = 0;
    let stray: MmpBlock | undefined;
    for (const [index, slot] of slots.entries()) {
      if (slot.kind !== 'valid') continue;
      const { block } = slot;
      if (this.signer.signed(slot, this.guid)) {
        own++;
        if (slot.fingerprint === this.anchors[index]) anchored++;
      } else if (this.showsOwner(block)) return { kind: 'rival', block };
      else stray = block;
    }
    if (own < slots.length && anchored < ANCHORS_NEEDED) {
      return stray ? { kind: 'overrun', block: stray } : { kind: 'unproven' };
    }
    if (leased || own === slots.length) this.anchor(slots);
    return { kind: 'intact' };
  }

  /** Takes the own blocks among `slots` as proof from here on. Only while no other node can have owned the device. */
  anchor(slots: readonly Slot[]): void {
    this.anchors = slots.map((slot) => (this.signer.signed(slot, this.guid) ? slot.fingerprint : undefined));
  }

  /** A claim may be a loser's, and an earlier owner's clean mark may have landed late. Neither shows an owner. */
  private showsOwner(block: MmpBlock): boolean {
    if (block.kind !== 'clean') return block.kind === 'beat';
    return block.epoch >= this.signer.epoch || block.deviceGuid !== this.guid;
  }
}
