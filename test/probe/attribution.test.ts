import { expect, test } from 'vitest';
import { importWaitMs, mayBeOwnWrite } from '../../src/probe/attribution.ts';

const BEAT = 1_000_000;
const crashed = { node: 'node-a', cluster: '', lastBeatWallMs: BEAT };
const takeover = { crashed, intervalMs: 1000, stirred: false, startWallMs: BEAT + 5000 };
const trace = (node, lastWriteWallMs, more = {}) => ({
  use: 'beating',
  beatMs: 1000,
  waitMs: 20_000,
  owner: { node, lastWriteWallMs, hostid: 7 },
  ...more,
});

test.for([
  ["our crashed owner's mark", 0, trace('NODE-A.example.org', BEAT)],
  ['the same, while its next heartbeat is not overdue', 2000, trace('node-a', BEAT), { startWallMs: BEAT }],
  ['the same, without multihost', 0, trace('node-a', BEAT, { use: 'taken' }), { startWallMs: BEAT }],
  ['its name, written after its lease', 20_000, trace('node-a', BEAT + 4001)],
  ['another name, written within its lease', 2000, trace('other', BEAT + 4000)],
  ['the same, and seen to change', 20_000, trace('other', BEAT), { stirred: true }],
  ['its name, when no owner has crashed', 20_000, trace('node-a', BEAT), { crashed: undefined }],
  ['an address that starts alike', 2000, trace('10.0.0.2', BEAT), { crashed: { ...crashed, node: '10.0.0.1' } }],
  ['no name at all', 20_000, trace('', 0, { owner: undefined })],
])('%s is watched for %i ms', ([, waitMs, mark, more]) => {
  expect(importWaitMs(mark, { ...takeover, ...more })).toBe(waitMs);
});

test("a write is this node's own only under its name or hostid, and from before the gate closed", () => {
  const self = { names: ['node-a'], hostid: 0 };
  expect(mayBeOwnWrite(trace('node-a', BEAT), self, BEAT)).toBe(true);
  expect(mayBeOwnWrite(trace('renamed', BEAT), { ...self, hostid: 7 }, BEAT)).toBe(true);
  expect(mayBeOwnWrite(trace('node-b', BEAT), self, BEAT)).toBe(false);
  expect(mayBeOwnWrite(trace('node-a', BEAT + 2000), self, BEAT)).toBe(false);
});
