import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { bootClock } from '../../src/linux/boot-clock.ts';
import { loadQuietRecord, MAX_RECORD_AGE_MS, saveQuietRecord } from '../../src/standby/record.ts';
import { testScope } from '../support/test-scope.ts';
import * as any from '../support/arbitraries.ts';

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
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
