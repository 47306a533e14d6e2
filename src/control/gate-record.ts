// What a gate is made of, kept in the pool's run folder so that it can be removed after its holder has died.
// A later release may be the one that removes it, so fields are only ever added.
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { readIfPresent, replaceFile, replaceFileSync, unlessGone } from '../linux/files.ts';
import { poolDir } from '../linux/paths.ts';
import type { PinnedDevice } from '../linux/pinned-device.ts';
import type { ProcessId } from '../linux/processes.ts';
import { parseObject } from './lines.ts';

export interface GateRecord {
  readonly bootId: string;
  readonly helper: ProcessId;
  /** The failmode, as the helper has it. */
  readonly onLoss?: { readonly lossFailsWrites?: boolean; readonly lossPanics?: boolean; readonly panicScope: string };
}

/** One member's data device. Each part is recorded as soon as it exists. */
export interface DataDevice {
  readonly index: number;
  /** Its number in the helper. */
  readonly slot: number;
  /** The topmost first. */
  loops: PinnedDevice[];
  /** The disk of a read-only loop device that is about to be made. The udev rules look for it. */
  backing?: string;
  target?: Target;
  /** What users open. */
  node?: PinnedDevice;
}

export function gateDir(pool: string): string {
  return join(poolDir(pool), 'gate');
}

export function saveGate(pool: string, record: GateRecord): void {
  mkdirSync(gateDir(pool), { recursive: true, mode: 0o700 });
  replaceFileSync(join(gateDir(pool), 'gate.json'), JSON.stringify(record));
}

export async function saveDevice(pool: string, device: DataDevice): Promise<void> {
  await mkdir(gateDir(pool), { recursive: true, mode: 0o700 });
  await replaceFile(join(gateDir(pool), `${device.slot}.json`), JSON.stringify(device));
}

/** Has whoever finds the helper dead leave the node alone. A run folder that is full or gone is no reason to stop. */
export function cancelPanic(pool: string): void {
  const record = readGate(pool);
  const { onLoss } = record ?? {};
  if (record && onLoss?.lossPanics)
    unlessGone(() => saveGate(pool, { ...record, onLoss: { ...onLoss, lossPanics: false } }));
}

export function forgetDevice(pool: string, { slot }: DataDevice): Promise<void> {
  return rm(join(gateDir(pool), `${slot}.json`), { force: true });
}

export function forgetGate(pool: string): Promise<void> {
  return rm(gateDir(pool), { recursive: true, force: true });
}

export function readGate(pool: string): GateRecord | undefined {
  return read<GateRecord>(pool, 'gate.json');
}

export function readDevices(pool: string): DataDevice[] {
  const names = existsSync(gateDir(pool)) ? readdirSync(gateDir(pool)) : [];
  return names.filter((name) => /^\d+\.json$/.test(name)).flatMap((name) => read<DataDevice>(pool, name) ?? []);
}

function read<T>(pool: string, name: string): T | undefined {
  return parseObject(readIfPresent(join(gateDir(pool), name)) ?? '') as T | undefined;
}

/** One member's part of the gate. native/request.h says what `name` and `device` are for each kind. */
export interface Target {
  readonly kind: 'dm' | 'loop' | 'direct';
  readonly name: string;
  /** A mapping's. Unlike its name, it cannot change. Those of release 0.1 have none. */
  readonly uuid?: string;
  /** MAJOR:MINOR. */
  readonly device: string;
  readonly offsetBytes: number;
  readonly lengthBytes: number;
  /** A mapping that passes no SCSI, NVMe or reservation command on to its disk. */
  readonly isScreened?: boolean;
}
