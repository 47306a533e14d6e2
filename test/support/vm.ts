// QEMU guests with Debian's kernel: device-mapper (flakey, delay), softdog, sysrq, loop, ext4 and XFS.
// A guest sees this machine's files at their own paths. It may write anywhere, but that stays in its memory, and it
// may miss what this machine changes after its boot. Commands run as root in bash, in the repository's folder.
//   const guest = await bootGuest(scope, { name: 'node-a', images: [image] });      the images are /dev/vda, vdb...
//   await guest.sh('mkfs.ext4 -q /dev/vda');                  stdout; throws unless it exits 0
//   const { exitCode, stdout, stderr } = await guest.run('bin/mmpctl status');
//   const job = guest.start('dd ...');                        job.stdout(), await job.kill('STOP'), await job.done
//   await guest.disks[0].hang();                              this guest's path to the image: see faulty-disk.ts
//   await guest.disks[0].writtenSectors(fromByte, toByte);    what this guest has written there
//   await guest.pause();  await guest.resume();  await guest.kill();
//   await guest.ended;                                        'panic', 'reset', 'poweroff' or 'killed'; guest.console()
// Guests may share images. An image may be given as { image, sectorBytes, serial }.
// A guest has no network but the `cables` that it is given.
import { dirname } from 'node:path';
import { packageFile } from '../../src/linux/paths.ts';
import { canFault, faultyDisk } from './faulty-disk.ts';
import { hasTool } from './loop.ts';
import type { Scope } from './scope.ts';
import { bootFiles } from './vm-kernel.ts';
import { bootMachine, type Cable } from './vm-machine.ts';

export const canBoot = process.arch === 'x64' && canFault && ['qemu-system-x86_64', 'busybox', 'cpio'].every(hasTool);

const START_UDEV =
  '/lib/systemd/systemd-udevd --daemon && udevadm trigger --action=add --subsystem-match=block && udevadm settle';

interface Drive {
  image: string;
  sectorBytes?: number;
  serial?: string;
  /** In FUSE a flush waits for a write that hangs, and every later write then waits for the flush. */
  flushes?: boolean;
}

interface GuestOptions {
  name?: string;
  images?: (string | Drive)[];
  udev?: boolean;
  memoryMiB?: number;
  cpus?: number;
  cables?: Cable[];
  /** Another kernel than Debian's usual one: see `bootFiles`. */
  kernelFolder?: string;
}

export type Guest = Awaited<ReturnType<typeof bootGuest>>;

export async function bootGuest(scope: Scope, options: GuestOptions = {}) {
  const { name = 'guest', images = [], udev = false, memoryMiB = 1024, cpus = 1, cables } = options;
  const drives = images.map((image) => (typeof image === 'string' ? { image } : image));
  const disks = await Promise.all(drives.map(({ image }) => faultyDisk(scope, image)));
  const { kernel, initrd, kernelFolder } = bootFiles(options.kernelFolder);
  const machine = await bootMachine(scope, {
    name,
    memoryMiB,
    cpus,
    cables,
    kernel,
    initrd,
    kernelOptions: `hostname=${name} kernel_folder=${kernelFolder}`,
    devices: [
      ...['-virtfs', 'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap'],
      ...drives.flatMap((drive, index) => driveArguments(disks[index].path, index, drive)),
    ],
    path: `${dirname(process.execPath)}:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin`,
    folder: packageFile('.'),
  });
  // A disk that hangs would keep QEMU from dying, and releasing it would let the dead guest's writes through.
  const kill = async () => void (await Promise.all([machine.kill(), ...disks.map((disk) => disk.failAll())]));
  // The first start of node takes seconds, and the later ones a tenth of that. Keep it out of the tests' timing.
  await machine.sh(`node -e 0; ${udev ? START_UDEV : ''}`);
  return { ...machine, disks, kill };
}

function driveArguments(
  path: string,
  index: number,
  { sectorBytes = 512, serial = '', flushes = true }: Drive,
): string[] {
  const cache = `cache=none,cache.no-flush=${flushes ? 'off' : 'on'}`;
  const sectors = `logical_block_size=${sectorBytes},physical_block_size=${sectorBytes}`;
  return [
    ...['-drive', `file=${path},id=disk${index},if=none,format=raw,${cache},file.locking=off,werror=report`],
    ...['-device', `virtio-blk-pci,drive=disk${index},${sectors}${serial && `,serial=${serial}`}`],
  ];
}
