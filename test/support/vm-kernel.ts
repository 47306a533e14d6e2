// Fetches Debian's kernel and builds the initial RAM disk for vm.ts, once for each machine.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { packageFile } from '../../src/paths.ts';
import { cachedFolder, compiled } from './build-cache.ts';
import { tool } from './loop.ts';

const BOOT_MODULES = 'virtio_pci virtio_console virtio_blk 9p 9pnet_virtio overlay dm-flakey dm-delay softdog loop';
const XZ_MAGIC = Buffer.from('fd377a585a00', 'hex');

export function bootFiles() {
  const kernelFolder = cachedFolder('kernel', ['linux-image-amd64'], fetchKernel);
  const init = readFileSync(packageFile('test/support/vm-init.sh'));
  const agent = compiled('vm-agent');
  const initrdFolder = cachedFolder('initrd', [kernelFolder, init, agent, BOOT_MODULES], (draft) =>
    buildInitrd(draft, kernelFolder, init, agent),
  );
  return { kernelFolder, kernel: `${kernelFolder}/vmlinux`, initrd: `${initrdFolder}/initrd` };
}

function fetchKernel(folder) {
  const shell = (script) => execFileSync('bash', ['-ec', script], { cwd: folder, stdio: 'pipe' });
  shell(`
    fetch() { apt-get download "$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ {print $2; exit}')"; }
    fetch || { apt-get update -qq; fetch; }
    dpkg -x linux-image*.deb .
    rm linux-image*.deb
    [ -d lib ] || ln -s usr/lib lib
    depmod -b . "$(ls lib/modules)"`);
  // An emulated processor takes seconds to unpack a kernel, so QEMU is given an unpacked one.
  const packed = readFileSync(`${folder}/boot/vmlinuz-${kernelVersion(folder)}`);
  writeFileSync(`${folder}/payload`, packed.subarray(packed.indexOf(XZ_MAGIC)));
  shell('xz --decompress --single-stream <payload >vmlinux; rm payload');
}

function kernelVersion(kernelFolder) {
  return readdirSync(`${kernelFolder}/lib/modules`)[0];
}

function buildInitrd(folder, kernelFolder, init, agent) {
  const tree = `${folder}/tree`;
  for (const name of ['bin', 'modules']) mkdirSync(`${tree}/${name}`, { recursive: true });
  const query = ['-d', kernelFolder, '-S', kernelVersion(kernelFolder), '--show-depends', '--all'];
  const plan = tool('modprobe', [...query, ...BOOT_MODULES.split(' ')]);
  const modules = new Set([...plan.matchAll(/^insmod (\S+)/gm)].map((match) => match[1]));
  [...modules].forEach((module, order) => copyFileSync(module, `${tree}/modules/${100 + order}.ko`));
  copyFileSync('/bin/busybox', `${tree}/bin/busybox`);
  copyFileSync(agent, `${tree}/vm-agent`);
  writeFileSync(`${tree}/init`, init, { mode: 0o755 });
  execFileSync('sh', ['-c', 'find . | cpio --create --format=newc --quiet >../initrd'], { cwd: tree });
  rmSync(tree, { recursive: true });
}
