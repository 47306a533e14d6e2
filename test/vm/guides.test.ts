// The steps of docs/guides/ and their examples, with the dm gate. A guest has no network, and so no Pacemaker: this
// calls the agents of each example in order, with its parameters.
import { readFileSync } from 'node:fs';
import { XMLParser } from 'fast-xml-parser';
import { afterAll, beforeAll, expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { makeImage, tool } from '../support/loop.ts';
import { typeIn } from '../support/manual.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { bootGuest, canBoot } from '../support/vm.ts';
import { canZfs, START_ZFS } from '../support/zfs-host.ts';

const test = testIf({ qemu: canBoot, 'zfs-fuse': canZfs });
const scope = new Scope();
let guest;

beforeAll(async () => {
  if (!canBoot || !canZfs) return;
  const [lock, home, labels, volume, zfs] = [8, 320, 8, 64, 80].map((sizeMiB) => makeImage(scope, { sizeMiB }));
  tool('mkfs.xfs', ['-q', home]);
  tool('sfdisk', ['-q', '--no-reread', '--no-tell-kernel', zfs], `label: gpt\n${zfs}1: size=70MiB\n${zfs}9: size=8MiB`);
  const images = [lock, { image: home, serial: 'home' }, labels, { image: volume, serial: 'volume' }, zfs];
  guest = await bootGuest(scope, { name: 'node-a', images, udev: true });
  await guest.sh(`mkdir -p /dev/disk/by-id /run/resource-agents; ln -s "$PWD/ocf" /usr/lib/ocf/resource.d/mmp
    ln -s "$PWD/bin/mmpctl" /usr/local/bin; cd /dev/disk/by-id
    ln -s /dev/vda dm-name-home-labels; ln -s /dev/vdc dm-name-data-labels; ln -s /dev/vde9 wwn-0x1-part9`);
});
afterAll(() => scope.dispose());

function agent({ id, provider, type }, parameters, action) {
  const variables = Object.entries(parameters).map(([name, value]) => `OCF_RESKEY_${name}='${value}'`);
  return `env OCF_ROOT=/usr/lib/ocf OCF_RESOURCE_INSTANCE=${id} OCF_RESKEY_CRM_meta_timeout=120000 ${variables.join(' ')} \
    /usr/lib/ocf/resource.d/${provider}/${type} ${action}`;
}

/** Starts an example's group, runs `script`, and stops the group. */
async function whileRunning(example, script) {
  const parser = new XMLParser({ ignoreAttributes: false, attributeNamePrefix: '' });
  const { primitive } = parser.parse(readFileSync(packageFile(`crm-examples/${example}.xml`))).configuration.resources
    .group;
  const parametersOf = (each) =>
    Object.fromEntries(each.instance_attributes.nvpair.map(({ name, value }) => [name, value]));
  const all = (resources, action) =>
    guest.sh(resources.map((each) => agent(each, parametersOf(each), action)).join('\n'));
  await all(primitive, 'start');
  const output = await guest.sh(script);
  await all(primitive.toReversed(), 'stop');
  expect(await guest.sh('dmsetup ls')).toBe('No devices found');
  return output;
}

/** The devices from this one down to the disk. */
const stackOf = (device) => `lsblk --inverse --raw --noheadings -o NAME ${device}`;

test('moving over from sfex, with an existing XFS', async () => {
  const sfex = (action) =>
    agent({ id: 'lock', provider: 'heartbeat', type: 'sfex' }, { device: '/dev/vda', monitor_interval: 1 }, action);
  await guest.sh(
    `sfex_init /dev/vda; ${sfex('start')} >/dev/null 2>&1; mount /dev/vdb /mnt; echo old >/mnt/file; umount /mnt`,
  );
  const create = 'mmpctl create home --force /dev/vda=/dev/vdb';
  expect(await guest.run(create)).toMatchObject({
    exitCode: 16,
    stderr: expect.stringMatching(/node-a: an sfex lock is live/),
  });
  await guest.sh(`${sfex('stop')}; ${create}`);
  const output = await whileRunning('beside', `cat /srv/home/file; ${stackOf('$(findmnt -no SOURCE /srv/home)')}`);
  expect(output).toMatch(/^old\nmmp-home-0\nvdb$/);
});

test('an existing volume group', async () => {
  const guide = readFileSync(packageFile('docs/guides/lvm.md'), 'utf8');
  const settings = /```text\n([^]*?)```/
    .exec(guide)[1]
    .replace(/\/dev\/disk\/by-id\/[^$|]*/, '/dev/disk/by-id/virtio-volume');
  // The name that the pool knows the data by is gone when it is imported.
  await guest.sh(`vgcreate -q data /dev/vdd; lvcreate -qy -n files -L 16M data; mkfs.ext4 -q /dev/data/files
    vgchange -q -an data; vgchange -q --setautoactivation n data
    ln -s /dev/vdd /run/old-name; mmpctl create data /dev/vdc=/run/old-name; rm /run/old-name
    cat >/etc/lvm/lvmlocal.conf <<'END'\n${settings}\nEND`);
  expect(await guest.sh('vgs --noheadings -o name')).toBe('');
  await typeIn('lvm-system-id', guest.sh);
  const output = await whileRunning('lvm', `touch /srv/data/file; ${stackOf('$(findmnt -no SOURCE /srv/data)')}`);
  expect(output).toMatch(/^data-files\nmmp-data-0\nvdd$/);
});

test('an adopted ZFS pool, through a stall', async () => {
  await guest.sh(`modprobe fuse; ${START_ZFS}
    zpool create -m /srv/tank tank /dev/vde1; echo old >/srv/tank/file; zpool export tank
    mmpctl adopt tank -d /dev/vde --yes`);
  // A stall must heal, although ZFS has written its labels since the import.
  const stall = `pid=$(grep -oP '"pid":\\K\\d+' /run/mmp/tank/holder.json); kill -STOP $pid
    until dmsetup info | grep -q SUSPENDED; do sleep 0.2; done; kill -CONT $pid; timeout 120 zfs snapshot tank@healed`;
  const output = await whileRunning(
    'zfs',
    `${stall}; cat /srv/tank/file; zpool status tank | grep -o 'mmp/tank/0'; ${stackOf('/dev/mmp/tank/0')}`,
  );
  expect(output).toMatch(/^old\nmmp\/tank\/0\nmmp-tank-0\nvde1\nvde$/);
});
