// What one process of a node reads from another: control lines, and a standby's quiet record.
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { bootClock } from '../../src/devices/boot-clock.ts';
import { jsonLine, onJsonLines } from '../../src/holder/lines.ts';
import { loadQuietRecord, MAX_RECORD_AGE_MS, saveQuietRecord } from '../../src/standby/record.ts';
import { testScope } from '../support/test-scope.ts';
import * as any from './arbitraries.ts';

const message = fc
  .dictionary(any.wildText, fc.oneof(any.wildText, fc.jsonValue({ maxDepth: 2 })), { maxKeys: 3 })
  .map((value) => JSON.parse(JSON.stringify(value)));
const messages = fc.array(message, { maxLength: 4 });
const cuts = fc.array(fc.integer({ min: 1, max: 40 }));

/** Sends the text in pieces of these sizes, and then the rest. */
async function receive(text, sizes = []) {
  const stream = new PassThrough();
  const received = [];
  onJsonLines(stream, (each) => received.push(each));
  const ended = new Promise((resolve) => stream.on('error', ({ message }) => resolve(message)).on('end', resolve));
  const bytes = Buffer.from(text);
  let at = 0;
  for (const size of sizes) stream.write(bytes.subarray(at, (at += size)));
  stream.end(bytes.subarray(at));
  return { error: await ended, received };
}

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

test('control lines arrive as they were sent, wherever the stream is cut', async () => {
  await fc.assert(
    fc.asyncProperty(messages, cuts, async (sent, sizes) => {
      expect(await receive(sent.map(jsonLine).join(''), sizes)).toEqual({ received: sent });
    }),
  );
});

test('a line that is no JSON object ends the stream, and nothing after it is acted on', async () => {
  const garbage = fc.oneof(fc.json(), any.wildText).filter((line) => !line.includes('\n') && !/^\s*\{/.test(line));
  await fc.assert(
    fc.asyncProperty(messages, garbage, messages, cuts, async (before, line, after, sizes) => {
      const text = `${before.map(jsonLine).join('')}${line}\n${after.map(jsonLine).join('')}`;
      expect(await receive(text, sizes)).toEqual({ received: before, error: 'a control message is not a JSON object' });
    }),
  );
});

test('a line without an end is not collected for ever', async () => {
  expect(await receive('x'.repeat(9 << 20))).toEqual({ received: [], error: 'a control message is too long' });
});

const quiet = fc.record({
  version: any.wildText,
  devices: fc.array(fc.record({ guid: any.guid, fingerprint: any.wildText, sinceMs: fc.nat(1000) }), { maxLength: 3 }),
});
const FEW_RUNS = { numRuns: fc.readConfigureGlobal().numRuns / 4 };

function recordFile() {
  const { folder } = testScope();
  vi.stubEnv('MMP_RUN_DIR', folder);
  vi.spyOn(bootClock, 'nowMs').mockReturnValue(1000);
  return `${folder}/.standby/tank`;
}

test('a quiet record loads as it was saved, and not at all once it is damaged', async () => {
  const path = recordFile();
  const property = fc.asyncProperty(quiet, fc.nat(), fc.nat(7), fc.boolean(), async (record, place, bit, cut) => {
    await saveQuietRecord('tank', record);
    expect(await loadQuietRecord('tank')).toMatchObject(record);
    const bytes = readFileSync(path);
    const at = place % bytes.length;
    bytes[at] ^= 1 << bit;
    writeFileSync(path, cut ? bytes.subarray(0, at) : bytes);
    expect(await loadQuietRecord('tank')).toBeUndefined();
  });
  await fc.assert(property, FEW_RUNS);
});

test('a quiet record counts for nothing if it is old, from the future, of another boot or of another shape', async () => {
  const path = recordFile();
  const change = fc.oneof(
    fc.record({ savedAtMs: fc.nat().map((ms) => 999 - MAX_RECORD_AGE_MS - ms) }),
    fc.record({ savedAtMs: fc.nat().map((ms) => 1001 + ms) }),
    fc.record({ clock: fc.jsonValue() }),
    fc.record({ devices: fc.jsonValue().map((sinceMs) => [{ guid: '', fingerprint: '', sinceMs: [sinceMs] }]) }),
  );
  const property = fc.asyncProperty(quiet, change, async (record, changed) => {
    await saveQuietRecord('tank', record);
    const saved = JSON.parse(readFileSync(path, 'utf8').split('\n')[1]);
    const loadWith = (fields) => {
      const body = JSON.stringify({ ...saved, ...fields });
      writeFileSync(path, `${createHash('sha256').update(body).digest('hex')}\n${body}`);
      return loadQuietRecord('tank');
    };
    expect(await loadWith({})).toMatchObject(record);
    expect(await loadWith(changed)).toBeUndefined();
  });
  await fc.assert(property, FEW_RUNS);
});
