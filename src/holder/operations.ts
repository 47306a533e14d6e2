// Changes to the members and properties of a pool that is held.
import { isAbsolute } from 'node:path';
import { Turns } from '../base/concurrency.ts';
import { messageOf, MmpError } from '../base/errors.ts';
import type { Operation, Outcome } from '../control/operation.ts';
import type { Caller } from '../control/server.ts';
import { spareTerms, standInAdvice } from '../operations/lifecycle/admission.ts';
import { type ClaimedPool, OpenDisks, type PoolHolder, shownPath } from '../operations/lifecycle/claimed-pool.ts';
import { perform } from '../operations/lifecycle/perform.ts';
import { changesLabels } from '../operations/lifecycle/settable.ts';
import { isHeldUnderAnyName } from '../probe/local-use.ts';
import { findMember } from '../protocol/config.ts';
import { type SpareEvent, startAutoSpare } from '../protocol/lifecycle/auto-spare.ts';
import { startDismissals } from '../protocol/lifecycle/leave.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { Guid } from '../protocol/ports.ts';
import type { Commands } from './commands.ts';
import { assertWritable, dataPath, type HeldPool } from './held-pool.ts';

export class Operations {
  private readonly claimed: ClaimedPool;
  private readonly disks: OpenDisks;
  private readonly turns = new Turns();
  /** The latest reason why each member got no spare, so that each is logged once. */
  private readonly complaints = new Map<Guid, string>();

  /** Also starts what goes on by itself: spares for faulted members, and the end of interrupted changes. */
  constructor(
    private readonly pool: HeldPool,
    private readonly commands: Commands,
  ) {
    const { ownership, reservations, beside, helper, rescan, log } = pool;
    this.claimed = {
      ownership,
      reservations,
      dataPaths: beside.paths,
      helper,
      specs: rescan.specs,
      holder: asHolder(pool, commands),
    };
    this.disks = new OpenDisks(ownership);
    // Each of a shared pool's owners would pick a spare of its own.
    if (ownership.place !== undefined) return;
    startDismissals(ownership);
    const terms = spareTerms({ ...this.claimed, note: (sentence) => log.info(sentence) }, {}, 'listed devices');
    startAutoSpare(ownership, terms, (event) => void this.logSpare(event));
  }

  run(operation: Operation, { signal, progress }: Caller): Promise<Outcome> {
    const { log } = this.pool;
    return this.turns.take(async () => {
      if (signal.aborted) throw new MmpError('cancelled', 'cancelled');
      if (operation.kind === 'reopen') await this.commands.resumeWith(operation.devices ?? [], true);
      if (operation.kind === 'online') await this.commands.resumeWith(operation.members.filter(isAbsolute), false);
      const isTuning = operation.kind === 'set' && !changesLabels(operation);
      // That is how an operator gives the storage more time.
      if (!isTuning || this.pool.ownership.state.kind !== 'suspended') assertWritable(this.pool);
      // The lock of a shared pool goes by the disks that are known when it is taken.
      if (operation.kind === 'online' && this.pool.ownership.withLabels) {
        for (const spec of operation.members.filter(isAbsolute)) this.pool.rescan.specs.add(spec);
        // The first may only join a search that began before there were these paths to look at.
        await this.pool.rescan.now();
        await this.pool.rescan.now();
      }
      try {
        const job = (ownership: Ownership): Promise<Outcome> =>
          perform({ ...this.claimed, ownership }, operation, { signal, onProgress: progress });
        const isLocal = operation.kind === 'reopen' || isTuning;
        const outcome = await (isLocal ? job(this.pool.ownership) : this.disks.underLock(job));
        this.pool.resyncs.follow();
        log.info(`${describe(operation)}${changesOf(outcome)}`);
        return outcome;
      } catch (error) {
        log.warn(`${describe(operation)} failed: ${messageOf(error)}`);
        throw error;
      }
    });
  }

  private async logSpare(event: SpareEvent): Promise<void> {
    const { claimed, pool, complaints } = this;
    const { log } = pool;
    if (event.kind === 'freed') return log.info(`the spare ${event.spare.path} was left half taken, and is idle again`);
    const { member } = event;
    if (event.kind === 'unavailable') {
      const { problem } = event;
      if (complaints.get(member.guid) !== problem) log.warn(`no spare for ${shownPath(claimed, member)}: ${problem}`);
      return void complaints.set(member.guid, problem);
    }
    complaints.delete(member.guid);
    // The gate logs its own failure to follow.
    await Promise.allSettled([pool.gate.followMembers()]);
    const standIn = findMember(claimed.ownership.config, event.spare.guid);
    if (!standIn) return;
    log.warn(`the spare ${standInAdvice(claimed, member, standIn)}`);
  }
}

function asHolder(pool: HeldPool, commands: Commands): PoolHolder {
  return {
    request: pool.request,
    get tunables() {
      return pool.tunables;
    },
    get resource() {
      return pool.resource;
    },
    dataPath: (member) => dataPath(pool, member),
    followMembers: () => pool.gate.followMembers(),
    without: (guids, change) => without(pool, guids, change),
    rescan: () => pool.rescan.now(),
    tune: (tunables) => commands.tune(tunables),
    assertNoCommand: () => pool.users.assertNone(),
  };
}

/** Runs `change` with these members' data taken away. Rejects first if that data is in use. */
async function without<T>(pool: HeldPool, guids: readonly Guid[], change: () => Promise<T>): Promise<T> {
  const { gate, gatedMembers, helper } = pool;
  // Without a gate, data beside the labels is used under its own name.
  for (const guid of gate.state.facts.kind === 'none' ? guids : []) {
    const data = gatedMembers.of(guid);
    // A disk that cannot even be opened must be able to leave.
    if (data?.layout !== 'beside' || !(await isHeldUnderAnyName(helper, data.path).catch(() => false))) continue;
    throw new MmpError('failed', `${data.path} is in use: it is mounted or held on this node.`);
  }
  assertWritable(pool);
  for (const guid of guids) gatedMembers.withheld.add(guid);
  try {
    await gate.followMembers();
    assertWritable(pool);
    return await change();
  } finally {
    for (const guid of guids) gatedMembers.withheld.delete(guid);
    await gate.followMembers();
  }
}

function describe(operation: Operation): string {
  if (operation.kind === 'set') return `set ${operation.property}=${operation.value}`;
  if ('node' in operation) return `${operation.kind} ${operation.node}`;
  const names = 'members' in operation ? operation.members : 'member' in operation ? [operation.member] : [];
  return [operation.kind, ...names].join(' ');
}

function changesOf({ joined, left }: Outcome): string {
  const changes = [...joined.map(({ path }) => `${path} has joined`), ...left.map(({ path }) => `${path} has left`)];
  return `: ${changes.join(', ') || 'done'}`;
}
