// An owner in a place learns of changes from the labels, which it reads with every beat, and answers in its beats.
//
// It takes a new configuration only while it has a lease. So it resumes under the voters that it last answered for, and
// those meet the claim of a changer that has given up waiting for it.
import { sleepUntil } from '../../base/concurrency.ts';
import { messageOf } from '../../base/errors.ts';
import { type Member, membersIn, type PoolConfig, type Question } from '../config.ts';
import type { Imported } from '../import-pool.ts';
import { forget } from '../lifecycle/leave.ts';
import { isShunned } from '../member-lease.ts';
import type { Ownership } from '../ownership.ts';
import type { Disk, Guid } from '../ports.ts';
import { rejoin } from '../rejoin.ts';
import { leaseMs, POLL_MS } from '../timing.ts';

/** What an owner has to find out about its own node, to answer a question. */
export interface Surroundings {
  /** The disk of a member that is to join. Rejects if that or its data is not found. `known` is one that is open. */
  reach(member: Member, known: Disk | undefined): Promise<Disk>;
  /** Rejects while a member's data is in use. */
  assertUnused(guid: Guid): Promise<void>;
  /** Hears of a disk that `reach` has found too late to be of use. */
  letGo?(disk: Disk): void;
  /** Hears why the answer is no. */
  onObjection?(reason: string): void;
}

export function followLabels(imported: Imported, surroundings: Surroundings): void {
  const { ownership } = imported;
  const { blockFactory } = ownership;
  /** Members that have left or failed, until no write to their data is under way any more. */
  const dropped = new Set<Guid>();
  blockFactory.answer = { applied: ownership.config };
  ownership.listen(({ kind }) => kind === 'notice' && adopt(ownership.seen));

  function adopt(config: PoolConfig): void {
    if (!config.sharing) return ownership.fault('another node has imported the pool without a quorum');
    const used = [...ownership.held.keys()].filter((guid) => !isShunned(ownership, guid));
    ownership.adoptConfig(config);
    ownership.committed = !config.former;
    const wanted = membersIn(config);
    for (const guid of [...ownership.disks.keys()].filter((each) => !wanted.has(each))) {
      if (ownership.held.has(guid)) dropped.add(guid);
      forget(ownership, guid);
    }
    for (const guid of used) if (isShunned(ownership, guid)) dropped.add(guid);
    ownership.emit({ kind: 'member-leases', shortened: true });
    if (!config.former) ownership.emit({ kind: 'members' });
    void answer(config);
  }

  async function answer(config: PoolConfig): Promise<void> {
    const { question } = config.sharing ?? {};
    const objection = question && (await consider(ownership, question, surroundings).then(() => undefined, messageOf));
    await drain(imported, dropped);
    await renewal(ownership, config);
    if (ownership.config !== config) return;
    if (objection) surroundings.onObjection?.(objection);
    blockFactory.answer = { applied: config, objects: objection ? true : undefined };
    ownership.emit({ kind: 'news' });
  }
}

/** Yes means that this node beats on every disk that joins, and uses none that leaves. */
async function consider(
  ownership: Ownership,
  { joining, leaving }: Question,
  surroundings: Surroundings,
): Promise<void> {
  for (const guid of leaving) await surroundings.assertUnused(guid);
  for (const member of joining) {
    const { guid } = member;
    const disk = await surroundings.reach(member, ownership.disks.get(guid));
    if (!membersIn(ownership.config).has(guid)) return surroundings.letGo?.(disk);
    if (!ownership.disks.has(guid)) ownership.disks.set(guid, disk);
    await rejoin(ownership, guid, ownership.disks.get(guid) ?? disk);
    const device = ownership.held.get(guid);
    if (!device?.healthy) throw new Error(`${disk.path}: ${device?.problem ?? 'it takes no heartbeats'}`);
  }
}

/** A gate that cannot say so has closed the data by the end of the member's lease. */
async function drain({ ownership, reservations }: Imported, dropped: Set<Guid>): Promise<void> {
  const { clock } = ownership.world;
  const guids = [...dropped];
  const limitMs = clock.nowMs() + leaseMs(ownership.intervalMs);
  while (guids.length > 0 && clock.nowMs() < limitMs && !ownership.ended) {
    if (await reservations.data.isSealed(guids).catch(() => false)) break;
    await sleepUntil(clock, clock.nowMs() + POLL_MS / 4);
  }
  // The changer has yet to clear their labels, which a reservation would refuse.
  if (guids.length > 0) await reservations.settle();
  for (const guid of guids) dropped.delete(guid);
}

/** Resolves when a beat that begins from now on has renewed the lease, or `config` is outdated. */
function renewal(ownership: Ownership, config: PoolConfig): Promise<void> {
  const { seq } = ownership.blockFactory;
  return new Promise((resolve) => {
    const stop = ownership.listen((event) => {
      if (ownership.config === config && !(event.kind === 'beat' && event.seq > seq)) return;
      stop();
      resolve();
    });
    ownership.emit({ kind: 'news' });
  });
}
