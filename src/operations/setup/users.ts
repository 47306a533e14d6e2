// The resources that use a pool's data: one for each ZFS pool, volume group or file system that is found on it.
import { basename } from 'node:path';
import { printable } from '../../base/text.ts';
import { deviceKey } from '../../linux/device-stack.ts';
import type { Settings } from '../../pacemaker/setup/setup.ts';
import type { Pairs } from '../../pacemaker/xml.ts';
import { pathOfFileSystem } from '../doctor/user-checks.ts';
import type { Data, Survey } from './survey.ts';

export interface User {
  readonly kind: 'zfs' | 'vg' | 'fs';
  readonly agent: string;
  readonly parameters: Settings;
  readonly data: readonly Data[];
  /** It cannot be stopped once its writes fail, so its node has to go. */
  readonly needsPanic: boolean;
  readonly needsDm: boolean;
  /** It coordinates several writers, through DLM. */
  readonly isClustered: boolean;
  /** It cannot stop without its disks, but the pool's stop then takes all of it away. */
  readonly endsWithPool: boolean;
  /** Whether a resource that the cluster has already, with this agent and these parameters, uses the same data. */
  readonly isSame: (agent: string, parameters: Pairs) => boolean;
  /** What such a resource must have set, so that it goes through the gate. */
  readonly reroute: (parameters: Pairs) => Settings;
}

type Kind = Omit<User, 'data'>;

const PLAIN = { needsPanic: false, needsDm: false, isClustered: false, endsWithPool: false };

/** `directory` is where to mount a file system. Several go below it. */
export function usersOf({ config, data }: Survey, directory: string | undefined, notes: string[]): User[] {
  const sets = new Map<string, [Data, ...Data[]]>();
  for (const each of data) sets.set(setOf(each), [...(sets.get(setOf(each)) ?? []), each] as [Data, ...Data[]]);
  const fileSystems = [...sets.values()].filter(([{ content }]) => content.kind === 'file-system').length;
  const folder = directory ?? `/srv/${config.name}`;
  const without = (reason: string): [] => {
    notes.push(`${reason} Add its resource behind the pool's yourself.`);
    return [];
  };

  const kindOf = (members: [Data, ...Data[]]): Kind | [] => {
    const [{ path, content, mountedAt }] = members;
    const paths = members.map((member) => member.path).join(', ');
    switch (content.kind) {
      case 'zfs':
        if (!/^[A-Za-z][\w.:-]*$/.test(content.pool))
          return without(`ocf:heartbeat:ZFS cannot import "${printable(content.pool)}".`);
        return zfsUser(content.pool, config.name, data);
      case 'lvm': {
        const { name, hasSystemId, isLocked, volumes } = content.group;
        if (isLocked) return without(`the volume group ${name} needs lvmlockd.`);
        if (!hasSystemId)
          notes.push(`the volume group ${name} has no system ID, without which LVM-activate does not start.`);
        notes.push(
          `prepare LVM on every node as the manual's LVM guide says. Put what uses the volumes of ${name} behind its resource.`,
        );
        const isWhole = members.length >= volumes;
        if (!isWhole)
          notes.push(
            `only ${members.length} of the ${volumes} disks of ${name} are found in the pool. It protects no others.`,
          );
        return lvmUser(name, isWhole);
      }
      case 'file-system': {
        if (members.length > 1) return without(`one ${content.type} file system lies on ${paths}, or they are copies.`);
        const own = fileSystems > 1 ? `${folder}/${basename(path)}` : folder;
        return fileSystemUser(members[0], content, directory === undefined ? (mountedAt ?? own) : own);
      }
      case 'other':
        return without(`${paths} holds ${content.type}, for which there is no ready resource.`);
      case 'empty':
        return without(`nothing is on ${paths} yet.`);
      case 'part':
        return [];
    }
  };
  const users = [...sets.values()].flatMap((data) => [kindOf(data)].flat().map((kind) => ({ ...kind, data })));
  // A file system may be mounted inside another.
  const depth = ({ parameters }: User): number => parameters.directory?.split('/').length ?? 0;
  return users.sort((one, other) => depth(one) - depth(other));
}

/** The same for the members that one resource uses together. */
function setOf({ path, content }: Data): string {
  switch (content.kind) {
    case 'zfs':
      return `zfs ${content.pool}`;
    case 'lvm':
      return `lvm ${content.group.name}`;
    case 'file-system':
      return `fs ${content.uuid ?? path}`;
    case 'other':
      return `other ${content.type}`;
    default:
      return content.kind;
  }
}

function zfsUser(pool: string, mmpPool: string, data: readonly Data[]): Kind {
  const folder = `/dev/mmp/${mmpPool}`;
  // ZFS prefers the names that come first, and needs these for whole disks: see gate/links.ts. The folder finds later ones.
  const hasWholeDisks = data.some(
    ({ content, barePath }) => barePath && content.kind === 'zfs' && content.hasWholeDisks,
  );
  const names = hasWholeDisks ? data.filter(({ barePath }) => barePath).map(({ path }) => `${path}p1`) : [];
  const importargs = [...names, folder].map((name) => `-d ${name}`).join(' ');
  return {
    ...PLAIN,
    kind: 'zfs',
    agent: 'ocf:heartbeat:ZFS',
    parameters: { pool, importargs },
    needsPanic: true,
    needsDm: true,
    isSame: (agent, parameters) => agent.endsWith(':ZFS') && parameters.pool === pool,
    reroute: ({ importargs: former = '' }) => {
      const others = former.replace(/(^|\s)(-[dc]\s*\S+|-s(?=\s|$))/g, '').trim();
      return { importargs: `${importargs} ${others}`.trim() };
    },
  };
}

function lvmUser(vgname: string, endsWithPool: boolean): Kind {
  return {
    ...PLAIN,
    kind: 'vg',
    agent: 'ocf:heartbeat:LVM-activate',
    parameters: { vgname, vg_access_mode: 'system_id' },
    endsWithPool,
    needsDm: true,
    isSame: (agent, parameters) =>
      /:LVM(-activate)?$/.test(agent) && (parameters.vgname ?? parameters.volgrpname) === vgname,
    reroute: () => ({}),
  };
}

function fileSystemUser(
  { path, barePath }: Data,
  { type, uuid }: { type: string; uuid?: string },
  directory: string,
): Kind {
  const isOwn = (device = ''): boolean => {
    const name = pathOfFileSystem(device);
    if ([path, `/dev/disk/by-uuid/${uuid}`].includes(name)) return true;
    return [path, barePath].some((own) => own && deviceKey(own) !== undefined && deviceKey(own) === deviceKey(name));
  };
  return {
    ...PLAIN,
    kind: 'fs',
    agent: 'ocf:heartbeat:Filesystem',
    parameters: { device: path, directory, fstype: type },
    needsPanic: type === 'gfs2' || type === 'lustre',
    // The fs gate can shut down nothing else.
    needsDm: type !== 'ext4' && type !== 'xfs',
    isClustered: type === 'gfs2',
    isSame: (agent, { device, target }) =>
      agent.endsWith(':Filesystem') ? isOwn(device) : agent.endsWith(':Lustre') && isOwn(target),
    reroute: ({ target }): Settings => (target === undefined ? { device: path } : { target: path }),
  };
}
