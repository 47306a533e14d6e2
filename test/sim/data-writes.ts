// The data that goes through one holder's gate. A write may wait on its node, and again after the target has taken it.
import { findMember } from '../../src/protocol/config.ts';
import { isShunned } from '../../src/protocol/member-lease.ts';
import type { Guid } from '../../src/protocol/ports.ts';
import type { SimDisk } from './disk.ts';
import type { SimHolder } from './holder.ts';
import type { SimLun } from './lun.ts';
import type { Medium } from './medium.ts';
import type { SimNode } from './node.ts';

export interface Delays {
  readonly queuedMs?: number;
  readonly stalledMs?: number;
}

/** More would show nothing new. */
const MAX_UNDER_WAY = 6;

export class DataWrite {
  fate: 'queued' | 'stalled' | 'landed' | 'refused' | 'aborted' | 'lost' = 'queued';
  private readonly node: SimNode;
  private readonly boot: number;

  constructor(
    readonly holder: SimHolder,
    readonly lun: SimLun,
    private readonly underWay: Set<DataWrite>,
    { queuedMs = 0, stalledMs = 0 }: Delays,
  ) {
    const node = (this.node = holder.process.node);
    this.boot = node.boots;
    underWay.add(this);
    const send = () => node.whenRunning(() => this.send(stalledMs));
    if (queuedMs > 0) node.sim.scheduler.after(queuedMs, send);
    else send();
  }

  /** Whether that node sent it, and has crashed since. */
  isOrphanOf(node: SimNode): boolean {
    return node === this.node && node.boots !== this.boot;
  }

  end(fate: 'landed' | 'refused' | 'aborted' | 'lost'): void {
    if (!this.underWay.delete(this)) return;
    const { sim } = this.node;
    this.fate = fate;
    this.lun.stalled.delete(this);
    if (fate === 'landed') sim.lunChecker.landed(this);
    else if (fate !== 'lost') sim.count(`data write ${fate}`);
  }

  private send(stalledMs: number): void {
    const { node, lun } = this;
    const link = node.link(lun.medium);
    if (this.isOrphanOf(node) || link.fails(true)) return this.end('lost');
    if (link.hangs(true)) return link.onChange(() => node.whenRunning(() => this.send(stalledMs)));
    const nexus = node.multipath(lun).pick();
    if (!lun.admits(nexus)) return this.end('refused');
    node.sim.lunChecker.accepted(this);
    if (stalledMs === 0) return this.end('landed');
    this.fate = 'stalled';
    lun.stalled.set(this, nexus);
    node.sim.scheduler.after(stalledMs, () => this.end('landed'));
  }
}

export class DataWrites {
  readonly underWay = new Set<DataWrite>();
  /** The members that have had data behind the gate. */
  private readonly exposed = new Map<Guid, Medium>();

  constructor(private readonly holder: SimHolder) {}

  /** The LUNs that its gate lets data through to. */
  get openLuns(): SimLun[] {
    const { gate } = this.holder;
    return gate.isOpen ? [...this.exposed.values()].flatMap((it) => (gate.isOpenTo(it) ? it.dataLun! : [])) : [];
  }

  /** The leases of the members whose data may be written. */
  leases(): Map<Medium, number> {
    const { ownership, reservations } = this.holder.imported;
    const leases = new Map<Medium, number>();
    for (const [guid, device] of ownership.held) {
      const member = findMember(ownership.config, guid);
      if (!member || member.standing === 'offline' || member.layout.kind === 'witness') continue;
      if (!reservations.allows(device) || isShunned(ownership, guid)) continue;
      const { medium } = device.disk as SimDisk;
      this.exposed.set(guid, medium);
      leases.set(medium, device.lease.untilMs);
    }
    return leases;
  }

  /** Returns nothing if the gate keeps the write back. */
  write(lun: SimLun, delays: Delays = {}): DataWrite | undefined {
    return this.openLuns.includes(lun) ? new DataWrite(this.holder, lun, this.underWay, delays) : undefined;
  }

  /** One write to each LUN that is open, or to `only` that one, as late as the node's writes are now. */
  writeSome(only?: SimLun): void {
    const { node, sim } = this.holder.process;
    for (const lun of node.isStopped ? [] : this.openLuns) {
      if (only && lun !== only) continue;
      const isFull = this.underWay.size >= MAX_UNDER_WAY;
      if (isFull && node.link(lun.medium).hangs(true)) continue;
      const some = (limitMs = 0) =>
        limitMs > 0 && !isFull && sim.random.chance(0.5) ? sim.random.between(0, limitMs) : 0;
      this.write(lun, { queuedMs: some(node.dataDelays.queuedMs), stalledMs: some(node.dataDelays.stalledMs) });
    }
  }

  mayWriteTo(lun: SimLun): boolean {
    const { node } = this.holder.process;
    const isAwaited = (write: DataWrite) => write.lun === lun && !write.isOrphanOf(node);
    return this.openLuns.includes(lun) || [...this.underWay].some(isAwaited);
  }

  isSealed(guids: readonly Guid[]): boolean {
    return guids.every((guid) => {
      const medium = this.exposed.get(guid);
      if (!medium) return true;
      return !this.holder.gate.isOpenTo(medium) && ![...this.underWay].some(({ lun }) => lun === medium.dataLun);
    });
  }
}
