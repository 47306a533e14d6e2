// Fetches Debian's kernel and builds initial RAM disks, once for each machine.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { packageFile } from '../../src/linux/paths.ts';
import { cachedFolder, compiled } from './build-cache.ts';
import { tool } from './loop.ts';

const BOOT_MODULES = 'virtio_pci virtio_console virtio_blk 9p 9pnet_virtio overlay dm-flakey dm-delay softdog loop';

/** `kernelFolder` is one that `prepareKernel` has worked on. By default it holds the kernel of this machine's Debian. */
export function bootFiles(kernelFolder: string = cachedFolder('kernel', ['linux-image-amd64'], fetchKernel)) {
  const initrd = initialRamDisk(kernelFolder, BOOT_MODULES, 'test/support/vm-init.sh');
  return { kernelFolder, kernel: `${kernelFolder}/vmlinux`, initrd };
}

/** It holds busybox, vm-agent, the script `initPath` as /init, and `modules` in /modules, named in their order. */
export function initialRamDisk(kernelFolder: string, modules: string, initPath: string): string {
  const init = readFileSync(packageFile(initPath));
  const agent = compiled('vm-agent', ['-static']);
  const folder = cachedFolder('initrd', [kernelFolder, init, agent, modules], (draft: string) =>
    buildInitrd(draft, kernelFolder, modules, init, agent),
  );
  return `${folder}/initrd`;
}

function fetchKernel(folder: string): void {
  const script = `
    fetch() { apt-get download "$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ {print $2; exit}')"; }
    fetch || { apt-get update -qq; fetch; }
    dpkg -x linux-image*.deb .
    rm linux-image*.deb`;
  shell(folder, script);
  prepareKernel(folder);
}

/** Indexes the modules of a kernel package that was unpacked in `folder`, and leaves the kernel there as vmlinux. */
export function prepareKernel(folder: string): void {
  shell(folder, '[ -d lib ] || ln -s usr/lib lib; depmod -b . "$(ls lib/modules)"');
  // An emulated processor takes seconds to unpack a kernel, so QEMU is given an unpacked one.
  const version = kernelVersion(folder);
  const besideModules = `${folder}/lib/modules/${version}/vmlinuz`;
  const packed = readFileSync(existsSync(besideModules) ? besideModules : `${folder}/boot/vmlinuz-${version}`);
  writeFileSync(`${folder}/payload`, payloadOf(packed));
  shell(folder, 'if xz --test payload; then xz -dc payload; else zstd -dc payload; fi >vmlinux; rm payload');
}

/** The compressed kernel in a bzImage, by the x86 boot protocol, without the length that follows it. */
function payloadOf(image: Buffer): Buffer {
  const start = (image.readUInt8(0x1f1) + 1) * 512 + image.readUInt32LE(0x248);
  return image.subarray(start, start + image.readUInt32LE(0x24c) - 4);
}

function shell(cwd: string, script: string): void {
  execFileSync('bash', ['-ec', script], { cwd, stdio: 'pipe' });
}

function kernelVersion(kernelFolder: string): string {
  return readdirSync(`${kernelFolder}/lib/modules`)[0];
}

function buildInitrd(folder: string, kernelFolder: string, wanted: string, init: Buffer, agent: string): void {
  const tree = `${folder}/tree`;
  for (const name of ['bin', 'modules']) mkdirSync(`${tree}/${name}`, { recursive: true });
  const query = ['-d', kernelFolder, '-S', kernelVersion(kernelFolder), '--show-depends', '--all'];
  const plan = tool('modprobe', [...query, ...wanted.split(' ')]);
  const modules = new Set([...plan.matchAll(/^insmod (\S+)/gm)].map((match) => match[1]));
  for (const [order, module] of [...modules].entries()) {
    shell(tree, `xz --decompress --stdout --force '${module}' >modules/${100 + order}.ko`);
  }
  copyFileSync('/bin/busybox', `${tree}/bin/busybox`);
  copyFileSync(agent, `${tree}/vm-agent`);
  writeFileSync(`${tree}/init`, init, { mode: 0o755 });
  execFileSync('sh', ['-c', 'find . | cpio --create --format=newc --quiet >../initrd'], { cwd: tree });
  rmSync(tree, { recursive: true });
}
