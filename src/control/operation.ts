// A change to a pool, as it is sent to the holder or carried out on an exported pool. Fields are only ever added.
import type { Evicted } from '../protocol/eviction/evict.ts';
import type { DeviceSpec, PoolSpec } from '../settings/pool-spec.ts';

/** An absolute path of a member's labels or data, its GUID, or the last part of the path that status shows. */
export type MemberName = string;

export interface JoinFlags {
  /** Overrides old data, never a live owner. */
  readonly force?: boolean;
  /** Does not ask the other nodes whether they see the disks. */
  readonly skipClusterCheck?: boolean;
}

export type Operation =
  | ({ readonly kind: 'add'; readonly spec: PoolSpec } & JoinFlags)
  | ({ readonly kind: 'attach'; readonly member: MemberName; readonly device: DeviceSpec } & JoinFlags)
  /** Without a device, by the disk that is now at the member's path. `spare` is any of the pool's spares. */
  | ({ readonly kind: 'replace'; readonly member: MemberName; readonly device?: DeviceSpec | 'spare' } & JoinFlags)
  /** Makes a spare, or a cache device, an idle spare that is behind the gate. */
  | ({ readonly kind: 'hold'; readonly member: MemberName } & JoinFlags)
  | { readonly kind: 'detach'; readonly member: MemberName }
  /** Also takes spares, and groups such as `mirror-1`. */
  | { readonly kind: 'remove'; readonly members: readonly MemberName[] }
  | { readonly kind: 'offline'; readonly members: readonly MemberName[] }
  | { readonly kind: 'online'; readonly members: readonly MemberName[]; readonly expand?: boolean }
  | { readonly kind: 'resynced'; readonly members: readonly MemberName[] }
  | { readonly kind: 'reopen'; readonly devices?: readonly string[] }
  | { readonly kind: 'split'; readonly name: string; readonly members: readonly MemberName[] }
  | { readonly kind: 'reguid'; readonly name?: string; readonly missingOk?: boolean }
  | { readonly kind: 'destroy'; readonly force?: boolean }
  /** With `isFencing`, the name is the cluster's. */
  | { readonly kind: 'evict'; readonly node: string; readonly isFencing?: boolean }
  | { readonly kind: 'readmit'; readonly node: string }
  | { readonly kind: 'set'; readonly property: string; readonly value: string };

export type OperationOf<Kind extends Operation['kind']> = Extract<Operation, { kind: Kind }>;

export interface ChangedDevice {
  readonly path: string;
  readonly guid: string;
  /** Where its data is to be used, while the pool is imported. */
  readonly data?: string;
  /** The member that it stands in for. */
  readonly spareFor?: string;
}

export interface Outcome {
  readonly pool: string;
  readonly guid: string;
  /** Members and spares that the pool has gained. */
  readonly joined: readonly ChangedDevice[];
  readonly left: readonly ChangedDevice[];
  /** The pool that a split has made. */
  readonly split?: { readonly pool: string; readonly guid: string };
  readonly evicted?: Evicted;
  /** What the operator should know, or do next. */
  readonly notes: readonly string[];
}
