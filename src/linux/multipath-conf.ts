// What multipathd has been told in its files.
import { readdirSync } from 'node:fs';
import { readIfPresent, unlessGone } from './files.ts';

const MAIN_FILE = '/etc/multipath.conf';
const POLLING_INTERVAL_S = 5;

/** The file that gives multipathd a key for the map with this WWID, if one does. It then registers paths by itself. */
export function reservationKeyFile(wwid: string, mainFile = MAIN_FILE): string | undefined {
  const sections = allSections(mainFile);
  const own = sections.filter(({ settings }) => settings.get('wwid') === wwid);
  const key = setting(own, 'multipath', 'reservation_key') ?? setting(sections, 'defaults', 'reservation_key');
  if (key?.value !== 'file') return key?.file;
  const keysFile = setting(sections, 'defaults', 'prkeys_file')?.value ?? mainFile.replace(/\.conf$/, '/prkeys');
  return wordsByLine(keysFile).some((words) => words[1] === wwid) ? keysFile : undefined;
}

/** The time between two checks of a path that has failed. */
export function pollingIntervalMs(mainFile = MAIN_FILE): number {
  return 1000 * (Number(setting(allSections(mainFile), 'defaults', 'polling_interval')?.value) || POLLING_INTERVAL_S);
}

function allSections(mainFile: string): Section[] {
  const main = sectionsOf(mainFile);
  const folder = setting(main, 'defaults', 'config_dir')?.value ?? mainFile.replace(/\.conf$/, '/conf.d');
  const names = (unlessGone(() => readdirSync(folder)) ?? []).filter((name) => name.endsWith('.conf')).sort();
  return [...main, ...names.flatMap((name) => sectionsOf(`${folder}/${name}`))];
}

interface Section {
  readonly name: string;
  readonly file: string;
  readonly settings: Map<string, string>;
}

function setting(sections: readonly Section[], name: string, key: string): { value: string; file: string } | undefined {
  const section = sections.findLast((each) => each.name === name && each.settings.has(key));
  return section && { value: section.settings.get(key) ?? '', file: section.file };
}

/** Those that matter here have no sections inside. */
function sectionsOf(file: string): Section[] {
  const sections: Section[] = [];
  for (const [first = '', second = ''] of wordsByLine(file)) {
    if (second === '{' || first === '}') sections.push({ name: first, file, settings: new Map() });
    else sections.at(-1)?.settings.set(first, second);
  }
  return sections;
}

function wordsByLine(file: string): string[][] {
  const lines = (unlessGone(() => readIfPresent(file)) ?? '').split('\n');
  return lines.map((line) => line.replace(/[#!].*/, '').match(/[{}]|[^\s{}"]+/g) ?? []);
}
