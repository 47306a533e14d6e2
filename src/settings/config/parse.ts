// What the configuration file may say. Values are read by the agent's own parsers, so both take the same spellings.
import { closestMatch } from 'leven';
import type { Node } from 'yaml';
import { printable } from '../../base/text.ts';
import { invalid, parsePoolName } from '../../base/values.ts';
import { POOL_PARAMETERS, type PoolParameters } from '../pool-parameters.ts';
import { decodeText } from './decode.ts';
import { type Entry, YamlFile } from './document.ts';

/** Named as the agent's parameters are. Durations are in milliseconds. */
export type Settings = Partial<Omit<PoolParameters, 'pool' | 'read_only'>>;

export interface Config {
  readonly path: string;
  readonly defaults: Settings;
  readonly pools: ReadonlyMap<string, { readonly line: number; readonly settings: Settings }>;
}

type Key = keyof Settings;

const SECTIONS = ['defaults', 'pools'] as const;
const POOL_KEYS = Object.keys(POOL_PARAMETERS).filter((key) => key !== 'pool' && key !== 'read_only') as Key[];
const DEFAULTS_KEYS = POOL_KEYS.filter((key) => key !== 'guid');
/** The flags whose names differ from the agent's parameters. */
const SYNONYMS: Readonly<Record<string, Key>> = { interval: 'heartbeat_interval', device: 'devices' };
const IN_SECONDS: readonly Key[] = ['suspend_timeout', 'owner_wait', 'device_wait'];

export function parseConfig(path: string, bytes: Buffer): Config {
  const file = new YamlFile(path, decodeText(bytes));
  const sections = readKeys(file, file.root, 'the file', SECTIONS);
  const defaults = readSettings(file, sections.get('defaults')?.value, 'defaults', DEFAULTS_KEYS);
  const pools = new Map<string, { line: number; settings: Settings }>();
  for (const { key, line, value } of file.entries(sections.get('pools')?.value, 'pools')) {
    const name = file.at(line, () => parsePoolName(key));
    const earlier = pools.get(name);
    if (earlier) throw file.problem(line, `the pool ${name} is already on line ${earlier.line}`);
    // A line that has slipped to the left would otherwise be an empty pool, or one that is never asked for.
    if (SECTIONS.some((section) => section === name)) throw file.problem(line, `${name} must not be indented`);
    pools.set(name, { line, settings: readSettings(file, value, `the pool ${name}`, POOL_KEYS) });
  }
  return { path, defaults, pools };
}

function readSettings(file: YamlFile, node: Node | undefined, what: string, keys: readonly Key[]): Settings {
  const settings: Partial<Record<Key, unknown>> = {};
  for (const [key, { line, value }] of readKeys(file, node, what, keys)) {
    // A template that failed to fill in `watchdog` must not pass for one that wants none.
    if (value === undefined) throw file.problem(line, `${key} has no value. Give it one, or remove the line.`);
    const paths = key === 'devices' ? file.items(value) : undefined;
    if (paths) {
      if (paths.length === 0) throw file.problem(line, 'devices must list at least one path');
      settings[key] = [...new Set(paths.map((path) => readPath(file, path)))];
    } else {
      const text = file.text(value, key);
      settings[key] = file.at(line, () => parseValue(key, text));
    }
  }
  return settings as Settings;
}

function readPath(file: YamlFile, node: Node): string {
  const path = file.text(node, 'each of devices');
  // A list that has lost a dash or a comma reads as one long path, which would silently find nothing.
  if (/^\/(?!.*[\s,;](- )?\/)/s.test(path)) return path;
  throw file.problem(file.lineOf(node), invalid('each of devices', 'one absolute path', path).message);
}

function parseValue(key: Key, text: string): unknown {
  if (IN_SECONDS.includes(key) && /^[\d.]+$/.test(text) && Number(text) >= 1000) {
    throw new Error(`${key} needs a unit for so large a number: ${text}ms or ${text}s`);
  }
  return POOL_PARAMETERS[key].parse(key, text);
}

function readKeys<K extends string>(
  file: YamlFile,
  node: Node | undefined,
  what: string,
  keys: readonly K[],
): Map<K, Entry> {
  const found = new Map<K, Entry>();
  for (const entry of file.entries(node, what)) {
    const key = recognise(entry.key, keys);
    if (key === undefined) throw file.problem(entry.line, unknownKey(entry.key, keys));
    const earlier = found.get(key);
    if (earlier === undefined || earlier.merged) found.set(key, entry);
    else if (!entry.merged) throw file.problem(entry.line, `${key} is already set on line ${earlier.line}`);
  }
  return found;
}

/** `suspend_timeout`, `Suspend-Timeout` and `suspendTimeout` are one key. */
function recognise<K extends string>(typed: string, keys: readonly K[]): K | undefined {
  const bare = bareKey(typed);
  return keys.find((key) => bareKey(key) === bare || key === SYNONYMS[bare]);
}

function bareKey(key: string): string {
  return key.toLowerCase().replace(/[-_ ]/g, '');
}

function unknownKey(typed: string, keys: readonly string[]): string {
  const shown = printable(typed.slice(0, 40));
  if (bareKey(typed) === 'missingok') return `${shown} is a decision for one import: give --missing-ok`;
  if (bareKey(typed) === 'readonly') return `${shown} is a decision for one import: give --read-only`;
  if (recognise(typed, ['guid'])) return `${shown} belongs to one pool, indented under its name`;
  if (recognise(typed, POOL_KEYS)) return `${shown} must be indented, under defaults or under a pool's name`;
  if (recognise(typed, SECTIONS)) return `${shown} must not be indented`;
  const spellings = [...keys, ...Object.keys(SYNONYMS).filter((synonym) => recognise(synonym, keys))];
  const nearest = closestMatch(shown.toLowerCase(), spellings, { maxDistance: Math.ceil(shown.length / 3) + 1 });
  const hint = nearest ? `Did you mean ${recognise(nearest, keys)}?` : `There are: ${keys.join(', ')}.`;
  return `unknown key "${shown}". ${hint}`;
}
