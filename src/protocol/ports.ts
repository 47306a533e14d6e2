// What the protocol is handed: disks, a clock and randomness. The holder passes real ones, the simulator its own.
import type { Clock } from '../base/clock.ts';
import type { BlockStamp, Guid, PoolConfig, Version } from './config.ts';

export const LABELS_PER_DEVICE = 4;
export const SLOTS_PER_LABEL = 3;
export const SLOTS_PER_DEVICE = LABELS_PER_DEVICE * SLOTS_PER_LABEL;
/**
 * The first so many slots lie at the start of the device. The others move when it grows, and two nodes may then look
 * for them in different places. So only front slots renew a lease or prove that a device is untouched.
 */
export const FRONT_SLOTS = SLOTS_PER_DEVICE / 2;
/** A place of a shared pool has slots of its own. They all lie at the start of the device. */
export const SLOTS_PER_PLACE = FRONT_SLOTS;

/** Text from a disk is untrusted. A name can get its node refused, and never shortens a wait. */
export interface NodeIdentity {
  readonly node: string;
  readonly cluster: string;
  readonly hostid: number;
}

/** What all blocks of one open id say of their writer. */
export interface Role {
  /** The place in whose slots they lie. Without one, they lie in the twelve slots of the labels. */
  readonly place?: number;
  /** It uses no data and will soon let go, so it is worth waiting for. */
  readonly isBrief?: true;
  /** It cannot write data after its lease: it has a watchdog, or no gate. */
  readonly isGuarded?: true;
}

export interface MmpBlock extends NodeIdentity, Role {
  /** `claim`: its writer wants the device. `beat`: it owns it. `clean`: it has let go. */
  readonly kind: 'claim' | 'beat' | 'clean';
  readonly poolGuid: Guid;
  readonly deviceGuid: Guid;
  /** Random for each attempt to import. */
  readonly openId: Guid;
  /** Counts beats from 1, and is 0 in a claim. */
  readonly seq: number;
  /** Counts every block of one open id, so that no two blocks are ever equal. */
  readonly serial: number;
  /** Higher than that of every earlier owner. */
  readonly epoch: number;
  readonly generation: number;
  readonly intervalMs: number;
  readonly delayMs: number;
  readonly wallTimeMs: number;
  /** See rollback.ts. Release 0.1.0 writes neither. */
  readonly floor?: BlockStamp;
  readonly isRolledBack?: true;
  /** It has overwritten the blocks of an owner that did not export, and the labels do not say so yet. */
  readonly covers?: true;
  /** In a place: the configuration under which its owner has renewed its lease, and has answered any question. */
  readonly applied?: Version;
  /** The answer is no. */
  readonly objects?: true;
  /** Its writer is no owner. It evicts the one with this open id, which takes the block for a rival's. */
  readonly ousts?: Guid;
}

/** What a read found in one slot. Equal fingerprints mean equal content. */
export type Slot =
  | { readonly kind: 'valid'; readonly fingerprint: string; readonly block: MmpBlock }
  /** All zeros, a bad checksum, or somebody's data. */
  | { readonly kind: 'invalid'; readonly fingerprint: string }
  | { readonly kind: 'unreadable'; readonly fingerprint: 'unreadable'; readonly error: string };

export interface Label {
  readonly deviceGuid: Guid;
  /** The end labels lie just below this offset. It stays as it is when the device grows, until they are moved. */
  readonly spanBytes: number;
  /** Absent on an idle spare, which belongs to no pool. */
  readonly config?: PoolConfig;
}

/**
 * The label areas of one device. Every call settles by `deadlineMs` on the clock, and rejects with the cause.
 * A write is durable once it resolves and is never started after its deadline. One that rejects may still land.
 */
export interface Disk {
  readonly path: string;
  /** Where the end labels are now. */
  readonly spanBytes: number;
  /** Where they would be if they were at the device's end. */
  readonly fullSpanBytes: number;
  /** Another format or pool that has been written over its labels. It gets none then, and only its beats go on. */
  readonly takenBy?: string;
  /** The latest block that is known to have landed, but for brief ones. Another path shows it, or a later one. */
  lastWritten: MmpBlock | undefined;
  /** Why nothing at all may be written to it. */
  readonly writeRefusal?: string;
  /** All slots of the labels, or of one place. Rejects only if none can be read. */
  readSlots(deadlineMs: number, place?: number): Promise<readonly Slot[]>;
  readSlot(slot: number, deadlineMs: number, place?: number): Promise<Slot>;
  /** The block says which place the slot is of. */
  writeSlot(slot: number, block: MmpBlock, deadlineMs: number): Promise<void>;
  /** The slots of one place after another. */
  readPlaces(deadlineMs: number): Promise<readonly Slot[]>;
  /** Fills them all with one write. A slot that has no block is zeroed. */
  writePlaces(blocks: readonly (MmpBlock | undefined)[], deadlineMs: number): Promise<void>;
  /** Each copy, or undefined where it is invalid. Moves `spanBytes` to what the front copies say. */
  readLabels(deadlineMs: number): Promise<readonly (Label | undefined)[]>;
  writeLabel(copy: number, label: Label, deadlineMs: number): Promise<void>;
  /** Zeroes one label, apart from its slots unless `withSlots`. The places go with the second. */
  eraseLabel(copy: number, withSlots: boolean, deadlineMs: number): Promise<void>;
  /** Addresses the end labels and their slots below this offset from now on. Writes nothing. */
  setSpan(spanBytes: number, deadlineMs: number): Promise<void>;
}

export type { Clock, Guid };

export interface Random {
  /** A whole number from 0 up to, but not including, `bound`. */
  below(bound: number): number;
  guid(): Guid;
}

export interface World {
  readonly clock: Clock;
  readonly random: Random;
  readonly identity: NodeIdentity;
}
