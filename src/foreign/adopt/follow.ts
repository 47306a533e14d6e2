// Brings an adopted pool in step with its ZFS pool, by the same operations as an operator's.
// Each is made wholly or not at all, so after a failure another adopt goes on from where this one stopped.
import type { JoinFlags, Operation } from '../../lifecycle/operation.ts';
import { runOperation, type RunOptions } from '../../lifecycle/run.ts';
import type { Member, PoolConfig } from '../../protocol/config.ts';
import type { Guid } from '../../protocol/ports.ts';
import { deviceSpecOf } from './create.ts';
import { labelPathOf, type Plan } from './plan.ts';
import type { Leg, ZfsGroup } from './topology.ts';

export interface FollowOptions extends RunOptions, Pick<JoinFlags, 'skipClusterCheck'> {}

/** Returns what the operator should know. What is new comes first, so that no step leaves the data short of a disk. */
export async function follow(plan: Plan, existing: PoolConfig, options: FollowOptions): Promise<string[]> {
  const follower = new Follower(plan, existing, options);
  await follower.setStanding('online');
  for (const group of plan.groups) await follower.followGroup(group);
  await follower.removeTheRest();
  await follower.addSpares();
  await follower.setStanding('offline');
  return follower.notes;
}

class Follower {
  readonly notes: string[] = [];
  /** Members and spares that have yet to go. */
  private readonly leaving: Set<Guid>;

  constructor(
    private readonly plan: Plan,
    private readonly existing: PoolConfig,
    private readonly options: FollowOptions,
  ) {
    // A spare that ZFS has made idle again leaves its group, and stays a spare.
    const released = plan.spares.flatMap((leg) => this.memberOf(leg) ?? []);
    this.leaving = new Set([...plan.leaving, ...released].map(({ guid }) => guid));
  }

  async setStanding(kind: 'online' | 'offline'): Promise<void> {
    const members = this.plan.groups
      .flatMap(({ legs }) => legs)
      .filter((leg) => leg.offline === (kind === 'offline'))
      .flatMap((leg) => {
        const member = this.memberOf(leg);
        if (!member) return (leg.offline && labelPathOf(leg)) || [];
        return leg.offline === (member.standing === 'offline') ? [] : (labelPathOf(leg) ?? member.guid);
      });
    if (members.length > 0) await this.run({ kind, members });
  }

  async followGroup({ class: groupClass, kind, needed, legs }: ZfsGroup): Promise<void> {
    const newcomers = legs.filter((leg) => leg.disk && !this.memberOf(leg));
    const anchor = legs.map((leg) => this.memberOf(leg)).find((member) => member !== undefined);
    if (!anchor) {
      const group = { class: groupClass, kind, needed, members: newcomers.map(deviceSpecOf) };
      if (newcomers.length > 0) await this.run({ kind: 'add', spec: { groups: [group], spares: [] } });
      return;
    }
    const members = this.existing.groups.find((group) => group.members.includes(anchor))?.members ?? [];
    const gone = members.map(({ guid }) => guid).filter((guid) => this.leaving.has(guid));
    const unreplaced = [...gone];
    for (const leg of newcomers) {
      const original = legs.find(({ zfsGuid }) => zfsGuid === leg.standsInFor);
      const old = original ? this.memberOf(original)?.guid : unreplaced.shift();
      const device = deviceSpecOf(leg);
      await this.run(old ? { kind: 'replace', member: old, device } : { kind: 'attach', member: anchor.guid, device });
    }
    // A replacement leaves the old member in place if its group cannot do without it.
    for (const guid of gone) if (this.leaving.has(guid)) await this.run({ kind: 'detach', member: guid });
    for (const guid of gone) this.leaving.delete(guid);
  }

  async removeTheRest(): Promise<void> {
    if (this.leaving.size > 0) await this.run({ kind: 'remove', members: [...this.leaving] });
  }

  async addSpares(): Promise<void> {
    const spares = this.plan.spares.filter((leg) => !this.plan.known.has(leg)).map(deviceSpecOf);
    if (spares.length > 0) await this.run({ kind: 'add', spec: { groups: [], spares } });
  }

  private memberOf(leg: Leg): Member | undefined {
    const known = this.plan.known.get(leg);
    return known && 'standing' in known ? known : undefined;
  }

  private async run(operation: Operation): Promise<void> {
    const { existing, plan, options } = this;
    const target = { pool: existing.name, guid: existing.guid, devices: plan.labelPaths };
    const outcome = await runOperation(
      target,
      { ...operation, ...{ skipClusterCheck: options.skipClusterCheck } },
      options,
    );
    for (const { guid } of outcome.left) this.leaving.delete(guid);
    // A replacement's notes tell of the detach that follows here anyway.
    if (operation.kind !== 'replace') this.notes.push(...outcome.notes);
  }
}
