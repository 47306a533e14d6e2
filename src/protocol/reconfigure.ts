// Changing the configuration so that a crash after any write leaves the old one or the new one, and one owner.
//
// A change of voters takes two steps. First a joint configuration, under which an importer needs a quorum of the old
// voters and of the new. Only when every importer is sure to see that one is the new one written alone.
import { messageOf, MmpError } from '../errors.ts';
import { gather } from './concurrency.ts';
import { type Member, membersOf, type PoolConfig } from './config.ts';
import { confirmOurs } from './heartbeat.ts';
import type { HeldDevice } from './held-device.ts';
import { type Guid, LABELS_PER_DEVICE } from './ports.ts';
import { quorumOf, renews, sameQuorum } from './quorum.ts';
import type { Tenure } from './tenure.ts';
import { someOf } from './words.ts';

/**
 * Applies `edit` to the configuration. It returns undefined for no change, or throws to refuse. New members must be
 * held and labelled already. If this rejects after the first write, the change may still take effect.
 */
export function reconfigure(tenure: Tenure, edit: (config: PoolConfig) => PoolConfig | undefined): Promise<void> {
  return tenure.changes.take(async () => {
    tenure.writeDeadlineMs();
    await settle(tenure);
    const { config } = tenure;
    const next = edit(config);
    if (!next) return;
    if (next.guid !== config.guid && config.former) {
      throw new MmpError('failed', 'a member has yet to learn of the last change of GUID. See mmpctl status.');
    }
    const joint = next.guid !== config.guid || !sameQuorum(config.groups, next.groups);
    const first = joint
      ? { ...next, former: { guid: config.former?.guid ?? config.guid, groups: config.groups } }
      : next;
    if (!renews(quorumOf(first), healthyGuids(tenure))) {
      throw new MmpError('failed', 'too few working devices would be left to hold the pool. See mmpctl status.');
    }
    await commit(tenure, first);
    await settle(tenure);
  });
}

/** Writes the current configuration to every label of a device, one copy at a time. */
export async function writeLabels(tenure: Tenure, device: HeldDevice): Promise<void> {
  const { config } = tenure;
  const { disk, guid } = device;
  await device.labelTurns.take(async () => {
    // A slow device may still be busy with one configuration when the next is made.
    if (tenure.config !== config) throw new Error('the configuration changed again');
    await confirmOurs(tenure, device);
    device.labelled = undefined;
    for (let copy = 0; copy < LABELS_PER_DEVICE; copy++) {
      await disk.writeLabel(
        copy,
        { deviceGuid: guid, spanBytes: disk.spanBytes, config },
        tenure.labelDeadlineMs(device),
      );
    }
    tenure.labelDeadlineMs(device);
    device.joiningUntilMs = undefined;
    device.labelled = config;
  });
}

/** Makes `next` the configuration with no regard for the voters before. `reconfigure` is the safe way to do that. */
export async function commit(tenure: Tenure, next: PoolConfig): Promise<void> {
  tenure.writeDeadlineMs();
  // Adopted first: from the first write on an importer may hold it, so the beats must satisfy it.
  tenure.adoptConfig({ ...next, epoch: tenure.signer.epoch, generation: tenure.config.generation + 1 });
  const count = tenure.quorum.tally();
  const listed = new Set(membersOf([...next.groups, ...(next.former?.groups ?? [])]).map((member) => member.guid));
  const problems: string[] = [];
  let committed = false;
  const writes = [...tenure.held.values()]
    .filter((device) => listed.has(device.guid))
    .map(async (device) => {
      try {
        await writeLabels(tenure, device);
        committed = count(device.guid);
      } catch (error) {
        problems.push(`${device.disk.path}: ${messageOf(error)}`);
      }
    });
  await gather(tenure.world.clock, writes, { enough: () => committed, graceMs: Math.min(tenure.intervalMs, 1000) });
  tenure.committed = committed;
  if (!next.former) tenure.emit({ kind: 'members' });
  if (committed) return;
  throw new MmpError('failed', `cannot write the labels, and the change may still take effect. ${someOf(problems)}`);
}

export function healthyGuids(tenure: Tenure): Set<Guid> {
  return new Set([...tenure.held.values()].filter((device) => device.healthy).map((device) => device.guid));
}

/** Finishes a change that was interrupted, on this node or on an earlier owner. */
async function settle(tenure: Tenure): Promise<void> {
  if (!tenure.committed) await commit(tenure, tenure.config);
  const { config } = tenure;
  const { former } = config;
  if (!former) return;
  // A voter that still has the old GUID is found only through `former`, and the next import may need it.
  const isBehind = ({ guid, standing }: Member): boolean =>
    standing === 'active' && tenure.held.get(guid)?.labelled?.guid !== config.guid;
  if (former.guid === config.guid || !membersOf(config.groups).some(isBehind)) {
    await commit(tenure, { ...config, former: undefined });
  } else if (!sameQuorum(former.groups, config.groups)) {
    await commit(tenure, { ...config, former: { ...former, groups: config.groups } });
  }
}
