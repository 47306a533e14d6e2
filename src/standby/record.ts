// The quiet time that a standby watch has seen, left where an import on this node finds it.
// A record can only ever save a wait that the importer's own fresh read confirms. In any doubt it counts for nothing.
import { createHash } from 'node:crypto';
import { mkdir, open, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import * as v from 'valibot';
import { bootClock } from '../linux/boot-clock.ts';
import { clockId } from '../linux/boot-id.ts';
import { replaceFile } from '../linux/files.ts';
import { runDir } from '../linux/paths.ts';
import type { QuietRecord } from '../protocol/watch.ts';

/** A watch saves far more often than this. An older record is that of a watch which has stopped. */
export const MAX_RECORD_AGE_MS = 10_000;

const schema = v.object({
  clock: v.string(),
  savedAtMs: v.number(),
  version: v.string(),
  devices: v.array(v.object({ guid: v.string(), fingerprint: v.string(), sinceMs: v.number() })),
});

export async function saveQuietRecord(pool: string, record: QuietRecord): Promise<void> {
  const path = recordPath(pool);
  const body = JSON.stringify({ ...record, clock: clockId(), savedAtMs: bootClock.nowMs() });
  await mkdir(dirname(path), { recursive: true, mode: 0o755 });
  await replaceFile(path, `${digest(body)}\n${body}`, 0o644);
}

export async function loadQuietRecord(pool: string): Promise<QuietRecord | undefined> {
  try {
    const [checksum, body = ''] = (await readOwnFile(recordPath(pool))).split('\n');
    if (checksum !== digest(body)) return undefined;
    const record = v.parse(schema, JSON.parse(body));
    const ageMs = bootClock.nowMs() - record.savedAtMs;
    return record.clock === clockId() && ageMs >= 0 && ageMs <= MAX_RECORD_AGE_MS ? record : undefined;
  } catch {
    // Missing or damaged: the import waits in full.
    return undefined;
  }
}

export function removeQuietRecord(pool: string): Promise<void> {
  return rm(recordPath(pool), { force: true });
}

function recordPath(pool: string): string {
  return join(runDir(), '.standby', pool);
}

function digest(body: string): string {
  return createHash('sha256').update(body).digest('hex');
}

async function readOwnFile(path: string): Promise<string> {
  const file = await open(path);
  try {
    const { uid, mode } = await file.stat();
    if (uid !== process.geteuid?.() || mode & 0o022) throw new Error('another user could have written it');
    return await file.readFile('utf8');
  } finally {
    await file.close();
  }
}
