import { expect, test } from 'vitest';
import { Audit } from '../../src/controller/audit.ts';
import { alarmMessage, judge } from '../../src/controller/owner-standing.ts';
import { suspectOf, viewOf } from './views.ts';

const WALL_MS = 1e9;
const fence = (agoMs, rest = {}) => ({ target: 'n1', status: 'success', completedWallMs: WALL_MS - agoMs, ...rest });

test.each([
  ['where Pacemaker has it', {}, { activeOn: ['n1'] }, 'rightful'],
  ['back after a fence, and started anew', {}, { activeOn: ['n1'], fences: [fence(0)] }, 'rightful'],
  ['adopted under its full host name', { node: 'N1.example.org', cluster: '' }, { activeOn: ['n1'] }, 'rightful'],
  ['adopted under another host name', { node: 'box', cluster: '' }, { activeOn: ['n1'] }, 'rightful'],
  ['a stranger, where this node should have it', { node: 'box', cluster: '' }, { activeOn: ['n2'] }, 'unmanaged'],
  ['fenced since its import', {}, { fences: [fence(5000)] }, 'fenced'],
  ['fenced long before its import', {}, { fences: [fence(500_000)] }, 'unmanaged'],
  ['with a fence that failed', {}, { fences: [fence(0, { status: 'failed' })] }, 'unmanaged'],
  ['with a fence of another node', {}, { fences: [fence(0, { target: 'n2' })] }, 'unmanaged'],
  ['a namesake in another cluster', { cluster: 'test' }, { fences: [fence(0)] }, 'other-cluster'],
  ['seen without quorum', {}, { quorate: false }, 'undecided'],
])('an owner %s', (_name, owner, view, verdict) => {
  expect(judge(suspectOf(owner), viewOf(view), 'n2', WALL_MS)).toBe(verdict);
});

test("this node's holder is an intruder only if it was started by hand and not adopted", () => {
  const verdict = (local, activeOn) => judge(suspectOf({}, { local }), viewOf({ activeOn }), 'n2', WALL_MS);
  expect([verdict('by-hand', []), verdict('by-hand', ['n2']), verdict('by-pacemaker', [])]).toEqual([
    'unmanaged',
    'rightful',
    'rightful',
  ]);
});

test('a name from the disks cannot steer a terminal', () => {
  expect(alarmMessage('unmanaged', suspectOf({ node: 'a\x1b[2J\nb' }))).toContain('a\\u{1b}[2J\\u{a}b has imported');
});

function auditing() {
  const audit = new Audit();
  return (nowMs, beatAfterMs, view, owner = {}) => {
    const suspect = beatAfterMs === undefined ? undefined : suspectOf(owner, { beatAfterMs });
    audit.update(suspect, { nowMs, wallMs: WALL_MS, self: 'n2', view: view && viewOf(view) });
    return audit.episode;
  };
}

test('a beat from before the fence, or just after, proves nothing', () => {
  const [at, view] = [auditing(), { fences: [fence(0)] }];
  expect(at(10_000, 9000, view).alarm).toBeUndefined();
  expect(at(20_000, 10_500, view).alarm).toBeUndefined();
  expect(at(20_000, 11_000, view).alarm).toMatchObject({ kind: 'fenced', node: 'n1' });
  expect(at(30_000, undefined, view)).toBeUndefined();
});

test('an old view of the cluster proves nothing, and a start that shows late ends the suspicion', () => {
  const at = auditing();
  at(0, 0, {});
  expect(at(9000, 8000, { readAtMs: 100 }).alarm).toBeUndefined();
  expect(at(9500, 9000, { activeOn: ['n1'] })).toBeUndefined();
});

test('another fence, or a spell without Pacemaker, leaves the alarm and asks for new proof', () => {
  const [at, once, twice] = [auditing(), { fences: [fence(0)] }, { fences: [fence(0), fence(1)] }];
  at(0, 0, once);
  expect(at(5000, 4000, once).provenMs).toBe(3000);
  expect(at(6000, 5000, twice)).toMatchObject({ provenMs: -2000, alarm: { kind: 'fenced' } });
  expect(at(20_000, 19_000, undefined)).toMatchObject({ provenMs: -1, alarm: { kind: 'fenced' } });
  expect(at(21_000, 20_000, twice).provenMs).toBeLessThan(0);
  expect(at(30_000, 29_000, twice, { openId: 'bb' }).alarm).toBeUndefined();
});
