// Which member or spare an operator means.
import { basename, isAbsolute } from 'node:path';
import { diskKey, pathOf } from '../devices/same-disk.ts';
import { scan, type Scanned } from '../devices/scan.ts';
import { MmpError } from '../errors.ts';
import { findMember, type Member, membersOf, samePool, type Spare } from '../protocol/config.ts';
import { isSpare } from '../protocol/lifecycle/edits.ts';
import type { Guid } from '../protocol/ports.ts';
import { printable } from '../text.ts';
import type { MemberName } from './operation.ts';
import { dataPath, openDisk, shownPath, type Site } from './site.ts';

export async function memberNamed(site: Site, name: MemberName): Promise<Member> {
  const member = findMember(site.tenure.config, await guidNamed(site, name));
  if (member) return member;
  throw new MmpError('failed', `${printable(name)} is an idle spare. Only remove and replace take one.`);
}

/** Each once. */
export async function membersNamed(site: Site, names: readonly MemberName[]): Promise<Member[]> {
  const members = await Promise.all(names.map((name) => memberNamed(site, name)));
  return [...new Map(members.map((member) => [member.guid, member])).values()];
}

/** Of a member or a spare. */
export async function guidNamed(site: Site, name: MemberName): Promise<Guid> {
  const { config } = site.tenure;
  const idle = config.spares.filter(({ guid }) => !findMember(config, guid));
  const matches = [...membersOf(config.groups), ...idle].filter((each) => namesOf(site, each).includes(name));
  if (matches.length > 1) {
    const guids = matches.map(({ guid }) => guid).join(' or ');
    throw new MmpError('failed', `${printable(name)} may be ${guids}. Give the GUID: mmpctl status --json shows it.`);
  }
  const found = matches[0] || !isAbsolute(name) ? undefined : await look(site, name);
  const guid = matches[0]?.guid ?? (found && (sameDiskAmong(site, found) ?? byLabel(site, found)));
  if (guid) return guid;
  throw new MmpError('failed', `${printable(name)} is not one of its devices. See mmpctl status.`);
}

/** What is at a path, if that can be read. */
export async function look({ helper }: Site, path: string): Promise<Scanned | undefined> {
  return (await scan(helper, [path])).devices.find((device) => device.path === path);
}

/** The member whose open disk this path leads to as well, whatever its labels say by now. */
export function sameDiskAmong(site: Site, path: Pick<Scanned, 'path' | 'block' | 'identity'>): Guid | undefined {
  const key = diskKey(path);
  return [...site.tenure.disks.keys()].find((guid) => {
    const device = openDisk(site, guid)?.device;
    return device && (device.identity === path.identity || diskKey(pathOf(device)) === key);
  });
}

function byLabel(site: Site, { path, label }: Scanned): Guid | undefined {
  const { config, held } = site.tenure;
  if (!label) return undefined;
  const { deviceGuid } = label;
  const member = label.config && samePool(label.config, config) ? findMember(config, deviceGuid) : undefined;
  if (member && held.get(deviceGuid)?.healthy) {
    const own = shownPath(site, member);
    throw new MmpError('failed', `${printable(path)} may be a copy of ${own}. If that is meant, name it so.`);
  }
  return member || isSpare(config, deviceGuid) ? deviceGuid : undefined;
}

function namesOf(site: Site, device: Member | Spare): (string | undefined)[] {
  const path = shownPath(site, device);
  const names = [device.guid, path, basename(path)];
  if (!('layout' in device)) return names;
  const { layout } = device;
  const beside =
    layout.kind === 'beside' ? (site.holding?.parts.beside.paths.get(layout.dataId) ?? layout.dataPath) : '';
  return [...names, dataPath(site, device), beside || undefined];
}
