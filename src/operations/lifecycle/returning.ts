// online, resynced and reopen.
import { isAbsolute, resolve } from 'node:path';
import { inContext, messageOf, refusal } from '../../base/errors.ts';
import type { OperationOf } from '../../control/operation.ts';
import { membersAmong, openScanned } from '../../disks/discover.ts';
import type { LabelledDisk } from '../../disks/labelled-disk.ts';
import { preferredPath } from '../../disks/same-disk.ts';
import { scan, scanOne } from '../../disks/scan.ts';
import { dataBytes } from '../../format/geometry.ts';
import { ioDeadlineMs } from '../../linux/helper.ts';
import { admitForeign } from '../../probe/admit.ts';
import { type Member, membersOf, withMember } from '../../protocol/config.ts';
import { placeOf } from '../../protocol/lifecycle/edits.ts';
import { expand, online } from '../../protocol/lifecycle/online.ts';
import { reconfigure } from '../../protocol/reconfigure.ts';
import { someOf } from '../../protocol/words.ts';
import { type Job, lending, openDisk, shownPath } from './claimed-pool.ts';
import { growBesideData } from './growing.ts';
import { memberNamed, membersNamed } from './naming.ts';

export async function onlineDevices(job: Job, operation: OperationOf<'online'>): Promise<void> {
  const members = await Promise.all(
    operation.members.map(async (name) => ({ name, member: await memberNamed(job, name) })),
  );
  for (const { name, member } of members) {
    await bringOnline(job, member, isAbsolute(name) ? name : undefined);
    if (operation.expand) await grow(job, member);
  }
}

export async function markResynced(job: Job, operation: OperationOf<'resynced'>): Promise<void> {
  const members = await membersNamed(job, operation.members);
  await reconfigure(job.ownership, (config) =>
    members.reduce((next, member) => {
      if (placeOf(next, member.guid).member.standing === 'active')
        return withMember(next, member.guid, { resync: undefined });
      throw refusal(`${shownPath(job, member)} is not online, so it cannot have caught up. Bring it online first.`);
    }, config),
  );
}

/** Looks at once for the members that are missing or failing, and takes back those that it finds. */
export async function reopen(job: Job, { devices = [] }: OperationOf<'reopen'>): Promise<void> {
  const { ownership } = job;
  for (const spec of devices) job.specs.add(spec);
  // In a place, what is found is claimed after the next beat, and votes once every owner has it.
  if (ownership.place !== undefined) return job.holder?.rescan();
  for (const member of membersOf(ownership.config.groups)) {
    if (member.standing === 'offline') continue;
    try {
      await bringOnline(job, member, undefined);
      const disk = await withFreshSize(job, member);
      if (disk.fullSpanBytes > disk.spanBytes) job.note(`${disk.path} has grown. mmpctl online -e uses the room.`);
    } catch (error) {
      ownership.writeDeadlineMs();
      job.note(messageOf(error));
    }
  }
}

async function bringOnline(job: Job, member: Member, named: string | undefined): Promise<void> {
  const { ownership } = job;
  const { guid } = member;
  if (!ownership.held.get(guid)?.healthy) {
    if (named) job.specs.add(named);
    // The first may only join a search that began before there was this path to look at.
    await job.holder?.rescan();
    await job.holder?.rescan();
  }
  const disk = openDisk(job, guid) ?? (await find(job, member, named));
  try {
    await lending(job, [disk], async () => {
      if (member.standing === 'offline' && !ownership.held.has(guid)) await refuseReused(job, disk);
      await online(ownership, guid, disk);
    });
  } catch (error) {
    // eslint-disable-next-line no-restricted-syntax -- It looks for a path, and only so as not to print it twice.
    throw messageOf(error).includes(disk.path) ? error : inContext(disk.path, error);
  }
}

/** Somebody may have put a file system on an offline member, and left some of our labels as they were. */
async function refuseReused({ helper, signal, onProgress }: Job, disk: LabelledDisk): Promise<void> {
  const copies = await disk.readLabels(ioDeadlineMs());
  // With all its labels, or none, the protocol's own verdict is enough.
  if (copies.every(Boolean) || !copies.some(Boolean)) return;
  const advice = 'If that can go, use replace --force.';
  await admitForeign(helper, [disk.path], { force: false, advice, signal, onProgress });
}

/** Its label counts first. Only then is the disk at the named path taken for it, which may be another pool's by now. */
async function find(job: Job, member: Member, named: string | undefined): Promise<LabelledDisk> {
  const { helper, ownership, specs } = job;
  const { devices, problems } = await scan(helper, [...specs, member.path]);
  const own = devices.filter(({ label }) => label?.deviceGuid === member.guid);
  const there = named === undefined ? undefined : await scanOne(helper, resolve(named));
  const found =
    membersAmong(own, ownership.config).get(member.guid) ?? (there && { ...there, path: preferredPath(there) });
  if (found) return openScanned(helper, found, true);
  throw refusal(someOf([`the device that was ${member.path} is not found`, ...problems]));
}

async function grow(job: Job, member: Member): Promise<void> {
  const disk = await withFreshSize(job, member);
  await growBesideData(job, member, disk);
  const changed = await expand(job.ownership, member.guid, dataBytes);
  // The gate alone follows the size of data that lies beside its labels.
  if (changed || member.layout.kind === 'beside') return;
  job.note(`${disk.path} has not grown: it has ${disk.device.sizeBytes} bytes. Rescan it on this node first.`);
}

async function withFreshSize(job: Job, member: Member): Promise<LabelledDisk> {
  const disk = openDisk(job, member.guid);
  if (!disk) throw refusal(`${shownPath(job, member)} is not online.`);
  await disk.device.refreshSize(ioDeadlineMs());
  return disk;
}
