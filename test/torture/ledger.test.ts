import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { testScope } from '../support/test-scope.ts';
import { checkConfirmations, checkLedger, checkSharedLedger, checkSightings, RECORD_BYTES } from './ledger.ts';

const record = (number, owner) => `${String(number).padStart(10, '0')} ${owner}`;
const ledger = (...records) => records.map((each) => `${each.padEnd(RECORD_BYTES - 1)}\n`).join('');
const [a1, a2, a3, b2, b3] = ['1a', '2a', '3a', '2b', '3b'].map(([number, owner]) => record(number, owner));

test('what two writers write in turn passes', async () => {
  const path = testScope().path('ledger');
  const writer = fileURLToPath(new URL('writer.mjs', import.meta.url));
  const acknowledged = [];
  for (const owner of ['a.1', 'b.1']) {
    acknowledged.push(...(await execa(process.execPath, [writer, path, owner, '50'], { lines: true })).stdout);
  }
  expect(acknowledged[0]).toBe(record(1, 'a.1'));
  expect(acknowledged.at(-1)).toBe(record(acknowledged.length, 'b.1'));
  expect(checkLedger(readFileSync(path, 'latin1'), acknowledged)).toEqual([]);
});

test('a record that was never acknowledged may be there or not', () => {
  expect(checkLedger(ledger(a1, a2, b3), [a1, b3])).toEqual([]);
  expect(checkLedger(ledger(a1, b2), [a1, b2])).toEqual([]);
});

test.each([
  ['an owner that comes back', ledger(a1, b2, a3), [], /a wrote record 3, after b had taken over/],
  ['a write after the next owner has looked', ledger(a1, a2, b2), [], /b wrote number 2 as record 3/],
  ['an overwritten record', ledger(a1, b2), [a1, a2, b2], /lost: 0+2 a/],
  ['a lost end', ledger(a1), [a1, a2], /lost: 0+2 a/],
  ['a hole', ledger(a1) + '\0'.repeat(RECORD_BYTES) + ledger(a3), [], /record 2 is damaged/],
  ['half a record', ledger(a1) + a2, [], /record 2 is damaged/],
])('%s is a violation', (_, text, acknowledged, message) => {
  expect(checkLedger(text, acknowledged)).toEqual([expect.stringMatching(message)]);
});

test('an ownership that is confirmed on both sides of another is a violation, but a slow answer is none', () => {
  const confirmed = (owner, fromMs, toMs) => ({ owner, fromMs, toMs });
  const before = [confirmed('a', 0, 1), confirmed('b', 4, 5)];
  expect(checkConfirmations([...before, confirmed('a', 2, 9)])).toEqual([]);
  expect(checkConfirmations([...before, confirmed('a', 8, 9)])).toEqual([expect.stringMatching(/a owned .* after b/)]);
});

test('a stale leg without a mark is a violation once its owner has read it', () => {
  const seen = (writes, facts = {}) => ({ owner: 'a', leg: 1, isCurrent: true, isStale: true, writes, ...facts });
  expect(checkSightings([seen(4), seen(6), seen(9, { isCurrent: false })])).toEqual([]);
  expect(checkSightings([seen(4), seen(5, { isStale: false }), seen(9)])).toEqual([]);
  expect(checkSightings([seen(4), seen(9, { owner: 'b' }), seen(9, { leg: 0 })])).toEqual([]);
  expect(checkSightings([seen(4), seen(6), seen(7)])).toEqual([expect.stringMatching(/a has leg 1 online/)]);
});

/** Each entry is a mark, or the owner of a record. */
const sharedLedger = (entries) =>
  ['# owners 2', ...entries.split(', ')].map((it) => (it.startsWith('#') ? `${it}\n` : ledger(record(1, it)))).join('');

test.each([
  ['owners that take turns in a place', 'a.1, b.1, a.1, b.1, c.1, a.1', 2],
  ['a third owner after a raise', 'a.1, b.1, # owners 3, c.1, a.1, b.1, # owners 2, c.1', 3],
  ['an exclusive owner between others', 'a.1, # exclusive b.1, a.1, b.1, b.1, a.2', 1],
  ['a node that is let in again', 'a.1, # evicted a b, b.1, # readmit a, a.2', 1],
])('in a shared ledger, the judge passes %s', (_, entries, mostWriters) => {
  expect(checkSharedLedger(sharedLedger(entries))).toMatchObject({ violations: [], mostWriters });
});

test.each([
  ['a.1, b.1, c.1, a.1, b.1', 'more than 2 writers: a.1, b.1, c.1'],
  ['# owners 3, a.1, b.1, c.1, # owners 2, a.1, b.1, c.1', 'more than 2 writers: a.1, b.1, c.1'],
  ['# exclusive b.1, a.1, b.1, a.1', 'a writer beside an exclusive one: a.1, b.1'],
  ['# exclusive b.1, b.1, a.1, b.1', 'a writer beside an exclusive one: b.1, a.1'],
  ['a.1, # evicted a b, a.1', 'a write after an eviction: a.1'],
  ['a.1, # evicted a b, a.2', 'a write after an eviction: a.2'],
  ['# evicted a b, # evicted b a', 'an evicted node evicts: a has put b out'],
  ['# nonsense', 'line 2 is damaged: "# nonsense"'],
])('in a shared ledger, the judge fails %s', (entries, violation) => {
  expect(checkSharedLedger(sharedLedger(entries)).violations).toEqual([violation]);
});
