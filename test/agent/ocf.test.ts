import fc from 'fast-check';
import { expect, test } from 'vitest';
import { exitReason, MAX_REASON_BYTES } from '../../src/agent/exit-reason.ts';
import { readCall, timeLeftMs } from '../../src/agent/ocf.ts';
import { heldPastGate } from '../../src/gate/prepare.ts';
import { InUseError, lateWriterAlarm, slowDiskAdvice } from '../../src/protocol/words.ts';

const callOf = (keys, env = {}) =>
  readCall({ ...Object.fromEntries(Object.entries(keys).map(([name, text]) => [`OCF_RESKEY_${name}`, text])), ...env });

test("a call has the resource's parameters, and none of Pacemaker's", () => {
  const keys = { pool: 'tank', CRM_meta_on_node: 'n1', CRM_meta_interval: '5000', crm_feature_set: '3', trace_ra: '1' };
  const call = callOf(keys, { OCF_RESOURCE_INSTANCE: 'r', HOME: '/' });
  expect(call.values).toEqual({ pool: 'tank' });
  expect(call).toMatchObject({ resource: { id: 'r', node: 'n1' }, expectsRunning: true, isProbe: false });
});

test('a forced action has no resource, and a monitor of the stopped role expects nothing', () => {
  expect(callOf({}, { OCF_RESOURCE_INSTANCE: 'r' })).toMatchObject({ resource: undefined, isProbe: true });
  const call = callOf({ CRM_meta_interval: '9', CRM_meta_role: 'Stopped' });
  expect(call).toMatchObject({ expectsRunning: false, isProbe: false });
});

test.each(['OCF_CHECK_LEVEL', 'depth', 'CRM_meta_depth'])('the depth may come as the key %s', (name) => {
  expect(callOf({ [name]: '10' })).toMatchObject({ checkLevel: 10, values: {} });
});

test('an action keeps some of its time-out for giving a reason', () => {
  for (const text of ['', '0', '-1', 'soon']) expect(timeLeftMs(callOf({ CRM_meta_timeout: text }))).toBeUndefined();
  expect(timeLeftMs(callOf({ CRM_meta_timeout: '1' }))).toBe(1);
  const usableMs = 3_598_000 - process.uptime() * 1000;
  const leftMs = timeLeftMs(callOf({ CRM_meta_timeout: '3600000' }));
  expect(leftMs).toBeLessThanOrEqual(usableMs);
  expect(leftMs).toBeGreaterThanOrEqual(3_597_999 - process.uptime() * 1000);
});

test('an exit reason is one printable line of whole characters that Pacemaker does not cut', () => {
  const property = fc.property(fc.string({ unit: 'binary', maxLength: 300, size: 'max' }), (message) => {
    const reason = exitReason(message);
    expect(Buffer.byteLength(reason)).toBeLessThanOrEqual(MAX_REASON_BYTES);
    expect(reason).not.toMatch(/[\p{Cc}\p{Cs}]/u);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
  expect(exitReason(`a${'😀'.repeat(100)}`)).toBe(`a${'😀'.repeat(31)}...`);
});

test('a long reason loses its context before its cause', () => {
  const cause = 'in use by node-a (cluster prod), last heartbeat 0.4 s ago. Export it there, or fence node-a.';
  expect(exitReason(`cannot import tank: ${cause}`)).toBe(`cannot import tank: ${cause}`);
  expect(exitReason(`cannot import ${'t'.repeat(64)}: ${cause}`)).toBe(cause);
});

const DISK = '/dev/disk/by-id/dm-uuid-part9-mpath-3600a098038304437415d4b6a59684a52';
const NODE = 'oss-17.storage.example.org';
const owner = { node: NODE, cluster: 'lustre-production' };

test.for([
  [
    new InUseError(owner, 400).message,
    `in use by ${NODE}, last heartbeat 0.4 s ago. Export it there, or fence ${NODE}.`,
  ],
  [
    heldPastGate(DISK).message,
    /mpath-3600a098038304437415d4b6a59684a52 is mounted.* Release it, and use it through \/dev\/mmp\.$/,
  ],
  [lateWriterAlarm(owner, 'tank'), /^oss-17\S+ wrote to the disks.* mmpctl set late_writer=none tank$/],
  [
    `the lease lapsed: slow or failing disks: no heartbeat got through in time. ${DISK}: no answer yet. ${slowDiskAdvice(500)}`,
    /^the lease lapsed: slow or failing disks.* such as 2000 ms\.$/,
  ],
])('a long reason keeps its cause and its remedy: %#', ([message, expected]) => {
  const reason = exitReason(`cannot import tank: ${message}`);
  expect(reason).toMatch(expected);
  expect(Buffer.byteLength(reason)).toBeLessThanOrEqual(MAX_REASON_BYTES);
});
