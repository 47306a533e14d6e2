import { expect, test } from 'vitest';
import { stepMember } from '../../../src/gate/machine/member.ts';

const NOW_MS = 100_000;
const TUNABLES = { failmode: 'continue', suspendTimeoutMs: 60_000 };
const PHASES = {
  leased: { kind: 'leased' },
  held: { kind: 'held', sinceMs: NOW_MS - 59_999 },
  'held for long': { kind: 'held', sinceMs: NOW_MS - 60_000 },
  failing: { kind: 'failing' },
};
const LAPSED = { untilMs: NOW_MS, isWrittenOff: false };
const WRITTEN_OFF = { untilMs: NOW_MS, isWrittenOff: true };
const HELD_ANEW = { kind: 'held', sinceMs: NOW_MS };
const { leased, held, failing } = PHASES;

// What each of PHASES becomes, in their order.
test.each([
  [
    'a lease opens it, whatever is on record',
    'open',
    {},
    { ...WRITTEN_OFF, untilMs: NOW_MS + 1 },
    [leased, leased, leased, leased],
  ],
  ['a lapse holds it until the time-out', 'open', {}, LAPSED, [HELD_ANEW, held, failing, failing]],
  ['failmode panic has the same time-out', 'open', { failmode: 'panic' }, LAPSED, [HELD_ANEW, held, failing, failing]],
  ['failmode wait has none', 'open', { failmode: 'wait' }, LAPSED, [HELD_ANEW, held, PHASES['held for long'], failing]],
  [
    'nor has a time-out of 0',
    'open',
    { suspendTimeoutMs: 0 },
    LAPSED,
    [HELD_ANEW, held, PHASES['held for long'], failing],
  ],
  ['one that is written off fails', 'open', { failmode: 'wait' }, WRITTEN_OFF, [failing, failing, failing, failing]],
  ['an outage of the pool makes none fail', 'holding', {}, WRITTEN_OFF, [HELD_ANEW, HELD_ANEW, HELD_ANEW, failing]],
  ['nor does the opening after it', 'opening', {}, LAPSED, [HELD_ANEW, HELD_ANEW, HELD_ANEW, failing]],
])('a member: %s', (_name, kind, tunables, lease, expected) => {
  const gate = { phase: { kind }, tunables: { ...TUNABLES, ...tunables } };
  expect(Object.values(PHASES).map((phase) => stepMember(gate, phase, lease, NOW_MS))).toEqual(expected);
});
