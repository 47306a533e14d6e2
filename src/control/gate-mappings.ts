// The dm gate's mappings as the kernel has them. A mapping's UUID never changes, and says whose it is. So they are
// found after a rename, and without the run folder.
//
//   MMP-RANDOM.NODE.PID.TICKS-POOL-INDEX        PID and TICKS are the helper's. native/gate/dm.c derives the name.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { unlessGone } from '../linux/files.ts';
import { runDir } from '../linux/paths.ts';
import { isRunning, pidNamespace, type ProcessId, startTicksOf } from '../linux/processes.ts';
import { attribute, mappings, numbersBelow } from '../linux/sysfs.ts';
import type { DataDevice } from './gate-record.ts';
import { parseObject } from './lines.ts';

export interface GateMapping {
  readonly uuid: string;
  readonly pool: string;
  readonly index: number;
  readonly helper: ProcessId;
  /** Its folder in sysfs. */
  readonly block: string;
}

const UUID = /^MMP-(\w+)\.(\w+)\.(\d+)\.(\d+)-(.+)-(\d+)$/;

/** `random` is eight hex digits. */
export function mappingUuid(pool: string, index: number, helper: ProcessId, random: string): string {
  return `MMP-${random}.${nodeKey()}.${helper.pid}.${helper.startTicks}-${pool}-${index}`;
}

/** This node's, apart from those that have been given up, and only wait for their last close or for a disk. */
export function gateMappings(): GateMapping[] {
  return mappings().flatMap((block) => {
    const [uuid = '', random, node, pid, startTicks = '', pool = '', index] =
      UUID.exec(attribute(block, 'dm/uuid') ?? '') ?? [];
    if (!node || node !== nodeKey() || isDraining(uuid)) return [];
    // The helper cuts a mapping off from its disk and renames it, if it is still open when it has to go.
    if (numbersBelow(block).length === 0 && attribute(block, 'dm/name')?.endsWith(`-${random}`)) return [];
    return { uuid, pool, index: Number(index), helper: { pid: Number(pid), startTicks }, block };
  });
}

/** The process id of the helper that made a mapping, on whichever node of this kernel. */
export function helperPidOf(block: string): number | undefined {
  const pid = UUID.exec(attribute(block, 'dm/uuid') ?? '')?.[3];
  return pid === undefined ? undefined : Number(pid);
}

/** These take no new I/O, and this helper removes them when their disks have ended the old. Their export is done. */
export function markDraining(devices: readonly DataDevice[], helperPid: number): void {
  const helper = JSON.stringify({ pid: helperPid, startTicks: startTicksOf(helperPid) });
  // Without its mark, a mapping merely counts as left behind.
  unlessGone(() => {
    mkdirSync(drainingDir(), { recursive: true });
    for (const uuid of readdirSync(drainingDir())) if (!isDraining(uuid)) rmSync(join(drainingDir(), uuid));
    for (const { target } of devices) if (target?.uuid) writeFileSync(join(drainingDir(), target.uuid), helper);
  });
}

function isDraining(uuid: string): boolean {
  const helper = parseObject(unlessGone(() => readFileSync(join(drainingDir(), uuid), 'utf8')) ?? '');
  return helper !== undefined && isRunning(helper as ProcessId);
}

function drainingDir(): string {
  return join(runDir(), '.draining');
}

/** Several nodes may share one kernel. This is FNV-1a, because loading node:crypto would slow the monitor. */
function nodeKey(): string {
  const bytes = Buffer.from(`${pidNamespace('self')} ${runDir()}`);
  return bytes.reduce((hash, byte) => Math.imul(hash ^ byte, 0x0100_0193) >>> 0, 0x811c_9dc5).toString(16);
}
