// The judge of a shared pool's reservations.
import type { Key } from '../../../src/protocol/reservation/ports.ts';
import { blocksOf } from '../../../src/protocol/slots.ts';
import type { DataWrite } from '../data-writes.ts';
import type { SimHolder } from '../holder.ts';
import { LunChecker } from '../lun-checker.ts';
import type { SimLun } from '../lun.ts';
import type { SimProcess } from '../process.ts';
import type { SharedChecker } from './checker.ts';

export class SharedLunChecker extends LunChecker {
  /** Those that were accepted while nothing was reserved. */
  private readonly keyless = new WeakSet<DataWrite>();
  /** Those of them that were accepted before their node was evicted. No key is there to abort them by. */
  private readonly early = new WeakSet<DataWrite>();
  private readonly forgetful = new Set<SimLun>();
  private readonly opened = new Map<SimHolder, Set<SimLun>>();

  private get checker(): SharedChecker {
    return this.sim.checker as SharedChecker;
  }

  override dataOpened(holder: SimHolder): void {
    this.opened.set(holder, new Set([...(this.opened.get(holder) ?? []), ...(holder.data?.openLuns ?? [])]));
  }

  override accepted(write: DataWrite): void {
    const { lun, holder } = write;
    if (lun.holder) return;
    this.keyless.add(write);
    if (!this.checker.evicted.has(holder.process.node)) this.early.add(write);
    const isOwner = holder.serving && !holder.process.hasLostTime && holder.ownership.config.reservation;
    if (isOwner && !this.forgetful.has(lun) && this.isMember(lun, holder)) {
      this.sim.fail('no data is open on an unreserved LUN', `${holder.process.name} writes ${lun.name}`);
    }
  }

  override landed(write: DataWrite): void {
    const { holder, lun } = write;
    const { process } = holder;
    if (this.forgetful.has(lun) || !holder.ownership.config.reservation) return;
    const eviction = this.checker.evicted.get(process.node);
    if (eviction?.proof === 'reservation' && !this.early.has(write) && this.isInUse(lun)) {
      this.sim.fail('no write by an evicted node', `a write of ${process.name} landed on ${lun.name}`);
    }
    const successor = this.checker.successors.get(holder);
    if (!successor || this.keyless.has(write) || !this.opened.get(successor)?.has(lun)) return;
    const detail = `a write of ${process.name} landed on ${lun.name} after ${successor.process.name} had opened it`;
    this.sim.fail('no data write of an old owner lands', detail);
  }

  override removingKey(sender: SimProcess, lun: SimLun, key: Key): void {
    const owner = this.checker.holders.find(({ imported }) => imported.reservations.key === key);
    if (!owner?.serving || owner.process === sender || owner.process.hasLostTime || sender.hasLostTime) return;
    const isOut = this.sim.media.some(({ label }) =>
      label?.config?.evicted?.some(({ node }) => node === owner.process.node.name),
    );
    const { openId } = owner.ownership.blockFactory;
    // Damage has left nothing to tell its key from a dead owner's.
    const isShown = blocksOf(lun.medium.places).some((block) => block.openId === openId);
    if (!isShown && this.sim.seen.has('trouble: damaged place')) return this.forgot(lun);
    if (isOut || !owner.data?.openLuns.includes(lun)) return;
    this.sim.fail('an owner keeps its key', `${sender.name} removed the key of ${owner.process.name} from ${lun.name}`);
  }

  override forgot(lun: SimLun): void {
    this.forgetful.add(lun);
  }

  private isMember(lun: SimLun, { ownership }: SimHolder): boolean {
    return ownership.config.groups.some(({ members }) => members.some(({ path }) => path === lun.name));
  }

  /** By an owner that the eviction has waited for, or by the newest label. */
  private isInUse(lun: SimLun): boolean {
    const isUser = ({ serving, process, data }: SimHolder) =>
      serving && !process.hasLostTime && !this.checker.evicted.has(process.node) && data?.openLuns.includes(lun);
    if (this.checker.holders.some(isUser)) return true;
    const configs = this.sim.media.flatMap(({ label }) => label?.config ?? []);
    const [newest] = configs.toSorted((one, other) => other.epoch - one.epoch || other.generation - one.generation);
    const members = newest?.groups.flatMap((group) => group.members) ?? [];
    return members.some(({ path, standing }) => path === lun.name && standing === 'active');
  }
}
