// Whether data devices can be taken away without hurting anybody.
import { setTimeout as sleep } from 'node:timers/promises';
import { bootClock } from '../devices/boot-clock.ts';
import type { Helper } from '../devices/helper.ts';
import { MmpError } from '../errors.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { someOf } from '../protocol/words.ts';
import { isStillThere } from './block.ts';
import type { HelperGate } from './helper-gate.ts';
import type { DataDevice } from './record.ts';
import { findOpeners, kernelUsers, withPartitions } from './users.ts';

/** udev opens a device for a moment after every change to it. */
const PATIENCE_MS = 2000;
const RETRY_MS = 100;

export interface UseContext {
  readonly helper: Helper;
  readonly gate: HelperGate;
  readonly nameOf: (device: DataDevice) => string;
}

export async function assertUnused(devices: readonly DataDevice[], context: UseContext): Promise<void> {
  const present = devices.filter(({ node, target }) => node && (target?.kind === 'dm' || isStillThere(node)));
  const giveUpMs = bootClock.nowMs() + PATIENCE_MS;
  for (;;) {
    const lasting = present.flatMap((device) => describe(device, kernelUsers(pathsOf(device)), context));
    const uses = lasting.length > 0 ? lasting : await passingUses(present, context);
    if (uses.length === 0) return;
    if (lasting.length > 0 || bootClock.nowMs() > giveUpMs) {
      throw new MmpError('failed', `${someOf(uses)} Unmount or stop what uses it, and try again.`);
    }
    await sleep(RETRY_MS);
  }
}

async function passingUses(devices: readonly DataDevice[], context: UseContext): Promise<string[]> {
  const busy = await Promise.all(devices.map((device) => isBusy(device, context)));
  // Only a mapping has a count of its users. For the others, processes have to be searched.
  const suspects = devices.filter(({ target }, at) => busy[at] || target?.kind !== 'dm');
  const openers = suspects.length > 0 ? await findOpeners(suspects.flatMap(pathsOf)) : [];
  return suspects.flatMap((device) => {
    const paths = pathsOf(device);
    const users = openers
      .filter(({ path, pid }) => paths.includes(path) && pid !== context.helper.pid)
      // A device that was not made here stays, so those who only read it lose nothing.
      .filter(({ writing }) => writing || device.target?.kind !== 'direct')
      .map(({ command, pid }) => `open in ${command} (pid ${pid})`);
    if (users.length === 0 && busy[devices.indexOf(device)]) users.push('by the kernel, or in another namespace');
    return describe(device, users, context);
  });
}

async function isBusy({ target, node }: DataDevice, { gate, helper }: UseContext): Promise<boolean> {
  if (target?.kind === 'dm') return (await gate.mapping(target.name, 'status')).openCount > 0;
  return node !== undefined && helper.isHeld(node.path, bootClock.nowMs() + IO_TIMEOUT_MS);
}

function pathsOf({ node }: DataDevice): string[] {
  return node ? withPartitions(node.path) : [];
}

function describe(device: DataDevice, users: readonly string[], { nameOf }: UseContext): string[] {
  return users.length > 0 ? [`${nameOf(device)} is in use: ${[...new Set(users)].slice(0, 3).join(', ')}`] : [];
}
