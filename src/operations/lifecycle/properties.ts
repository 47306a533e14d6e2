// The properties that `get` and `list` show.
import { MmpError } from '../../base/errors.ts';
import { printable } from '../../base/text.ts';
import type { PoolState, PoolStatus } from '../../control/messages.ts';
import { type Group, membersOf, type PoolConfig } from '../../protocol/config.ts';

export interface PoolView {
  readonly config: PoolConfig;
  /** Of a pool that is imported on this node. */
  readonly status?: PoolStatus;
  /** `in-use`: it beats, and not here. `abandoned`: its owner has stopped without an export. */
  readonly state: PoolState | 'in-use' | 'abandoned' | 'destroyed' | 'unfinished' | 'unknown';
  /** Who has it, or had it when it was abandoned. */
  readonly owner?: string;
}

/** Undefined where a property does not apply, or is not set. */
export type Value = string | number | undefined;

export interface Property {
  readonly read: (view: PoolView) => Value;
  /** `local`: set in the labels. `import`: it lasts until the export. */
  readonly source?: (view: PoolView) => 'local' | 'default' | 'import' | undefined;
  readonly unit?: 'bytes';
}

const ofImport: Property['source'] = ({ status }) => status && 'import';

const PROPERTIES: Record<string, Property> = {
  name: { read: ({ config }) => config.name },
  guid: { read: ({ config }) => config.guid },
  state: { read: ({ state }) => state },
  owner: { read: ({ owner }) => owner },
  size: { read: ({ config }) => sizeBytes(config), unit: 'bytes' },
  members: { read: ({ config }) => membersOf(config.groups).length },
  spares: { read: ({ config }) => config.spares.length },
  generation: { read: ({ config }) => config.generation },
  interval: {
    read: ({ config, status }) => status?.intervalMs ?? config.intervalMs,
    source: ({ config, status }) => (status && status.intervalMs !== config.intervalMs ? 'import' : 'local'),
  },
  failmode: { read: ({ status }) => status?.failmode, source: ofImport },
  suspend_timeout: { read: ({ status }) => status && (status.suspendTimeoutMs ?? 0) / 1000, source: ofImport },
  autospare: storedProperty('autospare', 'on'),
  local_cache: storedProperty('local_cache', 'off'),
  reservation: {
    read: ({ config }) => (config.reservation ? 'on' : 'off'),
    source: ({ config }) => (config.reservation ? 'local' : 'default'),
  },
  owners: {
    read: ({ config }) => config.sharing?.owners ?? 1,
    source: ({ config }) => (config.sharing ? 'local' : 'default'),
  },
  evicted: { read: ({ config }) => config.evicted?.map(({ node }) => node).join() ?? 'none' },
  hosts: {
    read: ({ config }) => config.hosts?.join(),
    source: ({ config }) => (config.hosts ? 'local' : 'default'),
  },
  comment: storedProperty('comment'),
  unclean: { read: isUnclean },
  last_unclean: { read: ({ config }) => config.lastUnclean?.node ?? 'none' },
  last_unclean_time: {
    read: ({ config: { lastUnclean: it } }) =>
      it?.lastBeatWallMs ? new Date(it.lastBeatWallMs).toISOString() : undefined,
  },
  late_writer: { read: ({ config }) => config.lateWriter?.node ?? 'none' },
};

/** Those that, for a pool which is not imported here, only watching its disks can tell. */
export const WATCHED_PROPERTIES = ['state', 'health', 'owner', 'unclean'];

export function isUserProperty(name: string): boolean {
  return name.includes(':') && /^[\w.:-]{1,64}$/.test(name);
}

export function propertyNamed(name: string): Property {
  // zpool's word.
  const key = name === 'health' ? 'state' : name;
  const property = Object.hasOwn(PROPERTIES, key) ? PROPERTIES[key] : undefined;
  if (property) return property;
  if (isUserProperty(name)) return storedProperty(name);
  const known = `${Object.keys(PROPERTIES).join(', ')}, and any name with a colon`;
  throw new MmpError('usage', `there is no property "${printable(name.slice(0, 80))}". There are ${known}.`);
}

export function allPropertiesOf({ config }: PoolView): string[] {
  return [...Object.keys(PROPERTIES), ...Object.keys(config.properties).filter(isUserProperty).sort()];
}

function storedProperty(name: string, byDefault?: string): Property {
  return {
    read: ({ config }) => config.properties[name] ?? byDefault,
    source: ({ config }) => (name in config.properties ? 'local' : 'default'),
  };
}

function isUnclean({ status, state }: PoolView): Value {
  if (status) return status.unclean ? 'yes' : 'no';
  return state === 'abandoned' ? 'yes' : state === 'exported' ? 'no' : undefined;
}

/** Without redundancy. The labels do not know the size of data that lies beside them. */
function sizeBytes({ groups }: PoolConfig): number | undefined {
  const ofGroup = ({ members, needed }: Group): number =>
    needed * Math.min(...members.map(({ layout }) => (layout.kind === 'wrapped' ? layout.dataBytes : NaN)));
  const total = groups.filter((group) => group.class === 'data').reduce((sum, group) => sum + ofGroup(group), 0);
  return Number.isNaN(total) ? undefined : total;
}
