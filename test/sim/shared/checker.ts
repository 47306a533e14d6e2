// The judge of a shared pool. It goes by gates, by label writes and by what commands report, and never by the places.
import type { Member, PoolConfig } from '../../../src/protocol/config.ts';
import type { Label } from '../../../src/protocol/ports.ts';
import { Checker } from '../checker.ts';
import type { SimDisk } from '../disk.ts';
import type { SimHolder } from '../holder.ts';
import type { Medium } from '../medium.ts';
import type { SimNode } from '../node.ts';
import type { SimProcess } from '../process.ts';

export class SharedChecker extends Checker {
  /** The nodes whose eviction has been reported, with its proof, until somebody begins to let them in again. */
  readonly evicted = new Map<SimNode, { readonly by: SimNode; readonly proof: string }>();
  /** For each holder, the first that has opened its gate in its stead. */
  readonly successors = new Map<SimHolder, SimHolder>();
  /** The number of owners by the latest change that has been reported, and by those that may have followed it. */
  private owners: { count: number; config?: PoolConfig; endedMs?: number }[] = [];
  private readonly readmissions = new Map<SimNode, { running: number; endedMs: number }>();
  private readonly properties = new Map<string, number>();
  private readonly everHeld = new Map<SimHolder, Set<Medium>>();
  private readonly written = new Set<PoolConfig>();

  override opened(holder: SimHolder): void {
    const { process, ownership } = holder;
    const { sim } = this;
    const isResume = this.holders.includes(holder);
    const where = ownership.place === undefined ? 'alone' : `in place ${ownership.place}`;
    process.log(`${isResume ? 'resumes' : 'opens its gate'} ${where}`);
    this.dataOpened(holder);
    this.membersChanged(holder);
    if (!isResume) this.holders.push(holder);
    sim.count(isResume ? 'resume' : ownership.place === undefined ? 'sole owner' : 'owner in a place');
    // It has slept through the next owner's start. Only the storage can refuse it.
    const mayHaveSlept = process.hasLostTime;
    if (this.evicted.has(process.node) && !mayHaveSlept) {
      sim.fail('no write by an evicted node', `${process.name} has opened its gate`);
    }
    const successor = this.successors.get(holder);
    if (successor && !mayHaveSlept) {
      sim.fail('no resume over another owner', `${process.name} resumed after ${successor.process.name}`);
    }
    if (mayHaveSlept) return;

    const others = this.holders.filter((other) => other !== holder);
    const open = others.filter(({ gate, process: other }) => gate.isOpen && !other.hasLostTime);
    const excludes = ({ ownership: other }: SimHolder) =>
      other.place === ownership.place || other.place === undefined || ownership.place === undefined;
    for (const other of open) {
      const detail = `${process.name} opened while ${other.process.name} is open`;
      if (excludes(other)) sim.fail('one open gate', detail);
      if (other.process.node.cluster !== process.node.cluster) sim.fail('owners are of one cluster', detail);
    }
    const limit = Math.max(...this.owners.map(({ count }) => count));
    if (open.length >= limit) sim.fail('no more open gates than places', `${process.name} is one more than ${limit}`);
    if (open.length > 0) sim.count(`open gates: ${open.length + 1}`);
    if (isResume) return;
    for (const other of others) {
      if (excludes(other) && !this.successors.has(other)) this.successors.set(other, holder);
    }
    if (holder.imported.previousOwner) sim.count('takeover');
    this.checkProperties(ownership.config, process);
  }

  override membersChanged(holder: SimHolder): void {
    const held = this.everHeld.get(holder) ?? new Set();
    for (const { disk } of holder.ownership.held.values()) held.add((disk as SimDisk).medium);
    this.everHeld.set(holder, held);
  }

  override propertySet(_holder: unknown, name: string): void {
    this.properties.set(name, this.sim.nowMs);
    this.sim.count('acknowledged change');
  }

  /** `process` has read the labels since it started. */
  checkProperties(config: PoolConfig, { name, startMs }: Pick<SimProcess, 'name' | 'startMs'>): void {
    for (const [property, setMs] of this.properties) {
      if (setMs >= startMs || property in config.properties || this.hasSleeperWritten) continue;
      this.sim.fail('no acknowledged change lost', `${name} lacks ${property}`);
    }
  }

  /** Whether a node has written labels after its clock stood still, and no reservation was there to refuse that. */
  hasSleeperWritten = false;

  override writingLabel(process: SimProcess, medium: Medium, label: Label | undefined): void {
    this.writingAsOwner(process, medium);
    this.hasSleeperWritten ||= process.hasLostTime;
    const config = label?.config;
    if (!config || this.written.has(config) || this.hasSleeperWritten) return;
    this.written.add(config);
    const members = config.groups.flatMap((group) => group.members);
    for (const { path, resync } of members) if (resync?.cause === 'rollback') this.tookForRestored(process, path);
    const serving = this.holders.filter(
      ({ gate, ownership, process: other }) =>
        gate.isOpen && !gate.tripped && !other.hasLostTime && ownership.place !== undefined,
    );
    if (config.former) {
      this.sim.count('change of voters');
      const before = config.former.groups.flatMap((group) => group.members);
      const isNew = ({ guid }: Member) => !before.some((member) => member.guid === guid);
      for (const { path } of members.filter(isNew)) {
        const blind = serving.find((holder) => ![...this.everHeld.get(holder)!].some((it) => it.path === path));
        if (blind) this.sim.fail('a disk joins when every owner has it', `${blind.process.name} lacks ${path}`);
        if (serving.length > 1) this.sim.count('disk joins several owners');
      }
      return;
    }
    // From here on an importer may go by these voters alone.
    for (const { ownership, process: other } of serving) {
      const { groups, former, epoch } = ownership.config;
      const isSatisfied = [groups, former?.groups].some(
        (known) => known && votersOf(known) === votersOf(config.groups),
      );
      if (isSatisfied || epoch > config.epoch) continue;
      this.sim.fail('a change waits for every owner', `${other.name} goes by the voters ${votersOf(groups)}`);
    }
  }

  /** Returns what to call at the end, with the configuration if the change is reported as made. */
  changingOwners(count: number): (config?: PoolConfig) => void {
    const change: (typeof this.owners)[number] = { count };
    const startMs = this.sim.nowMs;
    this.owners.push(change);
    return (config) => {
      Object.assign(change, { config, endedMs: this.sim.nowMs });
      if (config)
        this.owners = this.owners.filter(({ endedMs = Infinity }) => endedMs >= startMs || this.hasSleeperWritten);
    };
  }

  /** Returns what to call if the eviction is reported as proved. */
  evicting(by: SimNode, victim: SimNode): (proof: string) => void {
    const startMs = this.sim.nowMs;
    const isDisturbed = (node: SimNode) => {
      const { running = 0, endedMs = -Infinity } = this.readmissions.get(node) ?? {};
      return running > 0 || endedMs >= startMs;
    };
    return (proof) => {
      this.sim.log(by.name, `has evicted ${victim.name}, by ${proof}`);
      this.sim.count(`eviction by ${proof}`);
      if (isDisturbed(victim)) return;
      if (this.evicted.get(by)?.by === victim) {
        this.sim.fail('one of two evictors survives', `${by.name} and ${victim.name} have evicted each other`);
      }
      this.evicted.set(victim, { by, proof });
      const open = this.holders.find(({ process, gate }) => process.node === victim && gate.isOpen);
      if (open && (proof !== 'reservation' || !open.process.hasLostTime)) {
        this.sim.fail('no write by an evicted node', `the gate of ${open.process.name} is open`);
      }
      if (open) this.sim.count('eviction of a sleeping owner');
      this.sim.writeEverywhere();
    };
  }

  /** Returns what to call when that has ended, in whatever way. */
  readmitting(node: SimNode): () => void {
    const readmission = this.readmissions.get(node) ?? { running: 0, endedMs: -Infinity };
    this.readmissions.set(node, readmission);
    this.evicted.delete(node);
    readmission.running++;
    return () => Object.assign(readmission, { running: readmission.running - 1, endedMs: this.sim.nowMs });
  }
}

function votersOf(groups: PoolConfig['groups']): string {
  const voting = groups.filter((group) => group.class !== 'cache').flatMap(({ members }) => members);
  return voting.flatMap(({ path, standing }) => (standing === 'active' ? path : [])).join();
}
