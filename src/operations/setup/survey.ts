// What `mmpctl pacemaker` has to know of a pool's disks. It only reads, whichever node has the pool.
import { messageOf } from '../../base/errors.ts';
import { Region, Regions } from '../../disks/region.ts';
import { DATA_OFFSET } from '../../format/geometry.ts';
import { deviceKey, mountKey } from '../../linux/device-stack.ts';
import type { Helper } from '../../linux/helper.ts';
import { mounts } from '../../linux/mounts.ts';
import { pathTimeoutsOf } from '../../linux/path-timeouts.ts';
import { stableNames } from '../../linux/stable-names.ts';
import { hasDeviceMapper } from '../../linux/sysfs.ts';
import { type Content, readContent } from '../../probe/content.ts';
import { type Member, membersOf, type PoolConfig } from '../../protocol/config.ts';
import type { Target } from '../lifecycle/target.ts';
import { findPool, type FoundPool, queryFor, realStorage } from '../reservations/found-pool.ts';

/** A glob of such names also finds a disk that joins later. */
const STABLE_GLOB = /^\/dev\/disk\/by-id\/(?!dm-name-)[^/]*\*[^/]*$/;

/** The data of one member. */
export interface Data {
  /** Its name behind the gate. */
  readonly path: string;
  /** The disk itself, if its labels lie elsewhere. */
  readonly barePath?: string;
  readonly content: Content;
  readonly mountedAt?: string;
  /** That mount goes past the gate. */
  readonly isMountedBare?: boolean;
}

export interface Survey {
  readonly config: PoolConfig;
  /** For the parameter `devices`. */
  readonly devices: readonly string[];
  readonly data: readonly Data[];
  readonly hasDeviceMapper: boolean;
  readonly pathFailoverMs?: number;
  readonly notes: readonly string[];
}

export async function surveyPool(helper: Helper, target: Target): Promise<Survey> {
  const query = await queryFor(helper, target);
  const found = await findPool(helper, query, { writable: false, makeStorage: realStorage });
  const { config, disks, dataPaths } = found;
  const members = membersOf(config.groups);
  const paths = members.flatMap(({ guid }) => disks.get(guid)?.path ?? []);
  const notes = members
    .filter(({ guid }) => !disks.has(guid))
    .map(({ path }) => `the member that was ${path} is not found. See that the parameter devices leads to it too.`);

  const isByGlob = query.devices.every((spec) => STABLE_GLOB.test(spec));
  const devices = isByGlob ? query.devices : await namesOf([...paths, ...sparesOf(found)], notes);
  const data = await Regions.during(helper, async (regions) => {
    const read = (member: Member): Promise<Data[]> =>
      dataOf(regions, found, member).catch((error) => {
        notes.push(`the data of ${member.path} cannot be read: ${messageOf(error)}`);
        return [];
      });
    return (await Promise.all(members.map(read))).flat();
  });
  const { failoverMs } = await pathTimeoutsOf([...paths, ...dataPaths.values()]);
  return { config, devices, data, hasDeviceMapper: hasDeviceMapper(), pathFailoverMs: failoverMs, notes };
}

/** A spare that is not held has to be found when it is activated. */
function sparesOf({ config }: FoundPool): string[] {
  const members = new Set(membersOf(config.groups).map(({ guid }) => guid));
  return config.spares.filter(({ guid }) => !members.has(guid)).map(({ path }) => path);
}

async function namesOf(paths: readonly string[], notes: string[]): Promise<string[]> {
  const names = await stableNames(paths);
  const unnamed = paths.filter((path, at) => !names[at] && path.startsWith('/dev/'));
  if (unnamed.length > 0) {
    notes.push(
      `/dev/disk has no stable name for ${unnamed.join(', ')}. See that every node has such a path, after a reboot too.`,
    );
  }
  return paths.map((path, at) => names[at] ?? path);
}

async function dataOf(regions: Regions, { config, disks, dataPaths }: FoundPool, member: Member): Promise<Data[]> {
  const { layout, guid } = member;
  const disk = disks.get(guid);
  if (layout.kind === 'witness' || !disk) return [];
  const barePath = layout.kind === 'beside' ? dataPaths.get(layout.dataId) : undefined;
  if (layout.kind === 'beside' && !barePath) throw new Error(`it was ${layout.dataPath}, and is not found.`);
  const whole = await regions.open(barePath ?? disk.path);
  const window = layout.kind === 'wrapped' && { number: 0, type: '', offset: DATA_OFFSET, length: layout.dataBytes };
  const content = await readContent(window ? new Region(whole.device, window) : whole);
  const path = `/dev/mmp/${config.name}/${layout.index}`;
  const [gatedAt, bareAt] = [path, barePath].map((each) => {
    const key = each && deviceKey(each);
    return key ? mounts().find((mount) => mountKey(mount) === key)?.folder : undefined;
  });
  // Without a gate, both names lead to one device.
  const isMountedBare = bareAt !== undefined && bareAt !== gatedAt;
  return [{ path, barePath, content, mountedAt: bareAt ?? gatedAt, isMountedBare }];
}
