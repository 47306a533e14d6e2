// Finds a pool by the GUIDs in the labels. Paths and their order mean nothing.
import { failureOf, messageOf, MmpError, refusal } from '../base/errors.ts';
import { type Helper, ioDeadlineMs } from '../linux/helper.ts';
import { compareVersions, membersOf, type PoolConfig, samePool } from '../protocol/config.ts';
import { isListed } from '../protocol/lifecycle/edits.ts';
import type { Guid } from '../protocol/ports.ts';
import { admits, quorumOf } from '../protocol/quorum.ts';
import { someOf } from '../protocol/words.ts';
import type { PoolQuery } from '../settings/request.ts';
import { LabelledDisk } from './labelled-disk.ts';
import { heedNewFormat } from './overwritten.ts';
import { choosePath } from './same-disk.ts';
import { type Scan, scan, type Scanned } from './scan.ts';

export interface Discovery {
  /** The newest that was found. */
  readonly config: PoolConfig;
  /** The members that were found and could be opened. The caller closes them. */
  readonly disks: Map<Guid, LabelledDisk>;
  /** What could not be read or opened, as "path: cause". Any of it may be a member. */
  readonly problems: readonly string[];
  /** Every device that was read. */
  readonly scan: Scan;
}

export class NoSuchPoolError extends MmpError {
  constructor(
    message: string,
    /** Whether a later search may find it. */
    readonly mayAppear: boolean,
  ) {
    super('failed', message);
  }
}

export async function discover(
  helper: Helper,
  query: PoolQuery,
  { writable, graceMs }: { writable: boolean; graceMs?: number },
): Promise<Discovery> {
  const found = await scan(helper, query.devices, { enough: quorumSeen(query), graceMs });
  const config = pickPool(found, query);
  const problems = [...found.problems];
  const disks = new Map<Guid, LabelledDisk>();
  let denied: unknown;
  const opens = [...membersAmong(found.devices, config)].map(async ([guid, member]) => {
    try {
      disks.set(guid, await openScanned(helper, member, writable));
    } catch (error) {
      if (failureOf(error) === 'permission') denied = error;
      problems.push(`${member.path}: ${messageOf(error)}`);
    }
  });
  await Promise.all(opens);
  if (denied && disks.size === 0) throw new MmpError('permission', someOf(problems));
  return { config, disks, problems, scan: found };
}

export async function openScanned(helper: Helper, found: Scanned, writable: boolean): Promise<LabelledDisk> {
  const disk = await LabelledDisk.open(helper, found.path, { writable, spanBytes: found.spanBytes }, ioDeadlineMs());
  try {
    if (found.isDamaged) await heedNewFormat(disk);
    return disk;
  } catch (error) {
    void disk.close();
    throw error;
  }
}

/** The devices whose labels make them members of this pool, one for each member. */
export function membersAmong(devices: readonly Scanned[], config: PoolConfig): Map<Guid, Scanned> {
  const listed = new Set(membersOf([...config.groups, ...(config.former?.groups ?? [])]).map(({ guid }) => guid));
  const claimants = new Map<Guid, [Scanned, ...Scanned[]]>();
  for (const device of devices) {
    const { label } = device;
    if (!label?.config || !listed.has(label.deviceGuid) || !samePool(label.config, config)) continue;
    claimants.set(label.deviceGuid, [device, ...(claimants.get(label.deviceGuid) ?? [])]);
  }
  return new Map([...claimants].map(([guid, paths]) => [guid, choosePath(paths)]));
}

/** The newest configuration of each pool that these devices belong to. */
export function poolsAmong(devices: readonly Scanned[]): PoolConfig[] {
  const configs = new Set(devices.flatMap((device) => device.label?.config ?? []));
  const pools: PoolConfig[] = [];
  const seen: PoolConfig[] = [];
  for (const config of [...configs].sort((a, b) => compareVersions(b, a))) {
    if (!seen.some((newer) => samePool(newer, config))) pools.push(config);
    seen.push(config);
  }
  // A disk that has left its pool, or never got to join, may still carry the pool's label.
  const isMember = (config: PoolConfig, { label }: Scanned): boolean =>
    !!label?.config && samePool(label.config, config) && isListed(config, label.deviceGuid);
  return pools.filter((config) => devices.some((device) => isMember(config, device)));
}

function pickPool(found: Scan, query: PoolQuery): PoolConfig {
  const pools = poolsAmong(found.devices);
  const matching = pools.filter((config) => matches(config, query));
  const alive = matching.filter((config) => !config.destroyed);
  if (alive.length > 1) {
    const pathOf = (config: PoolConfig): string | undefined =>
      found.devices.find(({ label }) => label?.config && samePool(label.config, config))?.path;
    const guids = alive.map((config) => `${config.guid} on ${pathOf(config)}`).join(', ');
    throw refusal(`${alive.length} pools have that name: ${guids}. Give the GUID, or fewer devices.`);
  }
  const [config] = [...alive, ...matching];
  if (config) return config;

  const others = pools.slice(0, 5).map(({ name, guid }) => (name === query.pool ? `${name} with GUID ${guid}` : name));
  const sentences = [`no such pool on the ${found.devices.length} device(s) that could be read`];
  if (others.length > 0) sentences.push(`They hold ${others.join(', ')}`);
  const message = `${someOf(sentences)} ${someOf(found.problems)}`.trim();
  if (found.permissionDenied && found.devices.length === 0) throw new MmpError('permission', message);
  throw new NoSuchPoolError(`${message} Check the devices and their paths.`, !found.isFinal);
}

function matches(config: PoolConfig, { pool, guid }: PoolQuery): boolean {
  return config.name === pool && (guid === undefined || config.guid === guid);
}

/** Is asked once for each device that is read, so it looks only at what is new. */
function quorumSeen(query: PoolQuery): (devices: readonly Scanned[]) => boolean {
  const guids = new Set<Guid>();
  let newest: { config: PoolConfig; quorum: ReturnType<typeof quorumOf> } | undefined;
  let counted = 0;
  return (devices) => {
    for (const { label } of devices.slice(counted)) {
      if (!label?.config || !matches(label.config, query)) continue;
      guids.add(label.deviceGuid);
      if (newest && compareVersions(label.config, newest.config) <= 0) continue;
      newest = { config: label.config, quorum: quorumOf(label.config) };
    }
    counted = devices.length;
    return newest !== undefined && admits(newest.quorum, guids);
  };
}
