// A guest that has the names of the manual's examples: node-a, mmpctl in its PATH, and disks such as /dev/mapper/tank0.
import { afterAll, beforeAll } from 'vitest';
import { makeImage } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { poll } from '../support/vm-pool.ts';
import { bootGuest, canBoot } from '../support/vm.ts';

export const guestTest = testIf({ qemu: canBoot });
export const IMPORT = "mmpctl import tank -d '/dev/mapper/tank*'";
export const MIRROR = 'mirror /dev/mapper/tank0 /dev/mapper/tank1';

export type ExampleNode = Awaited<ReturnType<typeof bootExampleNode>>;

/** `images` are by their names in /dev/mapper. */
export async function bootExampleNode(scope: Scope, name: string, images: Record<string, string>) {
  const guest = await bootGuest(scope, { name, images: Object.values(images) });
  const mappings = Object.keys(images).map((disk, index) => {
    const device = `/dev/vd${'abcdefgh'[index]}`;
    return `dmsetup create ${disk} --table "0 $(blockdev --getsz ${device}) linear ${device} 0"`;
  });
  await guest.sh(`ln -sf "$PWD/bin/mmpctl" /usr/local/bin; ${mappings.join('\n')}; dmsetup mknodes`);
  const status = async (pool = 'tank') => JSON.parse(await guest.sh(`mmpctl status ${pool} --json`));
  return {
    ...guest,
    status,
    terminal: (script: string) => guest.run(`set -e\n${script}`),
    until: (accepts) =>
      poll(
        async () => accepts(await status()),
        () => String(accepts),
      ),
    /** Much lighter on a guest than asking for the status. */
    logs: (text: string) =>
      poll(
        async () => (await guest.sh('cat /var/log/mmp/tank.log')).includes(text),
        () => text,
      ),
  };
}

/** One node-a with these empty disks, for all the tests of a file. */
export function useExampleNode(disks: string[]) {
  const scope = new Scope();
  let node: ExampleNode;
  beforeAll(async () => {
    if (!canBoot) return;
    const images = Object.fromEntries(disks.map((disk) => [disk, makeImage(scope, { sizeMiB: 32 })]));
    node = await bootExampleNode(scope, 'node-a', images);
  });
  afterAll(() => scope.dispose());
  return () => node;
}
