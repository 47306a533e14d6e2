// Gives the helper each data device's own deadline, and keeps what it answers. machine/member.ts decides.
import type { Logger } from 'pino';
import { messageOf } from '../base/errors.ts';
import type { DataDevice } from '../control/gate-record.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { endsWithin } from './closer.ts';
import type { HelperGate } from './helper-gate.ts';
import { holdsForEver } from './machine/failmode.ts';
import { type MemberPhase, stepMember } from './machine/member.ts';
import type { GateState } from './machine/types.ts';
import type { GateMember } from './source.ts';
import type { Closure, SlotLease } from './wire.ts';

/** Of the time between a lease's end and the next claim. The rest is for closing the gate through another helper. */
const ANSWER_SHARE = 0.25;

const HOW_TO_LET_GO =
  'To make that I/O fail, run mmpctl set with failmode=continue, and with a suspend_timeout above 0';

export interface MemberLeaseParts {
  readonly gate: HelperGate;
  readonly state: () => GateState;
  readonly log: Logger;
  /** A data device that cannot open again has its member's lease back. */
  readonly onRenewable: () => void;
  /** A file system above a member is dead, however many other members it has. */
  readonly onShutDown: (reason: string) => void;
  /** A member's lease has ended, and the helper that should close its data does not answer. */
  readonly onUnheard: () => void;
}

/** A member whose data is closed for good. */
export interface CutMember {
  readonly index: number;
  /** Its lease is back, and its data device could not be replaced because it is in use. */
  readonly isBack: boolean;
  /** It lacks whatever was written to its group since. */
  readonly sinceMs: number;
}

interface Entry {
  readonly device: DataDevice;
  member: GateMember;
  isInUse?: boolean;
  phase: MemberPhase;
  closure: Closure;
  /** Since when its data is closed for good, if it is. */
  cutAtMs?: number;
  /** Why the data is closed, as last logged. */
  told?: string;
}

export class MemberLeases {
  private readonly entries = new Map<DataDevice, Entry>();
  private isDue = false;
  private nextLapse: NodeJS.Timeout | undefined;

  constructor(private readonly parts: MemberLeaseParts) {}

  /** From the next request on, the device goes by this member's lease. It must be spent, or lead to that disk. */
  bind(device: DataDevice, member: GateMember): void {
    const entry = this.entries.get(device);
    if (entry) entry.member = member;
    else this.entries.set(device, { device, member, phase: { kind: 'leased' }, closure: 'none' });
  }

  forget(device: DataDevice): void {
    this.entries.delete(device);
  }

  /** Whether the device is closed for good, so that no lease can open it. */
  isSpent(device: DataDevice): boolean {
    const entry = this.entries.get(device);
    return entry !== undefined && isSpent(entry);
  }

  /** Whether the device is closed for good, though its member has a lease again. */
  isRenewable(device: DataDevice): boolean {
    const entry = this.entries.get(device);
    return entry !== undefined && isSpent(entry) && isLeased(entry);
  }

  /** Whether the latest attempt to replace a renewable device has failed. */
  noteInUse(device: DataDevice, isInUse: boolean): void {
    const entry = this.entries.get(device);
    if (entry) entry.isInUse = isInUse;
  }

  cutMembers(): CutMember[] {
    return [...this.entries.values()].flatMap((entry) => {
      const { member, isInUse, cutAtMs } = entry;
      if (cutAtMs === undefined) return [];
      return { index: member.index, isBack: isInUse === true && isLeased(entry), sinceMs: cutAtMs };
    });
  }

  /** Why a member's data is closed while the gate is open, if it is. */
  closedBecause(index: number): string | undefined {
    for (const entry of this.entries.values()) if (entry.member.index === index) return this.describe(entry);
    return undefined;
  }

  /** Renewals that come together share one request. If that fails, the deadlines stand, and the next beat tries again. */
  announce(shortened: boolean): void {
    const send = (): void => {
      this.send().catch((error) => this.parts.log.warn(`cannot pass on the members' leases: ${messageOf(error)}`));
    };
    if (shortened) return send();
    if (this.isDue) return;
    this.isDue = true;
    setImmediate(() => {
      this.isDue = false;
      send();
    });
  }

  /** The request is on its way when this returns, so the helper takes it before any later one. */
  async send(): Promise<void> {
    await this.exchange();
  }

  /** Sends the leases. Answers whether these members' data is closed, with no write to it under way. */
  async areSealed(indexes: readonly number[]): Promise<boolean> {
    const sealed = await this.exchange();
    return [...this.entries.keys()].every((device) => !indexes.includes(device.index) || sealed.has(device));
  }

  /** Returns the devices that the helper has found sealed. */
  private async exchange(): Promise<Set<DataDevice>> {
    const { gate, state, onUnheard } = this.parts;
    if (this.entries.size === 0 || gate.death || state().phase.kind === 'removed') return new Set();
    const nowMs = bootClock.nowMs();
    const entries = [...this.entries];
    const leased = entries.filter(([, { phase }]) => phase.kind === 'leased');
    const leases = entries.map(([{ slot }, entry]) => {
      const lease = entry.member.lease();
      entry.phase = stepMember(state(), entry.phase, lease, nowMs);
      return { slot, untilMs: lease.untilMs, failsWrites: entry.phase.kind === 'failing' };
    });
    this.watchForLapse(leases, nowMs);
    const answer = gate.setLeases(leases);
    const hasLapsed = leased.some(([, { phase }]) => phase.kind !== 'leased');
    if (hasLapsed && !(await endsWithin(answer, state().marginMs * ANSWER_SHARE))) onUnheard();
    const reports = await answer;
    entries.forEach(([device, entry], at) => {
      entry.closure = reports[at]?.closure ?? 'none';
      entry.cutAtMs = isSpent(entry) ? (entry.cutAtMs ?? nowMs) : undefined;
      if (this.entries.has(device)) this.tell(entry);
    });
    return new Set(entries.flatMap(([device], at) => (reports[at]?.isSealed ? device : [])));
  }

  /** The helper needs no reminder. This finds out in time if it is frozen, which the pool's later deadline would not. */
  private watchForLapse(leases: readonly SlotLease[], nowMs: number): void {
    const atMs = Math.min(...leases.map(({ untilMs }) => untilMs).filter((untilMs) => untilMs > nowMs));
    clearTimeout(this.nextLapse);
    if (atMs < Infinity) this.nextLapse = setTimeout(() => this.announce(true), atMs - nowMs).unref();
  }

  private tell(entry: Entry): void {
    const { state, log, onRenewable, onShutDown } = this.parts;
    const reason = this.describe(entry);
    if (reason === entry.told || state().phase.kind !== 'open') return;
    entry.told = reason;
    if (entry.closure === 'shut-down') return onShutDown(`${entry.member.path}: ${reason}`);
    if (reason) log.warn(`${entry.member.path}: ${reason}`);
    else log.info(`${entry.member.path}: its data is open again`);
    if (isSpent(entry) && isLeased(entry)) onRenewable();
  }

  private describe(entry: Entry): string | undefined {
    const { closure, phase } = entry;
    if (closure === 'none') return undefined;
    if (closure === 'shut-down') return 'its own lease lapsed, so the fs gate has shut down the file system on it';
    if (closure === 'refused') return 'its own lease lapsed and its data cannot be closed. Stop what uses that data';
    if (isSpent(entry) && isLeased(entry)) {
      return 'its data stays closed after a lapse of its own lease. Stop what uses that data, and run mmpctl online POOL DEVICE';
    }
    const { cause = 'its own lease has lapsed' } = entry.member.lease();
    if (closure === 'under-way') return `its data is being closed, because ${cause}`;
    if (entry.device.target?.kind === 'direct') return 'its own lease has lapsed. Do not mount or write its data';
    if (isSpent(entry)) return 'its data is closed, because its own lease has lapsed';
    if (phase.kind === 'failing') return `its data fails writes, because ${cause}`;
    const held = `its data is held, because ${cause}`;
    return holdsForEver(this.parts.state()) ? `${held}. ${HOW_TO_LET_GO}` : held;
  }
}

function isSpent({ closure, device }: Entry): boolean {
  return closure !== 'none' && device.target?.kind === 'loop';
}

function isLeased({ member }: Entry): boolean {
  return bootClock.nowMs() < member.lease().untilMs;
}
