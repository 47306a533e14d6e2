import { existsSync } from 'node:fs';
import { expect } from 'vitest';
import { makeImage } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { bootGuest, canBoot } from '../support/vm.ts';

testIf({ qemu: canBoot })('guests share a disk, and can be stalled, paused, crashed and reset', async () => {
  const scope = testScope();
  const images = [makeImage(scope)];
  const [a, b] = await Promise.all([
    bootGuest(scope, { name: 'node-a', images }),
    bootGuest(scope, { name: 'node-b', images, udev: true }),
  ]);
  expect(await a.run(`node -p 'os.hostname()'; echo oops >&2; touch ${scope.folder}/private; exit 3`)).toEqual({
    exitCode: 3,
    stdout: 'node-a\n',
    stderr: 'oops\n',
  });
  expect(existsSync(`${scope.folder}/private`)).toBe(false);
  expect(await a.sh('dmsetup targets')).toMatch(/delay[^]*flakey/);
  await b.sh('dmsetup create probe --table "0 8 linear /dev/vda 0"; test -L /dev/mapper/probe; dmsetup remove probe');

  await a.disks[0].hang();
  const writer = a.start('printf hello | dd of=/dev/vda bs=4k oflag=direct conv=sync');
  await expect.poll(a.disks[0].waiting, { timeout: 60_000 }).toBe(1);
  const readStart = 'dd if=/dev/vda bs=4k count=1 iflag=direct | tr -d "\\0"';
  expect(await b.sh(readStart)).toBe('');
  await a.disks[0].ok();
  expect((await writer.done).exitCode).toBe(0);
  expect(await b.sh(readStart)).toBe('hello');
  expect([await a.disks[0].writtenSectors(), await b.disks[0].writtenSectors()]).toEqual([8, 0]);

  await a.pause();
  expect(await a.qmp('query-status')).toMatchObject({ running: false });
  await a.resume();
  await a.sh('mkfs.ext4 -q /dev/vda; mount /dev/vda /mnt');

  expect((await a.run('echo c >/proc/sysrq-trigger')).exitCode).toBeUndefined();
  expect(await a.ended).toBe('panic');
  b.start('rmmod softdog; modprobe softdog soft_margin=1; exec 3>/dev/watchdog; sleep 600');
  expect(await b.ended).toBe('reset');
  expect(b.console()).toContain('softdog: Initiating system reboot');
});
