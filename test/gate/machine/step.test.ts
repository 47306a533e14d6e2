import { describe, expect, test } from 'vitest';
import { policyOf } from '../../../src/gate/machine/failmode.ts';
import { firstState, mayHaveOverlapped, step, timeoutAtMs } from '../../../src/gate/machine/step.ts';

const TUNABLES = { failmode: 'continue', onGateFailure: 'report', intervalMs: 1000, suspendTimeoutMs: 60_000 };
const FACTS = { pool: 'tank', kind: 'dm', panicScope: 'kernel', hasWatchdog: false };
const stuck = (kind) => ({ kind: 'stuck', stall: { kind, cause: 'why' } });

const EVENTS = {
  import: {},
  prepared: {},
  opened: { nowMs: 9000 },
  'not-opened': { cause: 'why' },
  confirm: {},
  tune: { tunables: TUNABLES },
  lease: { untilMs: 3000, nowMs: 0 },
  'deadline-passed': {},
  suspended: { outage: { sinceMs: 3000, noticedMs: 4000, cause: 'a stall' } },
  resumed: { nowMs: 8000 },
  'timed-out': {},
  faulted: { reason: 'why', byRival: false },
  'faulted by a rival': { kind: 'faulted', reason: 'why', byRival: true },
  'helper-died': { cause: 'why' },
  'not-closed': {},
  draining: stuck('draining'),
  refused: stuck('refused'),
  unheard: stuck('unheard'),
  export: {},
  'export-refused': { leased: true },
  'export-refused, unleased': { kind: 'export-refused', leased: false },
  remove: {},
  removed: {},
};

const eventNamed = (name) => ({ kind: name, ...EVENTS[name] });
const play = (names, state = firstState(FACTS, TUNABLES)) =>
  names.reduce((at, name) => step(at, eventNamed(name)).state, state);

const OPENED = ['import', 'prepared', 'opened'];
const OPEN = [...OPENED, 'confirm'];
const HOLDING = [...OPEN, 'suspended'];

/** The next phase and the actions, in words. */
function outcome(state, name) {
  const next = step(state, eventNamed(name));
  const actions = next.actions.map(({ kind, position }) => position ?? kind);
  return [next.state.phase.kind === state.phase.kind ? [] : `-> ${next.state.phase.kind}`, actions].flat().join(' ');
}

const ANY = { tune: 'configure', remove: '-> removing' };
const FAULT = (result) => ({ faulted: result, 'faulted by a rival': result });
const FAILS = FAULT('-> failed fail-writes report-fault log');
const UNOPENED = { ...ANY, suspended: '-> aborted', ...FAULT('-> aborted log'), 'helper-died': 'fault' };
const FLOWING = { ...ANY, lease: 'extend', 'deadline-passed': 'suspend', 'helper-died': 'suspend fault' };
const LAPSES = { suspended: '-> holding hold note-data log' };
const CATCHES_UP = { 'export-refused': 'catch-up', 'export-refused, unleased': 'catch-up' };
const CLOSED = (position) => ({
  ...ANY,
  'not-closed': position,
  'helper-died': `${position} fault`,
  draining: 'log',
  refused: 'fault',
  unheard: 'fault',
});
const HELD = { ...CLOSED('hold'), ...FAILS, suspended: 'hold', 'timed-out': 'fault' };
const FAILED = { ...CLOSED('fail-writes'), ...FAULT('fail-writes report-fault log') };

/** Each state, the way to it, and what each event does there. An event that is not listed does nothing. */
const TABLE = {
  idle: [[], { ...UNOPENED, import: '-> preparing prepare' }],
  preparing: [['import'], { ...UNOPENED, prepared: '-> opening configure open', 'not-opened': '-> aborted' }],
  opening: [
    ['import', 'prepared'],
    {
      ...FLOWING,
      ...FAULT('-> aborted hold log'),
      opened: '-> open catch-up',
      'not-opened': '-> aborted hold',
      suspended: '-> aborted hold',
    },
  ],
  aborted: [['import', 'prepared', 'suspended'], { ...CLOSED('hold'), ...FAULT('log') }],
  'open, not yet confirmed': [
    OPENED,
    { ...FLOWING, ...LAPSES, ...CATCHES_UP, ...FAULT('-> failed hold log'), confirm: 'configure' },
  ],
  'failed, not yet confirmed': [
    [...OPENED, 'faulted'],
    { ...CLOSED('hold'), ...FAULT('hold log'), confirm: 'configure fail-writes report-fault' },
  ],
  open: [OPEN, { ...FLOWING, ...LAPSES, ...CATCHES_UP, ...FAILS }],
  'open, exporting': [[...OPEN, 'export'], { ...FLOWING, ...LAPSES, ...CATCHES_UP, ...FAILS }],
  holding: [HOLDING, { ...HELD, resumed: '-> preparing prepare', 'export-refused': '-> preparing prepare' }],
  'holding, exporting': [[...HOLDING, 'export'], { ...HELD, 'export-refused': '-> preparing prepare' }],
  'preparing again': [
    [...HOLDING, 'resumed'],
    {
      ...HELD,
      prepared: '-> opening configure open',
      suspended: '-> holding hold',
      'not-opened': '-> holding hold log retry',
      'not-closed': '-> holding hold retry',
    },
  ],
  'opening again': [
    [...HOLDING, 'resumed', 'prepared'],
    {
      ...FLOWING,
      ...FAILS,
      opened: '-> open catch-up log',
      suspended: '-> holding hold',
      'not-opened': '-> holding hold log retry',
      'timed-out': 'fault',
    },
  ],
  failed: [[...OPEN, 'faulted'], FAILED],
  'failed in a suspension': [[...HOLDING, 'faulted'], FAILED],
  'failed by a time-out': [[...HOLDING, 'timed-out', 'faulted'], { ...FAILED, resumed: '-> preparing prepare' }],
  'failed by a time-out, exporting': [
    [...HOLDING, 'timed-out', 'faulted', 'export'],
    { ...FAILED, resumed: '-> holding' },
  ],
  'failed by a time-out, and then by a rival': [[...HOLDING, 'timed-out', 'faulted', 'faulted by a rival'], FAILED],
  removing: [[...OPEN, 'remove'], { ...CLOSED('gone'), ...FAULT('log'), remove: '', removed: '-> removed' }],
  removed: [[...OPEN, 'remove', 'removed'], {}],
};

test.each(Object.entries(TABLE))('every event in the state "%s"', (_name, [way, expected]) => {
  const names = Object.keys(EVENTS);
  const actual = Object.fromEntries(names.map((name) => [name, outcome(play(way), name)]));
  expect(actual).toEqual({ ...Object.fromEntries(names.map((name) => [name, ''])), ...expected });
});

test.each([
  ['dm', 'continue', 'fail-writes report-fault'],
  ['dm', 'wait', 'hold report-fault'],
  ['dm', 'panic', 'hold panic report-fault'],
  ['fs', 'continue', 'hold report-fault'],
  ['fs', 'panic', 'hold panic report-fault'],
  ['none', 'continue', 'hold report-fault'],
  ['none', 'wait', 'hold report-fault'],
  ['none', 'panic', 'hold panic report-fault'],
])('a fault with gate %s and failmode %s', (kind, failmode, actions) => {
  const open = play(OPEN, firstState({ ...FACTS, kind }, { ...TUNABLES, failmode }));
  expect(outcome(open, 'faulted')).toBe(`-> failed ${actions} log`);
});

test('a lapse is a fault with the fs gate', () => {
  const open = play(OPEN, firstState({ ...FACTS, kind: 'fs' }, TUNABLES));
  expect(outcome(open, 'suspended')).toBe('-> holding hold note-data fault');
});

test('the holder panics for a stuck gate only where no helper can', () => {
  const holding = play(HOLDING, firstState(FACTS, { ...TUNABLES, onGateFailure: 'panic' }));
  const outcomes = ['draining', 'refused', 'unheard'].map((name) => outcome(holding, name));
  expect(outcomes).toEqual(['log', 'fault', 'panic-now fault']);
});

test('the time-out runs from when the lapse was noticed until the gate is open, and anew after a pardon', () => {
  const dueAfter = (...names) => timeoutAtMs(play([...HOLDING, ...names]));
  expect([dueAfter(), dueAfter('resumed', 'prepared', 'suspended')]).toEqual([64_000, 64_000]);
  expect([dueAfter('resumed', 'prepared', 'opened'), dueAfter('faulted')]).toEqual([undefined, undefined]);
  expect(dueAfter('timed-out', 'faulted', 'resumed')).toBe(68_000);
});

describe.each(['dm', 'fs', 'none'])('in every state that gate %s can reach', (kind) => {
  const tunables = { ...TUNABLES, failmode: 'panic', onGateFailure: 'panic' };
  const steps = [];
  const reached = new Map([['', firstState({ ...FACTS, kind, hasWatchdog: true }, tunables)]]);
  for (const before of reached.values()) {
    for (const name of Object.keys(EVENTS).filter((each) => each !== 'tune')) {
      const { state, actions } = step(before, eventNamed(name));
      steps.push({ name, before, state, kinds: actions.map((action) => action.kind) });
      const key = JSON.stringify({ ...state, suspensions: 0 });
      if (!reached.has(key)) reached.set(key, state);
    }
  }
  const flows = ({ phase }) => ['opening', 'open'].includes(phase.kind);

  test('nothing ends the node before the import is confirmed', () => {
    const early = steps.filter(({ state }) => !state.confirmed);
    expect(early).not.toEqual([]);
    expect(early.filter(({ kinds }) => kinds.some((each) => each.startsWith('panic')))).toEqual([]);
    const harmless = { panicScope: 'nothing', lossPanics: false, stuckPanics: false, neverSeals: false };
    for (const { state } of early) expect(policyOf(state)).toMatchObject(harmless);
  });

  test('a lapse or a fault closes a gate that lets I/O through', () => {
    const losses = steps.filter(({ name, before }) => flows(before) && /^(suspended|faulted)/.test(name));
    expect(losses).not.toEqual([]);
    expect(losses.filter(({ state, kinds }) => flows(state) || kinds[0] !== 'close')).toEqual([]);
  });

  test('the actions that come back as events are the last', () => {
    const outOfOrder = steps.filter(({ kinds }) => /(suspend|(?<!-)fault) (?!fault$)/.test(kinds.join(' ')));
    expect(outOfOrder).toEqual([]);
  });

  test('only the fs gate never opens twice', () => {
    const reopens = steps.some(({ state, kinds }) => kinds.includes('open') && state.suspensions > 0);
    expect(reopens).toBe(kind !== 'fs');
  });
});

test.for([
  ['an open gate', OPEN, 9000, true],
  ['a gate that closed in time', HOLDING, 9000, false],
  ['a rival that is there too soon after the lease', HOLDING, 3500, true],
  ['a gate that had to wait for a disk', [...HOLDING, 'draining'], 9000, true],
  [
    'a gate that had to wait in an earlier outage',
    [...HOLDING, 'draining', 'resumed', 'prepared', 'opened', 'suspended'],
    9000,
    false,
  ],
])('whether writes may have followed a takeover, with %s', ([, events, nowMs, expected]) => {
  expect(mayHaveOverlapped(play(events), true, nowMs)).toBe(expected);
  expect(mayHaveOverlapped(play(events), false, nowMs)).toBe(events.at(-1) === 'draining');
});
