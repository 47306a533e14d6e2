// The data devices of a read-only import. A loop device that has opened its disk for reading cannot be made to write, and
// passes no SCSI command on. So there is no lease and nothing to close. They are recorded as a gate's are, for the clean-up.
import { inContext } from '../base/errors.ts';
import { type DataDevice, forgetGate, gateDir, readGate, saveDevice, saveGate } from '../control/gate-record.ts';
import { bootId } from '../linux/boot-id.ts';
import { type Helper, type LoopShape, withHelper } from '../linux/helper.ts';
import { startTicksOf } from '../linux/processes.ts';
import { disguise } from './assemble.ts';
import { HelperGate } from './helper-gate.ts';
import { assertUnused } from './in-use.ts';
import { Links } from './links.ts';
import { attachLoop, detachLoops } from './loops.ts';
import { locateSource, type MemberData } from './source.ts';

export class ReadOnlyDevices {
  private readonly devices: DataDevice[] = [];
  private readonly links: Links;
  /** Not the pool's GUID, or it would take the names from an owner that shares this /dev. */
  private readonly claimant: string;
  private isOpen = false;

  constructor(
    private readonly pool: string,
    guid: string,
    private readonly helper: Helper,
  ) {
    this.links = new Links(pool);
    this.claimant = `${guid} read-only`;
  }

  get folders(): string[] {
    return [gateDir(this.pool), ...this.links.folders];
  }

  pathOf(index: number): string | undefined {
    return this.devices.some((device) => device.index === index) ? this.links.path(index) : undefined;
  }

  /** If this rejects, `remove` takes away what it has made. */
  async open(members: readonly MemberData[]): Promise<void> {
    this.saveRecord();
    for (const member of members) {
      await this.attach(member).catch((error) => Promise.reject(inContext(member.path, error)));
    }
    this.links.claim(this.claimant);
    this.publish();
    this.isOpen = true;
  }

  /** Rejects, and removes none, if one is in use. */
  async remove(): Promise<void> {
    const { devices, links } = this;
    if (this.isOpen) {
      // A helper of its own, because the holder's may have died.
      await withHelper((helper) =>
        assertUnused(devices, { helper, gate: new HelperGate(helper.channel), nameOf: (it) => links.path(it.index) }),
      );
    }
    this.isOpen = false;
    links.release();
    await detachLoops(devices.flatMap(({ loops }) => loops));
    await forgetGate(this.pool);
  }

  async restoreFiles(): Promise<boolean> {
    if (!this.isOpen) return false;
    const lacksRecord = readGate(this.pool) === undefined;
    if (lacksRecord) {
      this.saveRecord();
      for (const device of this.devices) await saveDevice(this.pool, device);
    }
    return this.isOpen && [lacksRecord, this.links.reclaim(this.claimant), this.publish()].includes(true);
  }

  private async attach(member: MemberData): Promise<void> {
    const source = await locateSource(member);
    const device: DataDevice = { index: member.index, slot: this.devices.length, loops: [] };
    this.devices.push(device);
    const stack = async (backing: string, shape: LoopShape): Promise<string> => {
      const loop = await attachLoop(this.helper, backing, { ...shape, readOnly: true });
      device.loops.unshift(loop);
      device.node = loop;
      await saveDevice(this.pool, device);
      return loop.path;
    };
    // udev assembles nothing on a loop device whose backing is on record. Wrapped data lies on two, as in the fs gate.
    const lead = disguise(source);
    if (lead === 0) await saveDevice(this.pool, Object.assign(device, { backing: source.path }));
    const shape = { offsetBytes: source.offsetBytes - lead, lengthBytes: lead + source.lengthBytes };
    await stack(lead > 0 ? await stack(source.path, shape) : source.path, { offsetBytes: lead, partitions: true });
  }

  private publish(): boolean {
    return this.devices.map(({ index, node }) => node && this.links.add(index, node.path)).includes(true);
  }

  private saveRecord(): void {
    const { pid } = this.helper;
    saveGate(this.pool, { bootId: bootId(), helper: { pid, startTicks: startTicksOf(pid) ?? '' } });
  }
}
