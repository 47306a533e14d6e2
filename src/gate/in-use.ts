// Whether data devices can be taken away without hurting anybody.
import { setImmediate as yieldToOthers, setTimeout as sleep } from 'node:timers/promises';
import { codeOf, MmpError } from '../base/errors.ts';
import type { DataDevice, Target } from '../control/gate-record.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { findKernelUsers } from '../linux/device-users.ts';
import { type Helper, ioDeadlineMs } from '../linux/helper.ts';
import { isStillThere } from '../linux/pinned-device.ts';
import { findOpeners } from '../linux/processes.ts';
import { withPartitions } from '../linux/sysfs.ts';
import { someOf } from '../protocol/words.ts';
import type { HelperGate } from './helper-gate.ts';
import { addressOf } from './wire.ts';

/** udev opens a device for a moment after every change to it. */
const PATIENCE_MS = 2000;
const RETRY_MS = 100;

export interface UseContext {
  readonly helper: Helper;
  readonly gate: HelperGate;
  readonly nameOf: (device: DataDevice) => string;
}

/** A device that still exists, with its own path and those of its partitions. */
interface Present extends DataDevice {
  readonly paths: readonly string[];
}

/** It takes one device at a time, so that heartbeats go on meanwhile. */
export async function assertUnused(devices: readonly DataDevice[], context: UseContext): Promise<void> {
  const giveUpMs = bootClock.nowMs() + PATIENCE_MS;
  for (;;) {
    const present = await findPresent(devices, context);
    const lasting = await lastingUses(present, context);
    const uses = lasting.length > 0 ? lasting : await passingUses(present, context);
    if (uses.length === 0) return;
    if (lasting.length > 0 || bootClock.nowMs() > giveUpMs) {
      throw new MmpError('failed', `${someOf(uses)} Unmount or stop what uses it, and try again.`);
    }
    await sleep(RETRY_MS);
  }
}

/** The number of a device that has gone may be somebody else's by now. */
async function findPresent(devices: readonly DataDevice[], { gate }: UseContext): Promise<Present[]> {
  const present: Present[] = [];
  for (const device of devices) {
    const { node, target } = device;
    if (!node) continue;
    const exists = target?.kind === 'dm' ? (await openCount(target, gate)) !== undefined : isStillThere(node);
    if (exists) present.push({ ...device, paths: withPartitions(node.path) });
    await yieldToOthers();
  }
  return present;
}

async function lastingUses(devices: readonly Present[], context: UseContext): Promise<string[]> {
  const usersOf = await findKernelUsers();
  const uses: string[] = [];
  for (const device of devices) {
    uses.push(...describe(device, usersOf(device.paths), context));
    await yieldToOthers();
  }
  return uses;
}

async function passingUses(devices: readonly Present[], context: UseContext): Promise<string[]> {
  const busy = await Promise.all(devices.map((device) => isBusy(device, context)));
  // Only a mapping has a count of its users. For the others, processes have to be searched.
  const suspects = devices.filter(({ target }, at) => busy[at] || target?.kind !== 'dm');
  const openers = suspects.length > 0 ? await findOpeners(suspects.flatMap(({ paths }) => paths)) : [];
  return suspects.flatMap((device) => {
    const users = openers
      .filter(({ path, pid }) => device.paths.includes(path) && pid !== context.helper.pid)
      // A device that was not made here stays, so those who only read it lose nothing.
      .filter(({ writing }) => writing || device.target?.kind !== 'direct')
      .map(({ command, pid }) => `open in ${command} (pid ${pid})`);
    if (users.length === 0 && busy[devices.indexOf(device)]) users.push('by the kernel, or in another namespace');
    return describe(device, users, context);
  });
}

async function isBusy({ target, node }: DataDevice, { gate, helper }: UseContext): Promise<boolean> {
  if (target?.kind === 'dm') return ((await openCount(target, gate)) ?? 0) > 0;
  return node !== undefined && helper.isHeld(node.path, ioDeadlineMs());
}

/** Undefined if the mapping has gone: removed by hand, or by an export that did not finish. */
async function openCount(target: Target, gate: HelperGate): Promise<number | undefined> {
  try {
    return (await gate.mapping(addressOf(target), 'status')).openCount;
  } catch (error) {
    if (codeOf(error) === 'ENXIO') return undefined;
    throw error;
  }
}

function describe(device: DataDevice, users: readonly string[], { nameOf }: UseContext): string[] {
  return users.length > 0 ? [`${nameOf(device)} is in use: ${[...new Set(users)].slice(0, 3).join(', ')}`] : [];
}
