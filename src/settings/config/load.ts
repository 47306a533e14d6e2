// The node's optional configuration file. Nothing that monitors or stops a pool may come through here.
import { accessSync, createReadStream, existsSync } from 'node:fs';
import { codeOf, failureOf, messageOf, MmpError } from '../../base/errors.ts';
import type { Config, Settings } from './parse.ts';

const MAX_CONFIG_BYTES = 1024 * 1024;

export function configPath(): string {
  return process.env.MMP_CONFIG || '/etc/mmp/mmp.yaml';
}

export async function loadConfig(): Promise<Config> {
  const path = configPath();
  const bytes = await readConfig(path);
  if (bytes.length === 0) return { path, defaults: {}, pools: new Map() };
  // A node without the file does not pay for loading a YAML parser.
  const { parseConfig } = await import('./parse.ts');
  return parseConfig(path, bytes);
}

/** What `given` sets, then what the file says of the pool, then the file's defaults. */
export function settingsFor({ path, defaults, pools }: Config, pool: string, given: Settings = {}): Settings {
  const twin = pools.has(pool) ? undefined : [...pools].find(([name]) => name.toLowerCase() === pool.toLowerCase());
  if (twin) {
    const [name, { line }] = twin;
    throw new MmpError('usage', `${path}:${line}: this names ${name}, not ${pool}. Letter case counts in pool names.`);
  }
  const layers = [defaults, pools.get(pool)?.settings ?? {}, given];
  return Object.fromEntries(
    layers.flatMap((layer) => Object.entries(layer)).filter(([, value]) => value !== undefined),
  );
}

async function readConfig(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  try {
    // Most nodes have none, and a stream takes milliseconds to find that out.
    accessSync(path);
    // The size of a pipe or a device is known only by reading it. `end` is inclusive.
    for await (const chunk of createReadStream(path, { end: MAX_CONFIG_BYTES })) chunks.push(chunk as Buffer);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || process.env.MMP_CONFIG) throw unreadable(path, error);
    const misnamed = path.replace(/\.yaml$/, '.yml');
    if (existsSync(misnamed)) throw new MmpError('usage', `${misnamed} is not read. Rename it to ${path}.`);
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length > MAX_CONFIG_BYTES) throw new MmpError('usage', `${path} is larger than the limit of 1 MiB`);
  return bytes;
}

function unreadable(path: string, error: unknown): MmpError {
  if (codeOf(error) === 'ENOENT') return new MmpError('usage', `MMP_CONFIG names ${path}, which does not exist`);
  const failure = failureOf(error) === 'permission' ? 'permission' : 'usage';
  return new MmpError(failure, `cannot read ${path}: ${messageOf(error)}`);
}
