// The data devices of a pool: making them, following the members, and taking them away.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { inContext, messageOf, MmpError } from '../base/errors.ts';
import { type DataDevice, forgetDevice, saveDevice, type Target } from '../control/gate-record.ts';
import type { GateKind } from '../control/messages.ts';
import { type Helper, ioDeadlineMs } from '../linux/helper.ts';
import { isUnmistakable, type PinnedDevice } from '../linux/pinned-device.ts';
import { attribute, sysfsFolder } from '../linux/sysfs.ts';
import { Assembler } from './assemble.ts';
import type { HelperGate } from './helper-gate.ts';
import { assertUnused } from './in-use.ts';
import type { Links } from './links.ts';
import { detachLoops, refreshLoop } from './loops.ts';
import type { MemberLeases } from './member-leases.ts';
import { heldPastGate } from './prepare.ts';
import { type GateMember, locateSource, type Source } from './source.ts';
import { describeTrouble } from './trouble.ts';

export const SETTLE_TIMEOUT_MS = 30_000;
const BUILT_AT_ONCE = 16;
const CLAIM_RETRY_MS = 50;

export interface DataDeviceParts {
  readonly pool: string;
  readonly kind: GateKind;
  readonly helper: Helper;
  readonly gate: HelperGate;
  readonly links: Links;
  readonly leases: MemberLeases;
  readonly log: Logger;
}

interface Working {
  readonly device: DataDevice;
  readonly target: Target;
  readonly source: Source;
  readonly member: GateMember;
}

/** One call at a time. */
export class DataDevices {
  /** With those that are half made, or on their way out. */
  readonly all = new Set<DataDevice>();
  /** The data that has no device because something else on this node has claimed it, by its number. */
  readonly claimed = new Map<number, string>();
  private readonly working = new Map<number, Working>();
  private readonly stranded: PinnedDevice[] = [];
  private readonly assembler: Assembler;

  constructor(private readonly parts: DataDeviceParts) {
    this.assembler = new Assembler(parts.pool, parts.kind === 'dm' ? 'dm' : 'fs', parts.helper, parts.gate);
  }

  has(index: number): boolean {
    return this.working.has(index);
  }

  sourceOf(index: number): string | undefined {
    return this.working.get(index)?.member.path;
  }

  nameOf(index: number): string {
    return this.parts.links.path(index);
  }

  /** The block devices that are to be used only through the gate, by the kernel's names. */
  guardedDisks(): Map<number, string> {
    const guarded = [...this.working].filter(([, { source, target }]) => source.isBlock && target.kind !== 'direct');
    return new Map(guarded.map(([index, { source }]) => [index, source.path]));
  }

  /** What the kernel shows of a mapping that should be open and is not. */
  whyNotOpen(index: number): string | undefined {
    if (this.claimed.has(index))
      return `its data is in use past the gate. Release it, and run mmpctl clear ${this.parts.pool}`;
    const { device, target } = this.working.get(index) ?? {};
    if (target?.kind !== 'dm' || !device?.node) return undefined;
    const block = sysfsFolder(device.node.path);
    if (attribute(block, 'dm/uuid') !== target.uuid) return 'its mapping has been removed. Export and import the pool';
    if (attribute(block, 'dm/suspended') !== '1') return undefined;
    return `its mapping is suspended, and holds I/O. If somebody did that by hand, run dmsetup resume ${target.name}`;
  }

  claimNames(guid: string | undefined, isShared: boolean): void {
    if (this.parts.kind !== 'none') this.parts.links.claim(guid, isShared);
  }

  /** The loop devices that could not be detached. Each is told once: a second taker might hit its successor. */
  takeStranded(): PinnedDevice[] {
    return this.stranded.splice(0).filter(isUnmistakable);
  }

  async follow(members: readonly GateMember[]): Promise<void> {
    if (this.parts.kind === 'none') return;
    const wanted = new Set(members.map(({ index }) => index));
    for (const index of this.claimed.keys()) if (!wanted.has(index)) this.claimed.delete(index);
    await this.remove([...this.all].filter(({ index }) => !wanted.has(index)));
    for (const member of members) await this.update(member).catch(blame(member));
    this.parts.leases.announce(true);
    const missing = members.filter(({ index }) => !this.working.has(index));
    for (let at = 0; at < missing.length; at += BUILT_AT_ONCE) {
      const batch = missing
        .slice(at, at + BUILT_AT_ONCE)
        .map((member) => this.addUnlessClaimed(member).catch(blame(member)));
      await Promise.allSettled(batch);
      await Promise.all(batch);
    }
  }

  /** Returns whether a name was missing. */
  publish(): boolean {
    const { links, kind } = this.parts;
    return [...this.working]
      .map(([index, { device, member }]) => {
        const isWholeDisk = kind === 'dm' && member.layout === 'beside' && member.isWholeDisk;
        return device.node && links.add(index, device.node.path, isWholeDisk);
      })
      .includes(true);
  }

  restoreNames(guid: string | undefined): boolean {
    return this.parts.kind !== 'none' && [this.parts.links.reclaim(guid), this.publish()].includes(true);
  }

  /** Rejects, and removes none, if one is in use. Whoever opens one after that check finds it closed. */
  async remove(devices: readonly DataDevice[]): Promise<void> {
    if (devices.length === 0) return;
    await this.assertAllUnused(devices);
    for (const { index } of devices) {
      this.parts.links.remove(index);
      this.working.delete(index);
    }
    return this.dismantle(devices);
  }

  assertUnused(index: number): Promise<void> {
    return this.assertAllUnused([...this.all].filter((device) => device.index === index));
  }

  /** For devices that take no more I/O. */
  async detach(devices: readonly DataDevice[]): Promise<void> {
    const loops = devices.flatMap((device) => device.loops);
    try {
      await detachLoops(loops);
    } catch (error) {
      this.parts.log.warn(`cannot detach ${loops.map(({ path }) => path).join(' ')}: ${messageOf(error)}`);
      this.stranded.push(...loops);
    }
  }

  /** Waits for the helper to carry out what it has been told. */
  async settle(timeoutMs = SETTLE_TIMEOUT_MS): Promise<void> {
    const { gate } = this.parts;
    await gate.reaches(({ settled, errno }) => settled || errno !== 0, timeoutMs);
    if (!gate.report.settled) throw new MmpError('failed', gate.death ?? describeTrouble(gate.report, this.all));
  }

  private assertAllUnused(devices: readonly DataDevice[]): Promise<void> {
    const { helper, gate, links } = this.parts;
    return assertUnused(devices, { helper, gate, nameOf: ({ index }) => links.path(index) });
  }

  /** A mapping that fails to load would fail those that are being made beside it, so it is not tried again blindly. */
  private async addUnlessClaimed(member: GateMember): Promise<void> {
    const { index, path, isOptional } = member;
    if ((isOptional || this.claimed.has(index)) && (await this.noteClaim(member))) {
      if (isOptional) return;
      throw heldPastGate(path);
    }
    try {
      await this.add(member);
      this.claimed.delete(index);
    } catch (error) {
      await this.noteClaim(member);
      throw error;
    }
  }

  private async noteClaim({ index, path }: GateMember): Promise<boolean> {
    const isHeld = (): Promise<boolean> => this.parts.helper.isHeld(path, ioDeadlineMs()).catch(() => false);
    // Another such check holds a device for a moment too.
    const isClaimed = this.parts.kind === 'dm' && (await isHeld()) && (await sleep(CLAIM_RETRY_MS).then(isHeld));
    if (isClaimed) this.claimed.set(index, path);
    else this.claimed.delete(index);
    return isClaimed;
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
      this.parts.leases.bind(device, member);
      await this.parts.leases.send();
      await this.parts.gate.setMember(slot, target);
      await this.settle();
      this.working.set(member.index, { device, target, source, member });
    } catch (error) {
      await this.dismantle([device]).catch((more) => this.parts.log.warn(messageOf(more)));
      throw error;
    }
  }

  private async update(member: GateMember): Promise<void> {
    const current = this.working.get(member.index);
    if (!current) return;
    this.parts.leases.noteInUse(current.device, false);
    // A disk that has gone keeps its data device, which fails as the disk does.
    const found = await locateSource(member).catch(() => undefined);
    // The lease of a member that has moved must not open the way to where it was.
    if (!found && (member.path !== current.member.path || identityOf(member) !== identityOf(current.member))) return;
    const source = found ?? current.source;
    const moved = source.identity !== current.source.identity;
    const { device } = current;
    const { pool, kind, gate, leases } = this.parts;
    if (!moved || leases.isSpent(device)) leases.bind(device, member);
    if (leases.isRenewable(device)) {
      await this.discard(device, `open the data of ${member.path} again`);
      return leases.noteInUse(device, true);
    }
    const isRescreened = kind === 'dm' && source.isReserved !== current.source.isReserved;
    if (!moved && !isRescreened && source.lengthBytes === current.source.lengthBytes) return;
    if (moved && kind === 'fs') return this.discard(device, `move data to ${member.path}`);
    const oldLoops = moved ? [...device.loops] : [];
    const target = await this.assembler.reshape(device, current.target, source, moved);
    await gate.setMember(device.slot, target);
    leases.bind(device, member);
    await leases.send();
    // A closed gate takes the new target when it opens.
    if (gate.report.position === 'open') {
      await this.settle().catch(async (error) => {
        leases.bind(device, current.member);
        leases.announce(true);
        await gate.setMember(device.slot, current.target);
        throw error;
      });
    }
    this.working.set(member.index, { device, target, source, member });
    if (target.kind === 'loop' && device.node) await refreshLoop(device.node);
    await detachLoops(oldLoops);
    device.loops = device.loops.filter((loop) => !oldLoops.includes(loop));
    await saveDevice(pool, Object.assign(device, { target }));
  }

  /** So that a new device is made in its place. */
  private async discard(device: DataDevice, purpose: string): Promise<void> {
    await this.remove([device]).catch((error) => {
      this.parts.log.warn(`the fs gate cannot ${purpose} while it is in use: ${messageOf(error)}`);
    });
  }

  private async dismantle(devices: readonly DataDevice[]): Promise<void> {
    const { pool, gate } = this.parts;
    await Promise.all(
      devices.map(async ({ slot, target }) => {
        // The helper may not have heard of a mapping that was only half made.
        if (target && gate.report.position === 'idle') await gate.setMember(slot, target);
        await gate.dropMember(slot);
      }),
    );
    await this.settle();
    await this.detach(devices);
    for (const device of devices) {
      this.all.delete(device);
      this.parts.leases.forget(device);
      await forgetDevice(pool, device);
    }
  }
}

function identityOf(member: GateMember): string | undefined {
  return member.layout === 'wrapped' ? member.identity : undefined;
}

function blame({ path }: GateMember): (error: unknown) => never {
  return (error) => {
    throw inContext(`cannot put a gate on ${path}`, error);
  };
}
