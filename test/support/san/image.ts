// What a node boots: the cached system, with this checkout's package and one bed's settings on top.
import { execa } from 'execa';
import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { packageFile } from '../../../src/linux/paths.ts';
import { buildDeb } from '../../package/builds.ts';
import { cachedFolder } from '../build-cache.ts';
import { tool } from '../loop.ts';
import type { Scope } from '../scope.ts';
import { initialRamDisk, prepareKernel } from '../vm-kernel.ts';
import { bootstrapLayer, layer, openZfsLayer, packagesLayer } from './layers.ts';

export interface Image {
  kernel: string;
  initrd: string;
  root: string;
}

const BOOT_MODULES = 'virtio_pci virtio_console virtio_blk virtio_net 9p 9pnet_virtio crc32c_generic ext4';

/** The kernel that a layer has fetched, ready to boot. */
export function kernelOf(layerFolder: string): string {
  return cachedFolder('san-kernel', [layerFolder], (draft: string) => {
    tool('cp', ['-a', `${layerFolder}/kernel/.`, draft]);
    prepareKernel(draft);
  });
}

/** Builds whichever layers the cache lacks. */
function systemImage(): Image {
  const kernelFolder = kernelOf(bootstrapLayer());
  return {
    kernel: `${kernelFolder}/vmlinux`,
    initrd: initialRamDisk(kernelFolder, BOOT_MODULES, 'test/support/san/init.sh'),
    root: `${layer('system', [packagesLayer(), kernelFolder])}/root.img`,
  };
}

/** `files` are by their paths on a node. `script` runs in the root, on this machine, where it costs no emulation. */
export async function installedImage(scope: Scope, files: Record<string, string | Buffer>, script: string) {
  const system = systemImage();
  const [root, additions, mountPoint] = [scope.path('root', '.img'), scope.path('additions'), scope.path('mount')];
  const [deb] = await Promise.all([buildDeb(scope), execa('cp', ['--sparse=always', system.root, root])]);
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(additions + path), { recursive: true });
    writeFileSync(additions + path, content);
    if (/\/(s?bin|resource\.d)\//.test(path)) chmodSync(additions + path, 0o755);
  }
  cpSync(deb, `${additions}/root/ocf-mmp.deb`);
  mkdirSync(mountPoint);
  // The mounts and the loop device end with the namespace.
  const install = `mount -o loop,nobarrier "$1" "$2"; cp -r "$3/." "$2"; mount -t proc proc "$2/proc"
    chroot "$2" bash -euc "dpkg --install /root/ocf-mmp.deb; $4"
    umount --recursive "$2"`;
  const namespaces = ['--mount', '--pid', '--net', '--fork', '--kill-child'];
  await execa('unshare', [...namespaces, 'bash', '-euc', install, 'install', root, mountPoint, additions, script], {
    env: { PATH: '/usr/sbin:/usr/bin:/sbin:/bin' },
    extendEnv: false,
  });
  return { ...system, root } satisfies Image;
}

/** By their paths on a node. Only a bed that asks for them waits for their compilation. */
export function openZfsModules(): Record<string, Buffer> {
  const folder = `/usr/lib/modules/${readdirSync(`${bootstrapLayer()}/kernel/usr/lib/modules`)[0]}/updates`;
  const modules = ['spl.ko', 'zfs.ko'].map((name) => [`${folder}/${name}`, readFileSync(`${openZfsLayer()}/${name}`)]);
  return Object.fromEntries(modules);
}

export const supportFile = (path: string): Buffer => readFileSync(packageFile(`test/support/${path}`));
