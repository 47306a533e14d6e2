// The data devices of a pool: making them, following the members, and taking them away.
import type { Logger } from 'pino';
import type { Helper } from '../devices/helper.ts';
import { inContext, messageOf, MmpError } from '../errors.ts';
import { Assembler } from './assemble.ts';
import type { PinnedDevice } from './block.ts';
import type { GateMember } from './guard-types.ts';
import type { HelperGate } from './helper-gate.ts';
import { assertUnused } from './in-use.ts';
import type { Links } from './links.ts';
import { detachLoops, refreshLoop } from './loops.ts';
import { type DataDevice, forgetDevice, saveDevice } from './record.ts';
import { locateSource, type Source } from './source.ts';
import { describeTrouble } from './trouble.ts';
import type { Target } from './wire.ts';

export const SETTLE_TIMEOUT_MS = 30_000;
const BUILT_AT_ONCE = 4;

export interface DataDeviceParts {
  readonly pool: string;
  readonly kind: 'dm' | 'fs';
  readonly helper: Helper;
  readonly gate: HelperGate;
  readonly links: Links;
  readonly log: Logger;
}

/** One call at a time. */
export class DataDevices {
  /** With those that are half made, or on their way out. */
  readonly all = new Set<DataDevice>();
  private readonly working = new Map<number, { device: DataDevice; target: Target; source: Source }>();
  private readonly assembler: Assembler;

  constructor(private readonly parts: DataDeviceParts) {
    this.assembler = new Assembler(parts.pool, parts.kind, parts.gate);
  }

  has(index: number): boolean {
    return this.working.has(index);
  }

  async follow(members: readonly GateMember[]): Promise<void> {
    const wanted = new Set(members.map(({ index }) => index));
    await this.remove([...this.all].filter(({ index }) => !wanted.has(index)));
    for (const member of members) await this.update(member).catch(blame(member));
    const missing = members.filter(({ index }) => !this.working.has(index));
    for (let at = 0; at < missing.length; at += BUILT_AT_ONCE) {
      const batch = missing.slice(at, at + BUILT_AT_ONCE).map((member) => this.add(member).catch(blame(member)));
      await Promise.allSettled(batch);
      await Promise.all(batch);
    }
  }

  publish(): void {
    for (const [index, { device }] of this.working) if (device.node) this.parts.links.add(index, device.node.path);
  }

  /**
   * Rejects, and removes none, if one is in use. Whoever opens one after that check finds it closed. Returns what
   * `detach` does.
   */
  async remove(devices: readonly DataDevice[]): Promise<PinnedDevice[]> {
    if (devices.length === 0) return [];
    const { helper, gate, links } = this.parts;
    await assertUnused(devices, { helper, gate, nameOf: ({ index }) => links.path(index) });
    for (const { index } of devices) {
      links.remove(index);
      this.working.delete(index);
    }
    return this.dismantle(devices);
  }

  /** For devices that take no more I/O. Returns the loop devices that may still be attached. */
  async detach(devices: readonly DataDevice[]): Promise<PinnedDevice[]> {
    const loops = devices.flatMap((device) => device.loops);
    try {
      await detachLoops(loops);
      return [];
    } catch (error) {
      this.parts.log.warn(`cannot detach ${loops.map(({ path }) => path).join(' ')}: ${messageOf(error)}`);
      return loops;
    }
  }

  /** Waits for the helper to carry out what it has been told. */
  async settle(timeoutMs = SETTLE_TIMEOUT_MS): Promise<void> {
    const { gate } = this.parts;
    await gate.reaches(({ settled, errno }) => settled || errno !== 0, timeoutMs);
    if (!gate.state.settled) throw new MmpError('failed', gate.death ?? describeTrouble(gate.state, this.all));
  }

  private async add(member: GateMember): Promise<void> {
    const source = await locateSource(member);
    const taken = new Set([...this.all].map(({ slot }) => slot));
    let slot = 0;
    while (taken.has(slot)) slot++;
    const device: DataDevice = { index: member.index, slot, loops: [] };
    this.all.add(device);
    try {
      const target = await this.assembler.build(device, source);
      await this.parts.gate.setMember(slot, target);
      await this.settle();
      this.working.set(member.index, { device, target, source });
    } catch (error) {
      await this.dismantle([device]).catch((more) => this.parts.log.warn(messageOf(more)));
      throw error;
    }
  }

  private async update(member: GateMember): Promise<void> {
    const current = this.working.get(member.index);
    if (!current) return;
    // A disk that has gone keeps its data device, which fails as the disk does.
    const source = await locateSource(member).catch(() => current.source);
    const moved = source.identity !== current.source.identity;
    if (!moved && source.lengthBytes === current.source.lengthBytes) return;
    const { device } = current;
    const { pool, kind, gate, log } = this.parts;
    if (moved && kind === 'fs') {
      const advice = `the fs gate cannot move data to ${member.path} while it is in use`;
      await this.remove([device]).catch((error) => log.warn(`${advice}: ${messageOf(error)}`));
      return;
    }
    const oldLoops = moved ? [...device.loops] : [];
    const target = await this.assembler.reshape(device, current.target, source, moved);
    await gate.setMember(device.slot, target);
    // A closed gate takes the new target when it opens.
    if (gate.state.position === 'open') {
      await this.settle().catch(async (error) => {
        await gate.setMember(device.slot, current.target);
        throw error;
      });
    }
    this.working.set(member.index, { device, target, source });
    if (target.kind === 'loop' && device.node) await refreshLoop(device.node);
    await detachLoops(oldLoops);
    device.loops = device.loops.filter((loop) => !oldLoops.includes(loop));
    await saveDevice(pool, Object.assign(device, { target }));
  }

  private async dismantle(devices: readonly DataDevice[]): Promise<PinnedDevice[]> {
    const { pool, gate } = this.parts;
    await Promise.all(
      devices.map(async ({ slot, target }) => {
        // The helper may not have heard of a mapping that was only half made.
        if (target && gate.state.position === 'idle') await gate.setMember(slot, target);
        await gate.dropMember(slot);
      }),
    );
    await this.settle();
    const stranded = await this.detach(devices);
    for (const device of devices) {
      this.all.delete(device);
      await forgetDevice(pool, device);
    }
    return stranded;
  }
}

function blame({ path }: GateMember): (error: unknown) => never {
  return (error) => {
    throw inContext(`cannot put a gate on ${path}`, error);
  };
}
