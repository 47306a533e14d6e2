// What users put on a pool, each as the guides have it: how it is made, its group in Pacemaker, and its check.
import { primitive } from '../cluster/config.ts';
import { group } from './pacemaker.ts';
import type { Records } from './records.ts';

export interface Stack {
  /** Of the pool and of its group. */
  readonly name: string;
  /** Sizes in MiB. Two LUNs make a mirror. */
  readonly luns: Record<string, number>;
  /** The recommended failmode. */
  readonly failmode: 'continue' | 'panic';
  /** Makes the stack on the imported pool, and leaves it unused. */
  readonly make: string;
  /** The resources between the pool and the writer, by their ids. */
  readonly resources: Record<string, { agent: string; params: Record<string, string>; stopMayFail?: true }>;
  /** Fails on any damage. It needs the pool imported and unused, and repairs nothing unnoticed. */
  readonly check: string;
}

/** An emulated node under load can stand still for many seconds. */
export const INTERVAL_MS = 5000;
const TIMEOUT = '300s';
const WRITER_PAUSE_MS = 1500;

export const folderOf = ({ name }: Stack): string => `/srv/${name}`;
const devicesOf = ({ luns }: Stack): string[] => Object.keys(luns).map((lun) => `/dev/mapper/${lun}`);

const fileSystem = (name: string, device: string, fstype: string): Stack['resources'] => ({
  [`${name}-fs`]: {
    agent: 'ocf:heartbeat:Filesystem',
    params: { device, directory: `/srv/${name}`, fstype, run_fsck: 'no' },
  },
});

export const STACKS: Stack[] = [
  {
    name: 'ext4',
    luns: { 'ext4-disk': 64 },
    failmode: 'continue',
    make: 'mkfs.ext4 -q /dev/mmp/ext4/0',
    resources: fileSystem('ext4', '/dev/mmp/ext4/0', 'ext4'),
    check: 'e2fsck -fn /dev/mmp/ext4/0',
  },
  {
    name: 'xfs',
    luns: { 'xfs-disk': 320 },
    failmode: 'continue',
    make: 'mkfs.xfs -q -K /dev/mmp/xfs/0',
    resources: fileSystem('xfs', '/dev/mmp/xfs/0', 'xfs'),
    check: 'xfs_repair -n /dev/mmp/xfs/0',
  },
  {
    name: 'lvm',
    luns: { 'lvm-disk': 96 },
    failmode: 'continue',
    make: `vgcreate --setautoactivation n data /dev/mmp/lvm/0; lvcreate --name files --size 64M data
      mkfs.ext4 -q /dev/data/files; vgchange --activate n data`,
    resources: {
      'lvm-vg': {
        agent: 'ocf:heartbeat:LVM-activate',
        params: { vgname: 'data', vg_access_mode: 'system_id' },
        stopMayFail: true,
      },
      ...fileSystem('lvm', '/dev/data/files', 'ext4'),
    },
    check: 'vgck data; vgchange --activate y data; e2fsck -fn /dev/data/files; vgchange --activate n data',
  },
  {
    name: 'zfs',
    luns: { 'zfs-left': 192, 'zfs-right': 192 },
    failmode: 'panic',
    make: 'zpool create -o cachefile=none -m /srv/zfs tank mirror /dev/mmp/zfs/{0,1}; zpool export tank',
    resources: { 'zfs-pool': { agent: 'ocf:heartbeat:ZFS', params: { pool: 'tank', importargs: '-d /dev/mmp/zfs' } } },
    check: `zpool import -d /dev/mmp/zfs -o cachefile=none tank; zpool scrub -w tank
      status=$(zpool status tank); zpool export tank; echo "$status"
      grep -q 'scrub repaired 0B .* with 0 errors' <<<"$status"
      [ $(grep -cE 'ONLINE +0 +0 +0$' <<<"$status") = 4 ]`,
  },
];

/** Creates the pool and its stack, and exports it. */
export function makeCommand(stack: Stack): string {
  const devices = devicesOf(stack);
  return `mmpctl create ${stack.name} --interval ${INTERVAL_MS} ${devices.length > 1 ? 'mirror' : ''} ${devices.join(' ')}
    mmpctl import ${stack.name} --gate dm ${devices.map((device) => `-d ${device}`).join(' ')}
    ${stack.make}
    udevadm settle; mmpctl export ${stack.name}`;
}

/** The pool is NAME-mmp, and the writer NAME-writer. `poolParams` override the agent's parameters. */
export function groupOf(stack: Stack, records: Records, poolParams: Record<string, string> = {}): string {
  const { name, failmode } = stack;
  const params = { pool: name, devices: devicesOf(stack).join(' '), gate: 'dm', failmode, suspend_timeout: TIMEOUT };
  const onFail = { 'on-fail': (poolParams.failmode ?? failmode) === 'panic' ? 'fence' : 'restart' };
  const monitor = { name: 'monitor', interval: '60s', timeout: TIMEOUT };
  const [start, stop] = ['start', 'stop'].map((action) => ({ name: action, timeout: TIMEOUT }));
  return group(
    name,
    primitive(`${name}-mmp`, 'ocf:mmp:pool', {
      params: { ...params, ...poolParams },
      ops: [start, stop, { ...monitor, ...onFail }, { name: 'asyncmon', ...onFail }],
    }),
    ...Object.entries(stack.resources).map(([id, { agent, params, stopMayFail }]) =>
      primitive(id, agent, { params, ops: [start, { ...stop, ...(stopMayFail && { 'on-fail': 'ignore' }) }, monitor] }),
    ),
    records.resource(`${name}-writer`, WRITER_PAUSE_MS),
  );
}

/**
 * Has ZFS partition plain SCSI disks for the pool tank. udev reads a table again when a writer closes the disk, and on an
 * emulated node it may remove the partitions just as ZFS opens them. So it does not watch the disks meanwhile.
 */
export function createOnWholeDisks(vdevs: string): string {
  const rule = '/run/udev/rules.d/99-nowatch.rules';
  const apply = "udevadm control --reload; udevadm trigger --settle --sysname-match 'sd*'";
  return `mkdir -p /run/udev/rules.d; echo 'KERNEL=="sd*", OPTIONS:="nowatch"' >${rule}; ${apply}
    zpool create -f -o cachefile=none tank ${vdevs}; rm ${rule}; ${apply}`;
}
