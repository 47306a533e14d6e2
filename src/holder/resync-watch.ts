// Clears the resync mark of a member that was away, once ZFS has repaired it. The mark of one that has gone back in time
// stays, because ZFS does not know which writes that has lost.
import type { Logger } from 'pino';
import { messageOf } from '../base/errors.ts';
import { Region, Regions } from '../disks/region.ts';
import type { MemberData } from '../gate/source.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { hasCaughtUp, newestTxg } from '../probe/zfs-catch-up.ts';
import { findMember, membersOf } from '../protocol/config.ts';
import type { HeldDevice } from '../protocol/held-device.ts';
import type { Ownership } from '../protocol/ownership.ts';
import { reconfigure } from '../protocol/reconfigure.ts';
import { withCatchUpRecorded } from '../protocol/resync.ts';
import type { BesideData } from './beside.ts';
import { dataOf } from './gated-members.ts';

const SHORTEST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;
/** A look may read the ZFS labels of every member, so the pause after it is so many times as long. */
const PAUSE_FACTOR = 30;

/** The time since a member has last begun to work. */
interface Spell {
  /** ZFS's newest transaction at the first look. */
  sinceTxg?: bigint;
  dueMs: number;
  complaint?: string;
}

export class ResyncWatch {
  private spells = new Map<HeldDevice, Spell>();

  constructor(
    private readonly ownership: Ownership,
    private readonly beside: BesideData,
    private readonly log: Logger,
  ) {
    ownership.listen(({ kind }) => {
      if (kind === 'suspended') this.spells.clear();
      if (kind === 'beat' || kind === 'members' || kind === 'device') this.follow();
    });
  }

  /** Starts the looks that are due. The first must come early, because only what ZFS writes after it counts. */
  follow(): void {
    const { config, held, leased } = this.ownership;
    const spells = new Map<HeldDevice, Spell>();
    for (const { guid, resync } of leased ? membersOf(config.groups) : []) {
      const device = resync?.cause === 'absence' ? held.get(guid) : undefined;
      if (device?.healthy && device.lease.valid) spells.set(device, this.spells.get(device) ?? { dueMs: 0 });
    }
    this.spells = spells;
    for (const [device, spell] of spells) {
      if (spell.dueMs <= bootClock.nowMs() && this.dataOf(device)) void this.look(device, spell);
    }
  }

  private async look(device: HeldDevice, spell: Spell): Promise<void> {
    const startMs = bootClock.nowMs();
    spell.dueMs = Infinity;
    let isZfs = true;
    try {
      const state = await Regions.during(this.beside.helper, (regions) => this.judge(regions, device, spell));
      if (state === 'caught-up') await this.clear(device, spell);
      isZfs = state !== 'no-zfs';
    } catch (error) {
      const complaint = `cannot tell whether ZFS has repaired ${device.disk.path}: ${messageOf(error)}`;
      if (complaint !== spell.complaint) this.log.warn(complaint);
      spell.complaint = complaint;
    }
    const pauseMs = isZfs ? PAUSE_FACTOR * (bootClock.nowMs() - startMs) : LONGEST_PAUSE_MS;
    spell.dueMs = bootClock.nowMs() + Math.min(Math.max(pauseMs, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
  }

  private async judge(regions: Regions, device: HeldDevice, spell: Spell): Promise<'no-zfs' | 'behind' | 'caught-up'> {
    const leg = await this.open(regions, device);
    const others = async (): Promise<Region[]> => {
      const devices = [...this.ownership.held.values()].filter((other) => other !== device && other.healthy);
      const results = await Promise.allSettled(devices.map((other) => this.open(regions, other)));
      return results.flatMap((result) => (result.status === 'fulfilled' && result.value) || []);
    };
    if (!leg) return 'behind';
    if (spell.sinceTxg !== undefined) return (await hasCaughtUp(leg, others, spell.sinceTxg)) ? 'caught-up' : 'behind';
    spell.sinceTxg = await newestTxg(leg, others);
    return spell.sinceTxg === undefined ? 'no-zfs' : 'behind';
  }

  /** On the disk itself. A read through the gate might be held, and would keep the data in use. */
  private async open(regions: Regions, device: HeldDevice): Promise<Region | undefined> {
    const data = this.dataOf(device);
    if (!data) return undefined;
    const whole = await regions.open(data.path);
    if (data.layout === 'beside') return whole;
    return new Region(whole.device, { number: 0, type: '', offset: data.offsetBytes, length: data.lengthBytes });
  }

  private dataOf({ guid, disk }: HeldDevice): MemberData | undefined {
    const member = findMember(this.ownership.config, guid);
    return member && dataOf(member, disk, this.beside);
  }

  private async clear(device: HeldDevice, spell: Spell): Promise<void> {
    const { ownership } = this;
    const { guid, disk } = device;
    await reconfigure(ownership, (config) => {
      const isUnbroken = this.spells.get(device) === spell && ownership.held.get(guid) === device;
      return isUnbroken ? withCatchUpRecorded(config, guid) : undefined;
    });
    if (!findMember(ownership.config, guid)?.resync) this.log.info(`ZFS has brought ${disk.path} up to date`);
  }
}
