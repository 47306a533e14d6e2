// A pool's gate as somebody other than its holder can know it: from the run folder, and from the kernel.
import { gateMappings } from '../control/gate-mappings.ts';
import { type DataDevice, type GateRecord, readDevices, readGate } from '../control/gate-record.ts';
import { bootId } from '../linux/boot-id.ts';
import type { ProcessId } from '../linux/processes.ts';
import { attribute, bytesOf } from '../linux/sysfs.ts';
import { Links } from './links.ts';

/** It stands for no disk, so a closed table made with it fails reads too. The true offset is not known. */
const NO_DISK = '0:0';

export interface LeftDevice extends DataDevice {
  readonly helper: ProcessId;
  readonly isRecorded: boolean;
}

export interface LeftGate {
  readonly record: GateRecord | undefined;
  readonly devices: readonly LeftDevice[];
}

export function findGate(pool: string): LeftGate {
  const saved = readGate(pool);
  // After a restart, the same numbers stand for other devices.
  const record = saved?.bootId === bootId() ? saved : undefined;
  const { superseded } = new Links(pool);
  const devices: LeftDevice[] = [];
  for (const device of record ? readDevices(pool) : []) {
    // If another node on this machine has taken over, what is mounted on a device that both can see is that node's.
    if (!record || (superseded && device.target?.kind === 'direct')) continue;
    devices.push({ ...device, helper: record.helper, isRecorded: true });
  }
  for (const { uuid, index, helper, block, ...mapping } of gateMappings()) {
    if (mapping.pool !== pool || devices.some(({ target }) => target?.uuid === uuid)) continue;
    const name = attribute(block, 'dm/name') ?? '';
    const target = {
      kind: 'dm',
      name,
      uuid,
      device: NO_DISK,
      offsetBytes: 0,
      lengthBytes: bytesOf(block, 'size'),
    } as const;
    const slot = Math.max(-1, ...devices.map((each) => each.slot)) + 1;
    devices.push({ index, slot, loops: [], target, helper, isRecorded: false });
  }
  return { record, devices };
}
