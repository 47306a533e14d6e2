// What a gate is made of, kept in the pool's run folder so that it can be removed after its holder has died.
// A later release may be the one that removes it, so fields are only ever added.
import { existsSync, readdirSync } from 'node:fs';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parseObject } from '../holder/lines.ts';
import { readIfPresent } from '../holder/record.ts';
import { poolDir } from '../paths.ts';
import type { PinnedDevice } from './block.ts';
import type { Target } from './wire.ts';

export interface GateRecord {
  readonly bootId: string;
  readonly helper: { readonly pid: number; readonly startTicks: string };
}

/** One member's data device. Each part is recorded as soon as it exists. */
export interface DataDevice {
  readonly index: number;
  /** Its number in the helper. */
  readonly slot: number;
  /** The topmost first. */
  loops: PinnedDevice[];
  target?: Target;
  /** What users open. */
  node?: PinnedDevice;
}

export function gateDir(pool: string): string {
  return join(poolDir(pool), 'gate');
}

export function saveGate(pool: string, record: GateRecord): Promise<void> {
  return save(pool, 'gate.json', record);
}

export function saveDevice(pool: string, device: DataDevice): Promise<void> {
  return save(pool, `${device.slot}.json`, device);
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

async function save(pool: string, name: string, record: object): Promise<void> {
  const path = join(gateDir(pool), name);
  await mkdir(gateDir(pool), { recursive: true, mode: 0o700 });
  await writeFile(`${path}.new`, JSON.stringify(record));
  await rename(`${path}.new`, path);
}
