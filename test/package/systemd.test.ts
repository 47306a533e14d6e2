// The unit under a real systemd, with the dm gate. It runs as process 1 of a namespace in a guest.
import { writeFileSync } from 'node:fs';
import { execa } from 'execa';
import { expect } from 'vitest';
import { hasTool, makeImage } from '../support/loop.ts';
import { typeIn } from '../support/manual.ts';
import { eventually } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { bootGuest, canBoot } from '../support/vm.ts';
import { buildDeb } from './builds.ts';

const UNITS = '/etc/systemd/system';
const FSTAB = '/proc/self/root/dev/mmp/tank/0 /srv/tank ext4 noauto,_netdev,x-systemd.requires=mmp@tank.service 0 0';

async function bootSystemd(scope) {
  const tree = scope.path('tree');
  await execa('dpkg-deb', ['--extract', await buildDeb(scope), tree]);
  writeFileSync(`${tree}/etc/fstab`, `${FSTAB}\n`);
  // The guest is slow, and shares its processor with the tests.
  writeFileSync(`${tree}/etc/mmp/mmp.yaml`, 'pools:\n  tank:\n    devices: /dev/vda\n    interval: 10s\n');
  const guest = await bootGuest(scope, { images: [makeImage(scope)] });
  await guest.sh(`tar -C ${tree} -c . | tar -C / -x --keep-directory-symlink --no-overwrite-dir
    rm -rf ${UNITS}/*
    for target in sysinit basic; do echo '[Unit]' >${UNITS}/$target.target; done
    rm -rf /lib/systemd/system/{sysinit,basic,sockets,timers,local-fs}.target.wants
    find /lib/systemd/system-generators -type f ! -name '*fstab*' -delete
    mkdir -p /run/systemd/journal`);
  guest.start('container=test exec unshare --pid --fork --mount-proc /lib/systemd/systemd --unit=basic.target');
  const pid = await eventually(async () => (await guest.run('pidof -s systemd')).stdout.trim());
  const inside = (command) => `nsenter -t ${pid} -p -m bash -ec '${command}'`;
  const node = { run: (command) => guest.run(inside(command)), sh: (command) => guest.sh(inside(command)) };
  await eventually(async () => (await node.run('systemctl is-active basic.target')).exitCode === 0);
  return node;
}

testIf({ qemu: canBoot, systemd: hasTool('systemctl') })(
  'mmp@.service holds a pool, and ends it only by export',
  async () => {
    const node = await bootSystemd(testScope());
    const unit = (property) => node.sh(`systemctl show --value -p ${property} mmp@tank`);
    const status = async () => JSON.parse(await node.sh('mmpctl status tank --json'));
    await node.sh('mmpctl create tank /dev/vda');

    // A pool that somebody else imported is left alone.
    await node.sh('mmpctl import tank; mkfs.ext4 -q /dev/mmp/tank/0');
    expect((await node.run('systemctl start mmp@tank')).exitCode).toBe(1);
    expect(await node.sh('mmpctl export tank --json')).toContain('"wasHeld": true');

    // A mount pulls the unit in, and is unmounted before the export.
    await node.sh('systemctl start srv-tank.mount; echo kept >/srv/tank/file');
    expect(await status()).toMatchObject({ state: 'online', gate: { kind: 'dm' }, pid: Number(await unit('MainPID')) });
    await typeIn('remove-unit', node.sh);
    expect(await unit('Result')).toBe('success');
    expect(JSON.parse(await node.sh('mmpctl inspect /dev/vda --json')).activity).toBe('clean');

    // While the data is in use the stop fails, and the heartbeat goes on.
    await node.sh(
      `mkdir ${UNITS}/mmp@.service.d; printf "[Service]\\nTimeoutStopSec=8\\n" >${UNITS}/mmp@.service.d/t.conf`,
    );
    await node.sh(
      'systemctl daemon-reload; systemctl start mmp@tank; exec 3</dev/mmp/tank/0; sleep 1000 >/dev/null 2>&1 & echo $! >/run/user.pid',
    );
    const { pid } = await status();
    await node.run('systemctl stop mmp@tank');
    expect(await unit('ActiveState')).toBe('failed');
    expect(await status()).toMatchObject({ state: 'online', pid });
    await node.sh('kill $(cat /run/user.pid); mmpctl export tank');
    await node.sh(`rm -r ${UNITS}/mmp@.service.d; systemctl daemon-reload`);

    // A holder that dies fails the unit, which cleans up after it.
    await typeIn('install-unit', node.sh);
    expect(await unit('UnitFileState')).toBe('enabled');
    await node.sh(`kill -KILL ${await unit('MainPID')}`);
    await eventually(async () => (await unit('ActiveState')) === 'failed');
    expect(await status()).toMatchObject({ state: 'exported' });
    expect(await node.sh('dmsetup ls')).toBe('No devices found');
  },
);
