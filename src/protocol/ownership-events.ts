// What an ownership tells its listeners.
import type { LateWriter } from './config.ts';
import type { Guid, MmpBlock } from './ports.ts';

export type OwnershipEvent =
  /** The data may be written until then. After a suspension, only once `resumed` has come. */
  | { readonly kind: 'lease'; readonly untilMs: number }
  /** The held devices' own leases have moved. If one was `shortened`, that must take effect without delay. */
  | { readonly kind: 'member-leases'; readonly shortened: boolean }
  | { readonly kind: 'beat'; readonly seq: number; readonly durationMs: number; readonly lateMs: number }
  | { readonly kind: 'suspended'; readonly cause: string }
  | { readonly kind: 'resumed'; readonly untilMs: number; readonly afterMs: number; readonly cause: string }
  | { readonly kind: 'faulted'; readonly reason: string }
  /** A device began to fail, or with no `problem`, works again. */
  | { readonly kind: 'device'; readonly guid: Guid; readonly path: string; readonly problem?: string }
  /** A beat of the owner before has landed since the takeover. */
  | { readonly kind: 'late-beat'; readonly path: string; readonly block: MmpBlock }
  /** The storage is slow to confirm that it has aborted an earlier owner's writes, or has failed to. */
  | { readonly kind: 'unconfirmed-abort'; readonly lun: string; readonly writer: LateWriter }
  /** A member turned out to be another pool's, and is no longer read or written. */
  | { readonly kind: 'alienated'; readonly guid: Guid; readonly path: string }
  /** The blocks have a new interval or a new answer to publish. */
  | { readonly kind: 'news' }
  /** In a place: the labels have a newer configuration than this owner goes by. */
  | { readonly kind: 'notice' }
  /** The data of members that waited for a reservation may be written. */
  | { readonly kind: 'reserved' }
  /** The configuration, or the set of held devices, changed. */
  | { readonly kind: 'members' };
