// For pages that need neither a cluster nor device-mapper: a throw-away copy of this machine, in whose own /dev loop
// devices have the manual's names. Its two nodes use the fs gate.
//   const { nodeA, nodeB } = await machineWith(scope, blankDisks(scope, ['tank0', 'tank1']));
import { expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { canSandbox, makeSandbox } from '../package/sandbox.ts';
import { attachLoop, canLoop, makeImage } from '../support/loop.ts';
import type { Typed } from '../support/manual.ts';
import type { Scope } from '../support/scope.ts';

/** Returns stdout and stderr together, and throws if the command fails. */
export type Shell = (command: string) => Promise<string>;

/** Loop devices of this machine, by the paths that they are to have in the copy. */
type Disks = Record<string, string>;

export const NEEDS = { sandbox: canSandbox, loop: canLoop };
export const canRun = canSandbox && canLoop;

export function blankDisks(scope: Scope, names: readonly string[]): Disks {
  const attach = () => attachLoop(scope, makeImage(scope, { sizeMiB: 16 })).path;
  return Object.fromEntries(names.map((name) => [`/dev/mapper/${name}`, attach()]));
}

export async function machineWith(scope: Scope, disks: Disks): Promise<{ nodeA: Shell; nodeB: Shell }> {
  const box = await makeSandbox(scope);
  const naming = Object.entries(disks).map(([name, device]) => `name ${device} ${name}`);
  // That /dev gets no nodes from the kernel, so those for the loop devices of a gate are made beforehand.
  await box.sh(`checkout='${packageFile('.')}'
    ! mountpoint -q "$checkout" || umount "$checkout"
    ln -sf "$checkout/bin/mmpctl" /usr/local/bin
    mkdir -p /dev/mapper /dev/disk/by-id
    mknod /dev/loop-control c 10 237
    for minor in $(seq 0 $(($(ls /sys/block | wc -l) + 64))); do mknod /dev/loop$minor b 7 $minor; done
    name() { for node in "$@"; do [ -e $node ] || mknod $node b $(tr : ' ' </sys/class/block/\${1#/dev/}/dev); done; }
    ${naming.join('\n')}`);
  const shellOf = (node: string) => (command: string) =>
    box.sh(`exec 2>&1; cd ${scope.folder}; export MMP_NODE_NAME=${node} MMP_RUN_DIR=/run/${node}; ${command}`);
  const [nodeA, nodeB] = [shellOf('node-a'), shellOf('node-b')];
  // A gate's loop devices would outlive the copy.
  scope.defer(() => Promise.all([nodeA, nodeB].map((node) => node('mmpctl export tank'))));
  return { nodeA, nodeB };
}

/** Each command must print what the page shows, apart from numbers, ids and blanks. A line `...` stands for any lines. */
export async function expectAsPrinted(block: readonly Typed[], sh: Shell): Promise<string> {
  const general = (text: string): string =>
    text
      .replace(/\b[0-9a-f]{16}\b|\d+(\.\d+)?/g, 'N')
      .replace(/^ +| +(?= )/gm, '')
      .trim();
  const literal = (text: string): string => text.replace(/[^\w\s]/g, '\\$&');
  const outputs = [];
  for (const { command, output } of block) {
    const seen = await sh(command);
    const parts = general(output).split(/^\.\.\.\n/m);
    expect(general(seen), command).toMatch(new RegExp(`^${parts.map(literal).join('[^]*')}$`));
    outputs.push(seen);
  }
  return outputs.join('\n');
}
