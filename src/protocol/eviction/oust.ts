// Gets the lock in order to evict a node that may itself be the pool's only owner, and so never gives it up.
//
// Such an owner stops for good when it reads another node's beat. So it is sent one, in an end slot, which its own beats
// do not overwrite. That proves nothing and shortens nothing: the usual activity check and claim follow.
import { messageOf, refusal } from '../../base/errors.ts';
import { BlockFactory } from '../block-factory.ts';
import type { PoolConfig } from '../config.ts';
import { isSameNode } from '../hosts.ts';
import { briefOwners, type Imported, type ImportOptions, NO_STORAGE, refuseNode } from '../import-pool.ts';
import { lockPool } from '../open-pool.ts';
import { watchPool } from '../pool-watch.ts';
import { type Disk, type Guid, type MmpBlock, SLOTS_PER_DEVICE, type World } from '../ports.ts';
import { Reservations } from '../reservation/reservations.ts';
import { blocksOf } from '../slots.ts';
import { IO_TIMEOUT_MS } from '../timing.ts';
import { InUseError, someOf } from '../words.ts';
import { refuseSelf } from './evict.ts';

/** The owner may preempt the key that the block needs, or import the pool anew. */
const ATTEMPTS = 6;

/** It ends with `unlockPool`. */
export async function lockAgainst(
  world: World,
  disks: Map<Guid, Disk>,
  found: PoolConfig,
  node: string,
  options: ImportOptions = {},
): Promise<Imported> {
  refuseSelf(node, world.identity.node);
  let problems: string[] = [];
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    try {
      return await lockPool(world, disks, found, { ...options, role: { isBrief: true }, awaits: briefOwners(world) });
    } catch (error) {
      if (!(error instanceof InUseError) || error.owner.isBrief || !isSameNode(error.owner.node, node)) throw error;
      problems = await oust(world, disks, found, error.owner, options);
    }
  }
  throw refusal(`${someOf([`${node} goes on beating, so fence it another way`, ...problems])}`);
}

/** Returns why disks did not take the block. */
async function oust(
  world: World,
  disks: ReadonlyMap<Guid, Disk>,
  found: PoolConfig,
  owner: MmpBlock,
  options: ImportOptions,
): Promise<string[]> {
  const { clock } = world;
  const watch = watchPool(world, disks, found, { scope: 'labels' });
  await watch.poll((answered) => answered.size > 0);
  const config = watch.config ?? found;
  // The owner may have been quicker to evict this node.
  refuseNode(config, world, options);
  // With epoch 0 the block never passes for the latest owner's.
  const blockFactory = new BlockFactory(world, 0, config, owner.intervalMs, { isBrief: true });
  const owned = new Map(
    [...disks].filter(([guid]) =>
      blocksOf(watch.current.get(guid)?.slots ?? []).some((it) => it.openId === owner.openId),
    ),
  );
  const problems: string[] = [];
  const write = async ([guid, disk]: [Guid, Disk]): Promise<void> => {
    try {
      const deadlineMs = clock.nowMs() + IO_TIMEOUT_MS;
      const slot = await disk.readSlot(SLOTS_PER_DEVICE - 1, deadlineMs);
      if (slot.fingerprint !== watch.current.get(guid)?.slots.at(-1)?.fingerprint) return;
      await disk.writeSlot(
        SLOTS_PER_DEVICE - 1,
        { ...blockFactory.make('beat', guid), ousts: owner.openId },
        deadlineMs,
      );
    } catch (error) {
      problems.push(`${disk.path}: ${messageOf(error)}`);
    }
  };
  const reservations = new Reservations(clock, options.storage ?? NO_STORAGE, blockFactory.openId, disks, config);
  await reservations.whileClaiming(owned, () => Promise.all([...owned].map(write)));
  await reservations.standDown();
  return problems;
}
