// Which member or spare an operator means.
import { basename, isAbsolute } from 'node:path';
import { refusal } from '../../base/errors.ts';
import { printable } from '../../base/text.ts';
import type { MemberName } from '../../control/operation.ts';
import { diskKey, pathOf } from '../../disks/same-disk.ts';
import { type Scanned, scanOne } from '../../disks/scan.ts';
import { findMember, type Member, membersOf, samePool, type Spare } from '../../protocol/config.ts';
import { isSpare } from '../../protocol/lifecycle/edits.ts';
import type { Guid } from '../../protocol/ports.ts';
import { type ClaimedPool, openDisk, shownPath } from './claimed-pool.ts';

export async function memberNamed(claimed: ClaimedPool, name: MemberName): Promise<Member> {
  const member = findMember(claimed.ownership.config, await guidNamed(claimed, name));
  if (member) return member;
  throw refusal(`${printable(name)} is an idle spare. Only remove and replace take one.`);
}

/** Each once. */
export async function membersNamed(claimed: ClaimedPool, names: readonly MemberName[]): Promise<Member[]> {
  const members = await Promise.all(names.map((name) => memberNamed(claimed, name)));
  return [...new Map(members.map((member) => [member.guid, member])).values()];
}

/** Of a member or a spare. */
export async function guidNamed(claimed: ClaimedPool, name: MemberName): Promise<Guid> {
  const { config } = claimed.ownership;
  const idle = config.spares.filter(({ guid }) => !findMember(config, guid));
  const matches = [...membersOf(config.groups), ...idle].filter((each) => namesOf(claimed, each).includes(name));
  if (matches.length > 1) {
    const guids = matches.map(({ guid }) => guid).join(' or ');
    throw refusal(`${printable(name)} may be ${guids}. Give the GUID: mmpctl status --json shows it.`);
  }
  const found = matches[0] || !isAbsolute(name) ? undefined : await scanOne(claimed.helper, name);
  const guid = matches[0]?.guid ?? (found && (sameDiskAmong(claimed, found) ?? byLabel(claimed, found)));
  if (guid) return guid;
  throw refusal(`${printable(name)} is not one of its devices. See mmpctl status.`);
}

/** The member whose open disk this path leads to as well, whatever its labels say by now. */
export function sameDiskAmong(
  claimed: ClaimedPool,
  path: Pick<Scanned, 'path' | 'block' | 'identity'>,
): Guid | undefined {
  const key = diskKey(path);
  return [...claimed.ownership.disks.keys()].find((guid) => {
    const device = openDisk(claimed, guid)?.device;
    return device && (device.identity === path.identity || diskKey(pathOf(device)) === key);
  });
}

function byLabel(claimed: ClaimedPool, { path, label }: Scanned): Guid | undefined {
  const { config, held } = claimed.ownership;
  if (!label) return undefined;
  const { deviceGuid } = label;
  const member = label.config && samePool(label.config, config) ? findMember(config, deviceGuid) : undefined;
  if (member && held.get(deviceGuid)?.healthy) {
    const own = shownPath(claimed, member);
    throw refusal(`${printable(path)} may be a copy of ${own}. If that is meant, name it so.`);
  }
  return member || isSpare(config, deviceGuid) ? deviceGuid : undefined;
}

function namesOf(claimed: ClaimedPool, device: Member | Spare): (string | undefined)[] {
  const path = shownPath(claimed, device);
  const names = [device.guid, path, basename(path)];
  if (!('layout' in device)) return names;
  const { layout } = device;
  const beside = layout.kind === 'beside' ? (claimed.dataPaths.get(layout.dataId) ?? layout.dataPath) : '';
  return [...names, claimed.holder?.dataPath(device), beside || undefined];
}
