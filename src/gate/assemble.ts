// Builds one member's data device.
//
//   dm, block device    mapping -> disk            fs, wrapped or image    loop -> loop -> disk or image
//   dm, image           mapping -> loop -> image   fs, beside on a disk    the disk itself
import { randomBytes } from 'node:crypto';
import { MmpError } from '../base/errors.ts';
import { mappingUuid } from '../control/gate-mappings.ts';
import { type DataDevice, saveDevice, type Target } from '../control/gate-record.ts';
import type { Helper, LoopShape } from '../linux/helper.ts';
import { pin } from '../linux/pinned-device.ts';
import { startTicksOf } from '../linux/processes.ts';
import { attribute, sysfsFolder } from '../linux/sysfs.ts';
import type { HelperGate } from './helper-gate.ts';
import { attachLoop, refreshLoop } from './loops.ts';
import type { Source } from './source.ts';

/** A lower loop device starts this far ahead of the data, so that blkid and LVM find no second copy of anything. */
const DISGUISE_BYTES = 4096;

export class Assembler {
  constructor(
    private readonly pool: string,
    private readonly kind: 'dm' | 'fs',
    private readonly helper: Helper,
    private readonly gate: HelperGate,
  ) {}

  /** Fills `device` in, as far as it gets. Nothing flows until the helper is given the target. */
  async build(device: DataDevice, source: Source): Promise<Target> {
    const target = await (this.kind === 'dm' ? this.buildMapping(device, source) : this.buildLoops(device, source));
    await saveDevice(this.pool, Object.assign(device, { target }));
    return target;
  }

  /** The target for the same device, once its source has changed. Only a mapping can move to another disk. */
  async reshape(device: DataDevice, target: Target, source: Source, moved: boolean): Promise<Target> {
    if (target.kind === 'loop') return { ...target, lengthBytes: disguise(source) + source.lengthBytes };
    if (target.kind === 'direct') return target;
    if (moved || !device.loops[0]) return this.mapTo(device, target, source);
    await refreshLoop(device.loops[0]);
    return { ...target, lengthBytes: source.lengthBytes };
  }

  private async buildMapping(device: DataDevice, source: Source): Promise<Target> {
    const { pid } = this.gate.channel;
    const helper = { pid, startTicks: startTicksOf(pid) ?? '0' };
    // Unique, so that no helper of an earlier import can take it for its own.
    const uuid = mappingUuid(this.pool, device.index, helper, randomBytes(4).toString('hex'));
    const target = await this.mapTo(device, { name: `mmp-${this.pool}-${device.index}`, uuid }, source);
    await saveDevice(this.pool, Object.assign(device, { target }));
    // The node appears with the first table, so there is nothing to pin yet. The UUID is what identifies a mapping.
    device.node = { path: `/dev/dm-${(await this.gate.mapping(uuid, 'create')).minor}`, mark: undefined };
    return target;
  }

  private async mapTo(
    device: DataDevice,
    { name, uuid }: Pick<Target, 'name' | 'uuid'>,
    source: Source,
  ): Promise<Target> {
    const { isBlock, path, offsetBytes, lengthBytes, isReserved: isScreened } = source;
    if (isBlock) return { kind: 'dm', name, uuid, device: numberOf(path), offsetBytes, lengthBytes, isScreened };
    const loop = await this.addLoop(device, path, { offsetBytes: offsetBytes - disguise(source) });
    return { kind: 'dm', name, uuid, device: numberOf(loop), offsetBytes: disguise(source), lengthBytes };
  }

  private async buildLoops(device: DataDevice, source: Source): Promise<Target> {
    const { isBlock, path } = source;
    // Existing data may be mounted under its own name too. A second name with a cache of its own would corrupt it.
    if (isBlock && source.offsetBytes === 0) {
      device.node = pin(path);
      return { kind: 'direct', name: path, device: numberOf(path), offsetBytes: 0, lengthBytes: 0 };
    }
    const lead = disguise(source);
    const lengthBytes = lead + source.lengthBytes;
    const lower = await this.addLoop(device, path, { offsetBytes: source.offsetBytes - lead, lengthBytes });
    const upper = await this.addLoop(device, lower, { offsetBytes: lead, partitions: true });
    device.node = device.loops[0];
    return { kind: 'loop', name: lower, device: numberOf(upper), offsetBytes: 0, lengthBytes };
  }

  private async addLoop(device: DataDevice, backing: string, shape: LoopShape): Promise<string> {
    const loop = await attachLoop(this.helper, backing, shape);
    device.loops.unshift(loop);
    await saveDevice(this.pool, device);
    return loop.path;
  }
}

export function disguise({ offsetBytes }: Source): number {
  return Math.min(offsetBytes, DISGUISE_BYTES);
}

function numberOf(path: string): string {
  const number = attribute(sysfsFolder(path), 'dev');
  if (number === undefined) throw new MmpError('failed', `${path} has gone`);
  return number;
}
