// Carries out one operation on a pool that this process has claimed.
import { diskKey } from '../devices/same-disk.ts';
import { expandSpecs, scan } from '../devices/scan.ts';
import { inContext, MmpError } from '../errors.ts';
import type { LaunchOptions } from '../holder/launch.ts';
import { type Member, membersOf, type PoolConfig, type Spare } from '../protocol/config.ts';
import { addDevices, attachDevice, replaceDevice } from './joining.ts';
import { detachDevice, offlineDevices, removeDevices, splitPool } from './leaving.ts';
import type { ChangedDevice, Operation, Outcome } from './operation.ts';
import { onlineDevices, reopen } from './returning.ts';
import { setProperty } from './settable.ts';
import { dataPath, type Job, shownPath, type Site } from './site.ts';
import { destroyPool, reguidPool } from './whole-pool.ts';

export async function perform(site: Site, operation: Operation, options: LaunchOptions): Promise<Outcome> {
  const { tenure, holding } = site;
  const notes: string[] = [];
  const before = devicesOf(site, tenure.config);
  const job: Job = { ...site, ...options, note: (sentence) => notes.push(sentence) };
  const split = await dispatch(job, operation);
  try {
    await holding?.keeper.followMembers();
  } catch (error) {
    throw inContext('the change is made, but the gate has not followed it', error);
  }
  const { config } = tenure;
  const after = devicesOf(site, config);
  const joined = [...after].flatMap(([key, device]) => (before.has(key) ? [] : device));
  const stayed = new Set([...after.values()].map(({ guid }) => guid));
  const left = [...before.values()].filter(({ guid }) => !stayed.has(guid));
  await noteUnlisted(job, joined);
  for (const { path } of joined) site.specs.add(path);
  return { pool: config.name, guid: config.guid, joined, left, split: split ?? undefined, notes };
}

function dispatch(job: Job, operation: Operation): Promise<Outcome['split'] | void> {
  switch (operation.kind) {
    case 'add':
      return addDevices(job, operation);
    case 'attach':
      return attachDevice(job, operation);
    case 'replace':
      return replaceDevice(job, operation);
    case 'detach':
      return detachDevice(job, operation);
    case 'remove':
      return removeDevices(job, operation);
    case 'offline':
      return offlineDevices(job, operation);
    case 'online':
      return onlineDevices(job, operation);
    case 'reopen':
      return reopen(job, operation);
    case 'split':
      return splitPool(job, operation);
    case 'reguid':
      return reguidPool(job, operation);
    case 'destroy':
      return destroyPool(job, operation);
    case 'set':
      return setProperty(job, operation);
    default:
      throw new MmpError('failed', 'its holder is too old for that. Export the pool and import it again.');
  }
}

/** An import that does not look at a member finds the pool degraded, or without a quorum. */
async function noteUnlisted({ helper, holding, specs, note }: Job, joined: readonly ChangedDevice[]): Promise<void> {
  if (joined.length === 0) return;
  const given = holding?.parts.request.devices ?? [...specs];
  const { paths } = await expandSpecs(given);
  const unnamed = joined.map(({ path }) => path).filter((path) => !paths.has(path));
  if (unnamed.length === 0) return;
  const keys = new Set((await scan(helper, given, { enough: () => true })).devices.map(diskKey));
  const unlisted = (await scan(helper, unnamed)).devices.filter((device) => !keys.has(diskKey(device)));
  if (unlisted.length === 0) return;
  const place = holding?.resource ? `the parameter devices of ${holding.resource.id}` : '-d or mmp.yaml';
  note(`The next import has to look at ${unlisted.map(({ path }) => path).join(', ')} too: add that to ${place}.`);
}

/** A spare that is in use is there twice, so that its activation counts as a joining. */
function devicesOf(site: Site, { groups, spares }: PoolConfig): Map<string, ChangedDevice> {
  const spare = ({ guid, path }: Spare): [string, ChangedDevice] => [`spare ${guid}`, { path, guid }];
  const member = (each: Member): [string, ChangedDevice] => [
    each.guid,
    { path: shownPath(site, each), guid: each.guid, data: dataPath(site, each), spareFor: each.spareFor },
  ];
  return new Map([...membersOf(groups).map(member), ...spares.map(spare)]);
}
