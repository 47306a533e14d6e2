// Whether the pool that this node holds under the resource's name is the resource's, or a namesake on other disks.
// On monitor's path: the disks are read only for a holder that the resource has not met, and by another process.
import { join } from 'node:path';
import { nameOfHolder, readRecord } from '../../control/holder-record.ts';
import type { PoolStatus } from '../../control/messages.ts';
import type { Kinship, KinshipQuestion } from '../../disks/kinship.ts';
import { readIfPresent, replaceFileSync, unlessGone } from '../../linux/files.ts';
import { packageFile, poolDir } from '../../linux/paths.ts';
import { POOL_PARAMETERS, wantsReadOnly } from '../../settings/pool-parameters.ts';
import type { Call } from '../ocf.ts';

const MAX_LOOK_MS = 15_000;

/** A pool of which this is `unknown` may be the resource's and writable, so a stop has to export it. */
export async function kinshipOf(held: PoolStatus, call: Call, timeoutMs: number): Promise<Kinship> {
  const { pool } = held;
  if ((call.resource && held.resource?.id === call.resource.id) || isRemembered(pool, call)) return 'same';
  if (isOfOtherMode(held, call)) return 'other';
  // A holder that is dead, frozen or still importing does not say what it has.
  if (held.guid === undefined) return 'unknown';
  const query = queryOf(pool, call);
  // Without parameters that say otherwise, the name decides.
  if (!query) return 'same';
  const isNamed = (query.guid ?? held.guid) === held.guid && held.devices.some((it) => query.devices.includes(it.path));
  const kinship = isNamed ? 'same' : await askDisks({ query, held }, Math.min(timeoutMs, MAX_LOOK_MS));
  if (kinship === 'same') remember(held, call);
  return kinship;
}

/** From now on this holder is the resource's, whatever becomes of its paths and of the parameters. */
export function remember({ pool, pid }: PoolStatus, call: Call): void {
  const holder = holderOf(pool);
  // A run folder that is full or gone costs only another look.
  if (holder?.startsWith(`${pid} `)) unlessGone(() => replaceFileSync(notePath(pool, call), holder));
}

export function isRemembered(pool: string, call: Call): boolean {
  const holder = holderOf(pool);
  return holder !== undefined && unlessGone(() => readIfPresent(notePath(pool, call))) === holder;
}

export function describeNamesake({ pool, guid, writer }: PoolStatus): string {
  const which = `${writer ? ' read-only' : ''}${guid ? `, with GUID ${guid},` : ''}`;
  return `the ${pool} that is imported here${which} is not the resource's pool`;
}

/** A reader is never a writer's, and the other way round. The record tells which it is even while the holder cannot. */
function isOfOtherMode({ pool, guid, writer }: PoolStatus, { values }: Call): boolean {
  if (guid !== undefined) return (writer !== undefined) !== wantsReadOnly(values);
  const record = unlessGone(() => readRecord(pool));
  return record !== undefined && record.pid > 0 && (record.readOnly ?? false) !== wantsReadOnly(values);
}

function holderOf(pool: string): string | undefined {
  const record = unlessGone(() => readRecord(pool));
  return record && nameOfHolder(record);
}

/** The folder goes with the export. ocf/lib/ask-holder.sh reads the note too. */
function notePath(pool: string, { instance }: Call): string {
  return join(poolDir(pool), `resource-${encodeURIComponent(instance)}`);
}

/** Undefined if the parameters are wrong, which must fail neither a monitor nor a stop. */
function queryOf(pool: string, { values }: Call): KinshipQuestion['query'] | undefined {
  const [devices = '', guid] = [values.devices?.trim(), values.guid?.trim()];
  return unlessGone(() => ({
    pool,
    devices: POOL_PARAMETERS.devices.parse('devices', devices),
    guid: guid ? POOL_PARAMETERS.guid.parse('guid', guid) : undefined,
  }));
}

/** A disk that hangs holds up only the other process. */
async function askDisks(question: KinshipQuestion, timeoutMs: number): Promise<Kinship> {
  const { spawn } = await import('node:child_process');
  const child = spawn(process.execPath, [packageFile('dist/kinship.cjs')], { stdio: ['pipe', 'pipe', 'ignore'] });
  child.stdin.on('error', () => child.kill('SIGKILL')).end(JSON.stringify(question));
  let answer = '';
  child.stdout.on('data', (chunk) => (answer += String(chunk)));
  await new Promise((resolve) => {
    const timer = setTimeout(resolve, timeoutMs);
    for (const event of ['close', 'error']) child.on(event, () => resolve(clearTimeout(timer)));
  });
  child.kill('SIGKILL');
  // A process that waits for a hung disk outlives its signal, and must not keep the agent from ending.
  for (const stream of child.stdio) stream?.destroy();
  child.unref();
  return answer === 'same' || answer === 'other' ? answer : 'unknown';
}
