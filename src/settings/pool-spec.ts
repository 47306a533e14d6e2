// The devices of a pool as `zpool create` takes them: `D`, `mirror D D`, `raidz2 D...`, `log`, `cache`, `spare`.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { MmpError } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { GROUP_CLASSES, type Group, MAX_DEVICES } from '../protocol/config.ts';

export interface DeviceSpec {
  /** Where the labels go. */
  readonly path: string;
  /** Set for `LABELS=DATA`. */
  readonly dataPath?: string;
}

export interface GroupSpec extends Omit<Group, 'members'> {
  readonly members: readonly DeviceSpec[];
}

export interface PoolSpec {
  readonly groups: readonly GroupSpec[];
  readonly spares: readonly DeviceSpec[];
}

type Section = Group['class'] | 'spare';
const SECTIONS: readonly string[] = [...GROUP_CLASSES.filter((name) => name !== 'data'), 'spare'];
const REDUNDANT = /^(?:(mirror)|(raidz)([1-3])?|(draid)([1-3])?(?::\d+[dcs])*)$/;

/** A pool's groups, or groups to add to one. */
export function parseSpec(words: readonly string[]): PoolSpec {
  const groups: GroupSpec[] = [];
  const spares: DeviceSpec[] = [];
  let section: Section = 'data';
  for (const { keyword, devices, next } of phrases(words)) {
    if (keyword !== undefined && !SECTIONS.includes(keyword)) {
      if (section === 'spare' || section === 'cache' || section === 'witness') {
        throw usage(`${section} takes single devices, not a ${keyword}`);
      }
      groups.push(redundantGroup(section, keyword, devices));
      continue;
    }
    section = (keyword ?? 'data') as Section;
    if (keyword && devices.length === 0 && !REDUNDANT.test(next ?? '')) throw usage(`${keyword} needs a device`);
    for (const device of devices) {
      if (section === 'witness' && device.dataPath) throw usage('a witness has no data, so it takes no =DATA');
      const needed = section === 'cache' || section === 'witness' ? 0 : 1;
      if (section === 'spare') spares.push(device);
      else groups.push({ class: section, kind: 'disk', needed, members: [device] });
    }
  }
  const count = devicesOf({ groups, spares }).length;
  if (count > MAX_DEVICES) throw usage(`a pool has at most ${MAX_DEVICES} devices, and this names ${count}`);
  return { groups, spares };
}

export function parseDevice(word: string): DeviceSpec {
  if (/^raidz\d|^draid\d/.test(word) && !existsSync(word)) throw usage(`${word}: the parity must be 1, 2 or 3`);
  // Some names under /dev/disk have an equals sign of their own.
  const cuts = existsSync(word) ? [] : [...word.matchAll(/=/g)].map(({ index }) => index);
  const cut = cuts.find((index) => existsSync(word.slice(0, index))) ?? cuts[0];
  const parts = cut === undefined ? [word] : [word.slice(0, cut), word.slice(cut + 1)];
  if (parts.includes('')) throw usage(`"${word}" is neither a device nor LABELS=DATA`);
  const [path = '', dataPath] = parts.map(devicePath);
  return dataPath === undefined ? { path } : { path, dataPath };
}

/** As with zpool, `sdb` is short for `/dev/sdb`. A file of that name in the working folder comes first. */
export function devicePath(name: string): string {
  if (name.includes('/') || existsSync(name)) return resolve(name);
  const places = ['/dev', '/dev/mapper', '/dev/disk/by-id', '/dev/disk/by-vdev', '/dev/disk/by-path'];
  return places.map((folder) => `${folder}/${name}`).find((path) => existsSync(path)) ?? resolve(name);
}

export function devicesOf({ groups, spares }: PoolSpec): DeviceSpec[] {
  return [...groups.flatMap((group) => group.members), ...spares];
}

interface Phrase {
  readonly keyword?: string;
  readonly devices: DeviceSpec[];
  next?: string;
}

/** Cuts the words before each keyword. */
function phrases(words: readonly string[]): Phrase[] {
  let current: Phrase = { devices: [] };
  const all = [current];
  for (const word of words) {
    if (SECTIONS.includes(word) || REDUNDANT.test(word)) {
      current.next = word;
      all.push((current = { keyword: word, devices: [] }));
    } else current.devices.push(parseDevice(word));
  }
  return all;
}

function redundantGroup(groupClass: Group['class'], keyword: string, members: DeviceSpec[]): GroupSpec {
  const [, mirror, raidz, raidzParity, , draidParity] = REDUNDANT.exec(keyword) ?? [];
  const parity = Number(raidzParity ?? draidParity ?? 1);
  if (members.length <= parity)
    throw usage(`${keyword} needs at least ${parity + 1} devices, and has ${members.length}`);
  const kind = mirror ? 'mirror' : raidz ? 'raidz' : 'draid';
  return { class: groupClass, kind, needed: mirror ? 1 : members.length - parity, members };
}

function usage(message: string): MmpError {
  return new MmpError('usage', `${printable(message)}.`);
}
