// Whether data devices can be taken away without hurting anybody.
import { setImmediate as yieldToOthers, setTimeout as sleep } from 'node:timers/promises';
import { bootClock } from '../devices/boot-clock.ts';
import type { Helper } from '../devices/helper.ts';
import { codeOf, MmpError } from '../errors.ts';
import { isGate } from '../foreign/block-tree.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { someOf } from '../protocol/words.ts';
import { printable } from '../text.ts';
import { attribute, isStillThere, sysfsFolder } from './block.ts';
import type { HelperGate } from './helper-gate.ts';
import type { DataDevice } from './record.ts';
import { findKernelUsers, findOpeners, numbersBelow, withPartitions } from './users.ts';
import type { Target } from './wire.ts';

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
    const exists = target?.kind === 'dm' ? await isMapped(target, node.path, gate) : isStillThere(node);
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
  if (target?.kind === 'dm') return ((await openCount(target.name, gate)) ?? 0) > 0;
  return node !== undefined && helper.isHeld(node.path, bootClock.nowMs() + IO_TIMEOUT_MS);
}

/** The helper knows a mapping by its name, and would take a renamed one for gone while it still passes writes. */
async function isMapped({ name, device }: Target, path: string, gate: HelperGate): Promise<boolean> {
  if ((await openCount(name, gate)) !== undefined) return true;
  // A later mapping of the same member is likely to get the same number.
  if (isGate(sysfsFolder(path)) || !numbersBelow(path).includes(device)) return false;
  const now = printable(attribute(path, 'dm/name') ?? path);
  throw new MmpError('failed', `the mapping ${name} is now called ${now}. Give it its name back with dmsetup rename.`);
}

/** Undefined if the mapping has gone: removed by hand, or by an export that did not finish. */
async function openCount(name: string, gate: HelperGate): Promise<number | undefined> {
  try {
    return (await gate.mapping(name, 'status')).openCount;
  } catch (error) {
    if (codeOf(error) === 'ENXIO') return undefined;
    throw error;
  }
}

function describe(device: DataDevice, users: readonly string[], { nameOf }: UseContext): string[] {
  return users.length > 0 ? [`${nameOf(device)} is in use: ${[...new Set(users)].slice(0, 3).join(', ')}`] : [];
}
