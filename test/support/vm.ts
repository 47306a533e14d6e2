// QEMU guests with Debian's kernel: device-mapper (flakey, delay), softdog, sysrq, loop, ext4 and XFS. No network.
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
import { spawn } from 'node:child_process';
import { dirname } from 'node:path';
import { packageFile } from '../../src/paths.ts';
import { canFault, faultyDisk } from './faulty-disk.ts';
import { hasTool } from './loop.ts';
import { agentChannel, qmpChannel } from './vm-channels.ts';
import { bootFiles } from './vm-kernel.ts';

export const canBoot = process.arch === 'x64' && canFault && ['qemu-system-x86_64', 'busybox', 'cpio'].every(hasTool);

const BOOT_LIMIT_MS = 240_000;
const START_UDEV =
  '/lib/systemd/systemd-udevd --daemon && udevadm trigger --action=add --subsystem-match=block && udevadm settle';

export async function bootGuest(scope, { name = 'guest', images = [], udev = false, memoryMiB = 1024, cpus = 1 } = {}) {
  const drives = images.map((image) => (typeof image === 'string' ? { image } : image));
  const disks = await Promise.all(drives.map(({ image }) => faultyDisk(scope, image)));
  const machine = startMachine(scope, [
    ...['-m', `${memoryMiB}`, '-smp', `${cpus}`],
    ...bootArguments(name),
    ...drives.flatMap((drive, index) => driveArguments(disks[index].path, index, drive)),
  ]);
  // A disk that hangs would keep QEMU from dying, and releasing it would let the dead guest's writes through.
  const kill = async () => {
    machine.kill();
    await Promise.all(disks.map((disk) => disk.failAll()));
    await machine.ended;
  };
  const qmp = qmpChannel(machine.qmpSocket, machine.ended);
  const agent = agentChannel(machine.agentSocket, machine.ended);
  const limit = setTimeout(machine.kill, BOOT_LIMIT_MS);
  const failure = await Promise.race([agent.ready.then(() => undefined), machine.ended]);
  clearTimeout(limit);
  if (failure) throw new Error(`${name} did not boot (${failure}):\n${machine.console()}`);
  await qmp('qmp_capabilities');

  const guest = {
    name,
    disks,
    ended: machine.ended,
    console: machine.console,
    ...commands(name, agent),
    /** Stops the processor and the guest's clocks. It waits for I/O in flight, so pause first and hang a disk later. */
    pause: () => qmp('stop'),
    resume: () => qmp('cont'),
    kill,
    qmp,
  };
  // The first start of node takes seconds, and the later ones a tenth of that. Keep it out of the tests' timing.
  await guest.sh(`node -e 0; ${udev ? START_UDEV : ''}`);
  return guest;
}

function commands(name, agent) {
  const quote = (text) => `'${text.replaceAll("'", `'\\''`)}'`;
  const path = `${dirname(process.execPath)}:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin`;
  const prelude = `export HOME=/root PATH=${quote(path)}; cd ${quote(packageFile('.'))}\n`;

  /** The exit code is undefined if the guest ended first. */
  const run = (command) => start(command).done;
  function start(command) {
    const job = agent.start(prelude + command);
    return { ...job, kill: async (signal = 'KILL') => void (await run(`kill -${signal} -- -${await job.pid}`)) };
  }
  async function sh(command) {
    const { exitCode, stdout, stderr } = await run(`set -e\n${command}`);
    if (exitCode === 0) return stdout.trim();
    throw new Error(`${name}: ${command}: ${exitCode ? `exit ${exitCode}` : 'the guest ended'}\n${stdout}${stderr}`);
  }
  return { run, start, sh };
}

function startMachine(scope, machineArguments) {
  const channels = [
    ...['-serial', 'stdio', '-chardev', 'socket,id=qmp,fd=3', '-mon', 'chardev=qmp,mode=control'],
    ...['-chardev', 'socket,id=agent,fd=4', '-device', 'virtio-serial', '-device', 'virtserialport,chardev=agent,nr=1'],
  ];
  // setpriv ends the guest if this process dies without cleaning up.
  const qemu = spawn('setpriv', ['--pdeathsig', 'KILL', 'qemu-system-x86_64', ...channels, ...machineArguments], {
    stdio: ['ignore', 'pipe', 'pipe', 'pipe', 'pipe'],
  });
  let output = '';
  for (const stream of [qemu.stdout, qemu.stderr]) stream.on('data', (chunk) => (output += chunk));
  const [qmpSocket, agentSocket] = qemu.stdio.slice(3);
  for (const socket of [qmpSocket, agentSocket]) socket.on('error', (error) => (output += `\n[host] ${error}\n`));
  const ended = new Promise((resolve) => qemu.on('close', (code) => resolve(howItEnded(code, output))));
  const kill = () => qemu.kill('SIGKILL');
  scope.defer(() => (kill(), ended));
  return { qmpSocket, agentSocket, ended, kill, console: () => output.replaceAll('\r', '') };
}

function howItEnded(exitCode, output) {
  if (exitCode !== 0) return 'killed';
  if (output.includes('Kernel panic')) return 'panic';
  return output.includes('reboot: Power down') ? 'poweroff' : 'reset';
}

function bootArguments(name) {
  const { kernel, initrd, kernelFolder } = bootFiles();
  // Under emulation, a plain processor is the fastest, and fixed addresses let QEMU reuse the code that it translated.
  const speed = 'mitigations=off norandmaps nokaslr cryptomgr.notests init_on_alloc=0 no_timer_check tsc=reliable';
  const options = `console=ttyS0 loglevel=5 panic=-1 hostname=${name} kernel_folder=${kernelFolder} ${speed}`;
  return [
    // Only on request: inside another virtual machine, KVM may open and then never run the guest.
    ...(process.env.MMP_TEST_KVM ? ['-accel', 'kvm'] : []),
    ...['-accel', 'tcg', '-cpu', 'qemu64,+rdrand', '-nodefaults', '-display', 'none', '-no-reboot'],
    ...['-kernel', kernel, '-initrd', initrd, '-append', options],
    ...['-virtfs', 'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap'],
  ];
}

function driveArguments(path, index, { sectorBytes = 512, serial = '' }) {
  const sectors = `logical_block_size=${sectorBytes},physical_block_size=${sectorBytes}`;
  return [
    ...['-drive', `file=${path},id=disk${index},if=none,format=raw,cache=none,file.locking=off,werror=report`],
    ...['-device', `virtio-blk-pci,drive=disk${index},${sectors}${serial && `,serial=${serial}`}`],
  ];
}
