// What the tests of reservations share: two nodes without Pacemaker, and a pool that one takes from the other.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { eventually } from '../node.ts';
import type { Bed } from './bed.ts';
import type { SanNode } from './node.ts';
import type { Lun } from './target.ts';

const MIB = 2 ** 20;
/** An emulated node under full load stands still for seconds. */
export const INTERVAL_MS = 3000;

export class ReservedPool {
  readonly data: string;

  /** Two LUNs make a mirror. `devices` are their paths on the nodes, if those are not the usual ones. */
  constructor(
    readonly name: string,
    readonly luns: Lun[],
    readonly devices = luns.map(({ device }) => device),
  ) {
    this.data = `/dev/mmp/${name}/0`;
  }

  /** The flags that say where it is. */
  get where(): string {
    return this.devices.map((device) => `-d ${device}`).join(' ');
  }

  async create(node: SanNode, flags = ''): Promise<void> {
    const spec = `${this.devices.length > 1 ? 'mirror' : ''} ${this.devices.join(' ')}`;
    await node.sh(`mmpctl create ${this.name} --force --interval ${INTERVAL_MS} ${flags} ${spec}`);
  }

  importCommand(flags = ''): string {
    return `mmpctl import ${this.name} ${this.where} ${flags}`;
  }

  /** Returns the node's key. */
  async import(node: SanNode, flags = ''): Promise<string> {
    const { reservation } = JSON.parse(await node.sh(this.importCommand(`${flags} --json`)));
    expect(reservation).toEqual({ enforced: true, key: expect.stringMatching(/^0x4d4d[0-9a-f]{12}$/) });
    return reservation.key;
  }

  async export(node: SanNode): Promise<void> {
    await node.sh(`mmpctl export ${this.name}`);
  }

  async status(node: SanNode) {
    return JSON.parse((await node.run(`mmpctl status ${this.name} --json`)).stdout);
  }

  async until(node: SanNode, holds: (status) => boolean) {
    let status;
    const what = (): string => `another status of ${this.name} on ${node.name} than ${JSON.stringify(status)}`;
    await eventually(async () => holds((status = await this.status(node))) || sleep(1000, false), what, 180_000);
    return status;
  }

  untilEnforced(node: SanNode) {
    return this.until(node, ({ state, reservation }) => state === 'online' && reservation.enforced);
  }

  /** Several writers that never rest, and go on after an error. They also wait for the data to appear. */
  flood(node: SanNode): ReturnType<SanNode['start']> {
    const write = `dd if=/dev/zero of=${this.data} bs=64k count=64 seek=$((lane * 64)) oflag=direct conv=nocreat`;
    return node.start(`for lane in 0 1 2; do while :; do ${write} 2>/dev/null || sleep 1; done & done; wait`);
  }

  /** The sectors that have reached the images, from any node. Labels lie in the first MiB and the last half. */
  async dataLanded(sizeMiB: number): Promise<number> {
    const counts = await Promise.all(this.luns.map((lun) => lun.landed(MIB, (sizeMiB - 0.5) * MIB)));
    return counts.reduce((sum, count) => sum + count);
  }

  async untilWritten(sizeMiB: number): Promise<void> {
    const before = await this.dataLanded(sizeMiB);
    await eventually(
      async () => (await this.dataLanded(sizeMiB)) > before + 2048,
      () => 'writes to land',
      180_000,
    );
  }
}

/** As sg_persist finds them: one key for each registered path, sorted. */
export async function keysOn(node: SanNode, device: string): Promise<{ keys: string[]; holder?: string }> {
  const read = (what: string): Promise<string> =>
    node.sh(`sg_persist -n -i ${what} ${device} || sg_persist -n -i ${what} ${device}`);
  const keys = [...(await read('-k')).matchAll(/^\s+(0x[0-9a-f]+)$/gm)].map(([, key]) => key!).sort();
  return { keys, holder: /Key=(0x[0-9a-f]+)/.exec(await read('-r'))?.[1] };
}

export const writeBlock = (device: string, block = 1024): string =>
  `dd if=/dev/urandom of=${device} bs=4k count=1 seek=${block} oflag=direct conv=nocreat status=none`;

// The command blocks of PERSISTENT RESERVE IN and OUT, with the lengths that the helper gives.
const COMMAND = /\x5e([\0\x01])\0{5}\x20\0{8}|\x5f([\0-\x05])[\0\x05]\0{5}\x18\0{7}/gs; // eslint-disable-line no-control-regex
const READS = ['read keys', 'read reservation'];
const CHANGES = ['register', 'reserve', 'release', 'clear', 'preempt', 'preempt and abort'];

/** Lists the reservation commands that a node sends over iSCSI, until `node.tapPaths` is called again. */
export function recordCommands(node: SanNode, onCommand?: (commands: readonly string[]) => void): string[] {
  const commands: string[] = [];
  node.tapPaths((frame) => {
    for (const [, read, change] of frame.toString('latin1').matchAll(COMMAND)) {
      commands.push(read === undefined ? CHANGES[change!.charCodeAt(0)]! : READS[read.charCodeAt(0)]!);
      onCommand?.(commands);
    }
  });
  return commands;
}

/**
 * Pauses a node just as it sends the command at which `isTime` first holds. That command is dropped, and TCP sends it
 * again after `wake`. So it reaches the target as if the node had been paused between its last check and the command.
 */
export function pauseAt(node: SanNode, isTime: (commands: readonly string[]) => boolean): Promise<void> {
  return new Promise((resolve) => {
    recordCommands(node, (commands) => {
      if (!isTime(commands)) return;
      node.tapPaths(undefined);
      node.silencePaths();
      resolve(node.pause());
    });
  });
}

export async function wake(node: SanNode): Promise<void> {
  await node.restorePaths();
  await node.resume();
}

/** Resolves to how many sectors the target has written for `node` by the end of `event`, and a little later. */
export async function landedDuring(bed: Bed, node: SanNode, event: () => Promise<unknown>): Promise<number> {
  const count = async (): Promise<number> =>
    (await Promise.all(Object.values(bed.luns).map((lun) => lun.landedFrom(node)))).reduce((sum, each) => sum + each);
  const before = await count();
  await event();
  await sleep(1000);
  return (await count()) - before;
}
