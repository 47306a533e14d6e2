// Carries out one operation on a pool that this process has claimed.
import { inContext, refusal } from '../../base/errors.ts';
import type { LaunchOptions } from '../../control/launch.ts';
import type { ChangedDevice, Operation, OperationOf, Outcome } from '../../control/operation.ts';
import { diskKey } from '../../disks/same-disk.ts';
import { expandSpecs, scan } from '../../disks/scan.ts';
import { type Member, membersOf, type PoolConfig, type Spare } from '../../protocol/config.ts';
import { beAlone, isAlone } from '../../protocol/sharing/lock.ts';
import { type ClaimedPool, type Job, shownPath } from './claimed-pool.ts';
import { evictNode, readmitNode } from './evicting.ts';
import { addDevices, attachDevice, holdDevice, replaceDevice } from './joining.ts';
import { destroyPool, detachDevice, offlineDevices, reguidPool, removeDevices, splitPool } from './leaving.ts';
import { markResynced, onlineDevices, reopen } from './returning.ts';
import { needsPoolAlone, setProperty } from './settable.ts';

type Performer<Kind extends Operation['kind']> = (
  job: Job,
  operation: OperationOf<Kind>,
) => Promise<Partial<Outcome> | void>;

/** `deed` completes "cannot ... POOL". */
export const OPERATIONS: { [Kind in Operation['kind']]: { deed: string; run: Performer<Kind> } } = {
  add: { deed: 'add to', run: addDevices },
  attach: { deed: 'attach to', run: attachDevice },
  replace: { deed: 'replace in', run: replaceDevice },
  hold: { deed: 'hold a spare in', run: holdDevice },
  detach: { deed: 'detach from', run: detachDevice },
  remove: { deed: 'remove from', run: removeDevices },
  offline: { deed: 'take a device offline in', run: offlineDevices },
  online: { deed: 'bring a device online in', run: onlineDevices },
  resynced: { deed: 'clear a resync mark in', run: markResynced },
  reopen: { deed: 'reopen', run: reopen },
  split: { deed: 'split', run: splitPool },
  reguid: { deed: 'reguid', run: reguidPool },
  destroy: { deed: 'destroy', run: destroyPool },
  evict: { deed: 'evict from', run: evictNode },
  readmit: { deed: 'readmit to', run: readmitNode },
  set: { deed: 'set a property of', run: setProperty },
};

export async function perform(claimed: ClaimedPool, operation: Operation, options: LaunchOptions): Promise<Outcome> {
  if (!Object.hasOwn(OPERATIONS, operation.kind)) {
    throw refusal('its holder is too old for that. Export the pool and import it again.');
  }
  const run = OPERATIONS[operation.kind].run as Performer<Operation['kind']>;
  const { ownership, holder } = claimed;
  const notes: string[] = [];
  const before = devicesOf(claimed, ownership.config);
  const job: Job = { ...claimed, ...options, note: (sentence) => notes.push(sentence) };
  if (!isAlone(ownership) && disturbsOwners(operation)) {
    if (holder) throw refusal('that needs the pool to itself. Export it on every node, or import it with --exclusive.');
    await beAlone(job, options);
  }
  const more = await run(job, operation);
  try {
    await holder?.followMembers();
  } catch (error) {
    throw inContext('the change is made, but the gate has not followed it', error);
  }
  const { config } = ownership;
  const after = devicesOf(claimed, config);
  const joined = [...after].flatMap(([key, device]) => (before.has(key) ? [] : device));
  const stayed = new Set([...after.values()].map(({ guid }) => guid));
  const left = [...before.values()].filter(({ guid }) => !stayed.has(guid));
  await noteUnlisted(job, joined);
  for (const { path } of joined) claimed.specs.add(path);
  return { pool: config.name, guid: config.guid, joined, left, ...more, notes };
}

/** Whether the other owners of a shared pool could not go on through this operation. */
function disturbsOwners(operation: Operation): boolean {
  if (operation.kind === 'set') return needsPoolAlone(operation);
  return operation.kind === 'online'
    ? operation.expand === true
    : ['split', 'reguid', 'destroy'].includes(operation.kind);
}

/** An import that does not look at a member finds the pool degraded, or without a quorum. */
async function noteUnlisted({ helper, holder, specs, note }: Job, joined: readonly ChangedDevice[]): Promise<void> {
  if (joined.length === 0) return;
  const given = holder?.request.devices ?? [...specs];
  const { paths } = await expandSpecs(given);
  const unnamed = joined.map(({ path }) => path).filter((path) => !paths.has(path));
  if (unnamed.length === 0) return;
  const keys = new Set((await scan(helper, given, { enough: () => true })).devices.map(diskKey));
  const unlisted = (await scan(helper, unnamed)).devices.filter((device) => !keys.has(diskKey(device)));
  if (unlisted.length === 0) return;
  const place = holder?.resource ? `the parameter devices of ${holder.resource.id}` : '-d or mmp.yaml';
  note(`The next import has to look at ${unlisted.map(({ path }) => path).join(', ')} too: add that to ${place}.`);
}

/** A spare that is in use is there twice, so that its activation counts as a joining. */
function devicesOf(claimed: ClaimedPool, { groups, spares }: PoolConfig): Map<string, ChangedDevice> {
  const spare = ({ guid, path }: Spare): [string, ChangedDevice] => [`spare ${guid}`, { path, guid }];
  const member = (each: Member): [string, ChangedDevice] => [
    each.guid,
    { path: shownPath(claimed, each), guid: each.guid, data: claimed.holder?.dataPath(each), spareFor: each.spareFor },
  ];
  return new Map([...membersOf(groups).map(member), ...spares.map(spare)]);
}
