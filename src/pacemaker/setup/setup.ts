// A piece of a cluster's configuration, before it is written for pcs, crmsh or cibadmin.
export type Settings = Readonly<Record<string, string>>;

export interface Resource {
  readonly id: string;
  /** Such as `ocf:mmp:pool`. */
  readonly agent: string;
  readonly parameters: Settings;
  readonly meta?: Settings;
  /** By their names. The interval is 0 unless one is given. */
  readonly operations: Readonly<Record<string, Settings>>;
}

/** What the cluster places as one: a resource, or a group of several. Either may be cloned. */
export interface Unit {
  readonly resources: readonly [Resource, ...Resource[]];
  readonly group?: string;
  readonly clone?: { readonly id: string; readonly meta: Settings };
}

/** `then` runs only where `first` does. With an order, it also starts after it and stops before it. */
export interface Tie {
  readonly orderId?: string;
  readonly colocationId: string;
  readonly first: string;
  readonly then: string;
}

/** Keeps a unit off the nodes on which the attribute is 0. */
export interface Ban {
  readonly id: string;
  readonly unit: string;
  readonly attribute: string;
}

/** Lets a unit run on a node, in a cluster with `symmetric-cluster=false`. */
export interface Permit {
  readonly id: string;
  readonly unit: string;
  readonly node: string;
}

/** A resource that the cluster has already. It has to be stopped while the rest is loaded, and these are set. */
export interface Change {
  readonly id: string;
  readonly parameters: Settings;
  /** An administrator has stopped it, so it stays so. */
  readonly isDisabled: boolean;
}

export interface Setup {
  readonly units: readonly Unit[];
  readonly ties: readonly Tie[];
  readonly bans: readonly Ban[];
  readonly permits: readonly Permit[];
  readonly changes: readonly Change[];
}

/** The id that constraints have to name. */
export function idOf({ resources, group, clone }: Unit): string {
  return clone?.id ?? group ?? resources[0].id;
}

export function operationsOf({ operations }: Resource): [name: string, settings: Settings][] {
  return Object.entries(operations).map(([name, settings]) => [name, { interval: '0s', ...settings }]);
}
