// What udev, kpartx, LVM, md and the stock resource agents make of a gate. The test calls the agents as Pacemaker would.
import { readFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { firstCib } from '../support/cluster/config.ts';
import { typeIn } from '../support/manual.ts';
import { sanTest, useBed } from '../support/san/suite.ts';
import { writeForeignBeat } from '../support/vm-pool.ts';

const LUNS = {
  a: 32,
  b: 32,
  c: 64,
  faulted: 32,
  killed: 32,
  looped: 32,
  parted: 32,
  'read-labels': 8,
  'read-data': 16,
  'data-labels': 8,
  'data-pv': 64,
};
const LONG = { tags: 'long' };
const CREATE = 'mmpctl create --interval 6000';
const TANK = '-d /dev/mapper/a -d /dev/mapper/b -d /dev/mapper/c';

// tank has a volume group, an array, and a partition each with a volume group and with ext4.
const bed = useBed({ luns: LUNS }, ({ nodes: [node] }) =>
  node.sh(`mkdir -p /run/resource-agents; ${CREATE} tank /dev/mapper/{a,b,c}; mmpctl import tank ${TANK}
    printf ',24M\\n,\\n' | sfdisk -q --no-reread --no-tell-kernel /dev/mmp/tank/2
    mdadm --create /dev/md7 --run --level 1 --force --raid-devices 1 --metadata 1.2 /dev/mmp/tank/1
    kpartx -as /dev/mmp/tank/2; mkfs.ext4 -q -L files /dev/mapper/mmp-tank-2p2
    vgcreate whole /dev/mmp/tank/0; vgcreate part /dev/mapper/mmp-tank-2p1
    for group in whole part; do lvcreate -an -Zn -n one -L 4M $group; done
    udevadm settle; vgchange -an; mdadm --stop /dev/md7; kpartx -ds /dev/mmp/tank/2; mmpctl export tank`),
);
const node = () => bed().nodes[0];
const sh = (command) => node().sh(command);
const read = (path) => readFileSync(packageFile(path), 'utf8');

/** udev leaves the activation of a volume group to a unit. */
async function settle() {
  await sh('udevadm settle');
  await node().until(`! systemctl list-units --no-legend --state=active,activating 'lvm-activate-*' | grep .`);
}

/** The arrays, and the mappings apart from the LUNs, that start with one of the prefixes. */
async function assembled(...prefixes) {
  await settle();
  const names = (await sh('dmsetup ls; cat /proc/mdstat')).split('\n').map((line) => line.split(/\s/)[0]);
  return names.filter((name) => !(name in LUNS) && prefixes.some((prefix) => name.startsWith(prefix))).sort();
}

/** The result takes an action, and gives its code. */
const agent = (type, parameters) => async (action) => {
  const all = { ...parameters, CRM_meta_timeout: 240_000, CRM_meta_interval: action === 'monitor' ? 10_000 : 0 };
  const variables = Object.entries(all).map(([name, value]) => `OCF_RESKEY_${name}='${value}'`);
  const { exitCode, stderr } = await node().run(`OCF_ROOT=/usr/lib/ocf OCF_RESOURCE_INSTANCE=test \
    ${variables.join(' ')} /usr/lib/ocf/resource.d/${type} ${action === 'probe' ? 'monitor' : action}`);
  if (exitCode !== 0) console.log(`${type} ${action}: ${exitCode}\n${stderr}`);
  return exitCode;
};
const poolAgent = (pool, more = {}) => agent('mmp/pool', { pool, devices: `/dev/mapper/${pool}`, ...more });
const groupAgent = (vgname) => agent('heartbeat/LVM-activate', { vgname, vg_access_mode: 'system_id' });
const fileSystemAgent = (device, directory) =>
  agent('heartbeat/Filesystem', { device, directory, fstype: 'ext4', fast_stop: 'no' });

const untilFaulted = (pool) => node().until(`mmpctl status ${pool} --json | grep -E '"state": ?"faulted"'`);
const isMounted = async (folder) => (await node().run(`findmnt ${folder}`)).exitCode === 0;

async function killHolder(pool) {
  const { pid, helperPid } = JSON.parse(await sh(`mmpctl status ${pool} --json`));
  await sh(`kill -KILL ${pid}`);
  await node().until(`[ ! -e /proc/${helperPid} ]`);
}

describe('udev', () => {
  const USERS = ['whole-', 'part-', 'md'];

  async function expectExplicitUseOnly(partitions) {
    expect(await assembled(...USERS)).toEqual([]);
    expect(await sh(`udevadm info --query property ${partitions}p2`)).toContain('UDISKS_IGNORE=1');
    await sh(`systemctl start --job-mode=fail 'dev-disk-by\\x2dlabel-files.device'
      mount LABEL=files /mnt; umount /mnt; mount /dev/disk/by-uuid/$(blkid -o value -s UUID ${partitions}p2) /mnt; umount /mnt
      mdadm --assemble /dev/md7 /dev/mmp/tank/1; vgchange -ay part`);
    expect(await groupAgent('whole')('start')).toBe(0);
    expect(await assembled(...USERS)).toEqual(['md7', 'part-one', 'whole-one']);
    expect(await groupAgent('whole')('stop')).toBe(0);
    // LVM-activate has turned it off.
    await sh('vgchange --setautoactivation y whole; vgchange -an part; mdadm --stop /dev/md7');
    expect(await assembled(...USERS)).toEqual([]);
  }

  sanTest('assembles nothing on a dm gate or its partitions, whose names stay the same', async () => {
    await sh(`mmpctl import tank ${TANK}; kpartx -as /dev/mmp/tank/2`);
    expect(await assembled('mmp-tank-2')).toEqual(['mmp-tank-2', 'mmp-tank-2p1', 'mmp-tank-2p2']);
    await expectExplicitUseOnly('/dev/mapper/mmp-tank-2');
    expect((await node().run('mmpctl export tank')).stderr).toContain('under the device mmp-tank-2p1');
    await sh('kpartx -ds /dev/mmp/tank/2');
    expect(await poolAgent('tank')('stop')).toBe(0);
  });

  sanTest('assembles nothing on an fs gate or its partitions', LONG, async () => {
    await sh(`mmpctl import tank ${TANK} --gate fs`);
    await expectExplicitUseOnly(await sh('realpath /dev/mmp/tank/2'));
    expect(await poolAgent('tank')('stop')).toBe(0);
  });

  sanTest('assembles nothing on a read-only import, which lands no sector', LONG, async () => {
    await sh(`mkfs.ext4 -q /dev/mapper/read-data; ${CREATE} beside /dev/mapper/read-labels=/dev/mapper/read-data`);
    const landed = () =>
      Promise.all(['a', 'b', 'c', 'read-labels', 'read-data'].map((lun) => bed().luns[lun].landed()));
    await settle();
    const before = await landed();
    await sh(`mmpctl import tank ${TANK} --read-only; mmpctl import beside -d '/dev/mapper/read-*' --read-only`);
    expect(await assembled(...USERS)).toEqual([]);
    expect(await sh('udevadm info --query property /dev/mmp/beside/0')).toContain('UDISKS_IGNORE=1');
    await sh('mount -o ro /dev/mmp/beside/0 /mnt; ls /mnt/lost+found; umount /mnt');
    await sh('mmpctl export tank; mmpctl export beside');
    expect(await landed()).toEqual(before);
  });
});

describe('Filesystem, when the pool is exported under its mount', LONG, () => {
  async function mounted(pool, gate) {
    await sh(`${CREATE} ${pool} /dev/mapper/${pool}; mmpctl import ${pool} -d /dev/mapper/${pool} --gate ${gate}
      mkfs.ext4 -q /dev/mmp/${pool}/0; udevadm settle`);
    const fileSystem = fileSystemAgent(`/dev/mmp/${pool}/0`, `/srv/${pool}`);
    expect(await fileSystem('start')).toBe(0);
    return fileSystem;
  }

  async function stopPool(pool, fileSystem) {
    expect(await poolAgent(pool)('stop')).toBe(0);
    await settle();
    expect([await fileSystem('probe'), await fileSystem('monitor')]).toEqual([0, 0]);
  }

  async function expectToUnmount(pool, fileSystem) {
    expect(await fileSystem('stop')).toBe(0);
    expect(await isMounted(`/srv/${pool}`)).toBe(false);
    await settle();
  }

  /** As on a standby node, even after other devices have taken the gate's number. */
  async function expectNoDevice(pool, fileSystem) {
    await sh(`truncate -s 1M /run/other; for n in 1 2; do
      losetup -f /run/other; dmsetup create other$n --table '0 8 zero'; done; udevadm settle`);
    expect((await node().run(`test -e /dev/mmp/${pool}/0`)).exitCode).toBe(1);
    expect([await fileSystem('probe'), await fileSystem('start')]).toEqual([7, 5]);
    await sh('dmsetup remove --retry other1 other2; losetup -d $(losetup -nO NAME -j /run/other)');
  }

  sanTest('unmounts after a fault', async () => {
    const fileSystem = await mounted('faulted', 'dm');
    writeForeignBeat(bed().luns.faulted.image);
    await untilFaulted('faulted');
    await stopPool('faulted', fileSystem);
    await expectToUnmount('faulted', fileSystem);
    await expectNoDevice('faulted', fileSystem);
  });

  sanTest("unmounts after a holder's death and a new import", async () => {
    const fileSystem = await mounted('killed', 'dm');
    await killHolder('killed');
    await stopPool('killed', fileSystem);
    expect(await poolAgent('killed')('start')).toBe(0);
    await settle();
    expect(await fileSystem('monitor')).toBe(0);
    await expectToUnmount('killed', fileSystem);
    expect(await fileSystem('start')).toBe(0);
    await sh('touch /srv/killed/new; sync /srv/killed/new; umount /srv/killed; mmpctl export killed');
  });

  sanTest("unmounts after a holder's death behind the fs gate", async () => {
    const fileSystem = await mounted('looped', 'fs');
    await killHolder('looped');
    await stopPool('looped', fileSystem);
    await expectToUnmount('looped', fileSystem);
    await expectNoDevice('looped', fileSystem);
  });

  sanTest('unmounts a partition, and no partition is left', async () => {
    await sh(`${CREATE} parted /dev/mapper/parted; mmpctl import parted -d /dev/mapper/parted
      printf ',8M\\n,\\n' | sfdisk -q --no-reread --no-tell-kernel /dev/mmp/parted/0
      kpartx -as /dev/mmp/parted/0; mkfs.ext4 -q /dev/mapper/mmp-parted-0p2`);
    const fileSystem = fileSystemAgent('/dev/mapper/mmp-parted-0p2', '/srv/parted');
    expect(await fileSystem('start')).toBe(0);
    await killHolder('parted');
    await stopPool('parted', fileSystem);
    await expectToUnmount('parted', fileSystem);
    expect(await assembled('mmp-parted')).toEqual([]);
  });
});

describe('an existing volume group with a devices file, as in the guide', LONG, () => {
  const FILE = '/etc/lvm/devices/system.devices';
  const pool = poolAgent('data', { devices: '/dev/mapper/data-labels', gate: 'dm', suspend_timeout: '10s' });
  const [group, fileSystem] = [groupAgent('data'), fileSystemAgent('/dev/data/files', '/srv/data')];

  async function expectToStart() {
    expect([await pool('start'), await group('start'), await fileSystem('start')]).toEqual([0, 0, 0]);
    const below = await sh('lsblk --inverse --raw --noheadings -o NAME /dev/data/files');
    expect(below.split('\n').slice(0, 3)).toEqual(['data-files', 'mmp-data-0', 'data-pv']);
    expect(await sh('cat /srv/data/old')).toBe('kept');
  }

  async function expectToStop() {
    expect([await fileSystem('stop'), await group('stop'), await pool('stop')]).toEqual([0, 0, 0]);
  }

  sanTest('is found through the gate alone, with another number and on another node', async () => {
    const section = read('docs/guides/lvm.md').split('## The devices file')[1];
    const [, settings] = /```text\n([^]*?)```/.exec(section);
    await sh(`sed -i 's/# use_devicesfile = 0/use_devicesfile = 1/' /etc/lvm/lvm.conf
      mkdir -p /etc/lvm/devices; touch ${FILE}
      vgcreate --setautoactivation n data /dev/mapper/data-pv; lvcreate -y -n files -L 16M data
      mkfs.ext4 -q /dev/data/files; mount /dev/data/files /mnt; echo kept >/mnt/old; umount /mnt; vgchange -an data
      ${CREATE} data /dev/mapper/data-labels=/dev/mapper/data-pv
      cat >/etc/lvm/lvmlocal.conf <<'END'\n${settings}\nEND`);
    await typeIn('lvm-remove-disk', sh);
    await typeIn('lvm-add-gate', sh);
    const entry = await sh(`grep ^IDTYPE ${FILE}`);
    expect(entry).toMatch(/^IDTYPE=devname IDNAME=\S*mmp.*$/);
    const identity = () => sh('dmsetup info -c --noheadings -o minor,uuid mmp-data-0');
    await expectToStart();
    const [minor, uuid] = (await identity()).split(':');
    await expectToStop();

    // The file has come from a node of another name, and the group has that node's system ID.
    await sh(`hostname n2; rm -rf /run/lvm/*; printf 'HOSTNAME=n1\\nVERSION=1.1.1\\n%s\\n' '${entry}' >${FILE}
      dmsetup create filler --major $(stat -Lc %Hr /dev/mapper/a) --minor ${minor} --table '0 8 zero'`);
    expect(await sh('pvscan --cache >&2; vgs --foreign --noheadings -o name')).toBe('');
    await expectToStart();
    const [newMinor, newUuid] = (await identity()).split(':');
    expect([newMinor === minor, newUuid === uuid]).toEqual([false, false]);
    expect(await sh('vgs --noheadings -o systemid data')).toMatch(/^\s*n2$/);
  });

  sanTest('stops without a fence when its disks cannot be read, and starts again', async () => {
    expect(await pool('stop')).toBe(1);
    await node().cutPaths();
    await untilFaulted('data');
    expect([await fileSystem('stop'), await group('stop'), await pool('stop')]).toEqual([0, 1, 0]);
    expect.soft(await assembled('data-', 'mmp-data')).toEqual([]);
    expect.soft(await group('probe')).toBe(7);

    const example = read('crm-examples/lvm.xml');
    expect(await reactionTo(example, 'data-vg')).toMatch(/^(?!.*\* Fence ).*\* Recover +data-mmp +\( \w+ -> \w+ \)/s);
    expect(await reactionTo(example, 'data-mmp')).toMatch(/\* Fence /);
    expect(await reactionTo(example.replace(' on-fail="ignore"', ''), 'data-vg')).toMatch(/\* Fence /);

    await node().restorePaths();
    await expectToStart();
    await expectToStop();
  });
});

/** What Pacemaker's scheduler does when the example's pool has faulted, and then the stop of a resource fails. */
async function reactionTo(example, resource) {
  const names = ['n1', 'n2'];
  const each = (element, rest = '') => names.map((name, at) => `<${element} id="${at + 1}" uname="${name}" ${rest}/>`);
  const online = each('node_state', 'in_ccm="true" crmd="online" join="member" expected="member"');
  const cib = firstCib(names, { 'stonith-enabled': 'true' })
    .replace('<cib ', '<cib crm_feature_set="3.16.1" have-quorum="1" ')
    .replace('<nodes/>', `<nodes>${each('node').join('')}</nodes>`)
    .replace('</resources>', `${/<group .*<\/group>/s.exec(example)[0]}$&`)
    .replace('<status/>', `<status>${online.join('')}</status>`);
  const started = await sh(`crm_simulate --xml-pipe --simulate --save-output /run/running.xml <<'END'\n${cib}\nEND`);
  const [, name] = /data-fs\s+start on (\S+)/.exec(started);
  return sh(`crm_simulate --xml-file /run/running.xml --simulate \
    --op-inject data-mmp_monitor_10000@${name}=1 --op-inject ${resource}_stop_0@${name}=1`);
}
