import { expect, test } from 'vitest';
import { decide, DUEL_MS, TURN_MS } from '../../src/controller/fence-policy.ts';
import { parseClusterState } from '../../src/pacemaker/cluster-state.ts';
import { primitive } from '../support/cluster.ts';
import { configurationOf, pairs, suspectOf, viewOf } from './views.ts';

function decision({ owner = {}, local, view = {}, from = {}, provenMs = 0 } = {}) {
  const standpoint = { self: 'n2', fenceLimit: 3, holdsPools: false, intrudes: false, ...from };
  return decide({ suspect: suspectOf(owner, { local }), provenMs }, viewOf(view), standpoint);
}

const counted = (count) => ({
  configuration: configurationOf({
    nodes: `<node uname="n1">${pairs('instance_attributes', { 'mmp-fence-count': count })}</node>`,
  }),
});
const stray = (openId) => ({ nodes: { n1: { attributes: { 'mmp-stray-tank': openId } }, n2: {} } });

test('fences a node that has left the cluster, or one whose own controller confirms the import', () => {
  expect(decision()).toEqual({ kind: 'fence', target: 'n1', attempt: 1 });
  expect(decision({ view: counted(2) })).toEqual({ kind: 'fence', target: 'n1', attempt: 3 });
  expect(decision({ owner: { node: 'box', cluster: '' }, view: stray('aa') })).toMatchObject({ target: 'n1' });
});

test.each([
  ['no quorum', { view: { quorate: false } }],
  ['not a node of this cluster', { owner: { node: 'n3' } }],
  ['not a node of this cluster', { owner: { node: 'n1.other.org' } }],
  ['not a node of this cluster', { owner: { node: '--confirm=n1' } }],
  ['not a node of this cluster', { owner: { cluster: 'test' } }],
  ['another host of that name', { view: stray('bb') }],
  ['another host of that name', { owner: { node: 'n2' } }],
  ['its own node', { local: 'by-hand' }],
  ['this node, too', { from: { intrudes: true } }],
  ['switched off', { view: { configuration: configurationOf({ options: { 'stonith-enabled': 'false' } }) } }],
  ['switched off', { view: { configuration: configurationOf({ options: { 'fencing-enabled': 'false' } }) } }],
  ['in maintenance', { view: { nodes: { n1: { online: false, maintenance: true }, n2: {} } } }],
  ['not managed', { view: { managed: false } }],
  ['used up', { view: counted(3) }],
  ['used up', { view: counted('many') }],
])('refuses: %s (%#)', (reason, situation) => {
  expect(decision(situation)).toEqual({ kind: 'refuse', reason: expect.stringContaining(reason) });
});

test('waits for new proof, for a fence under way, and for the controllers before it', () => {
  expect(decision({ provenMs: -1 }).kind).toBe('wait');
  expect(decision({ view: { fences: [{ target: 'n1', status: 'pending' }] } }).kind).toBe('wait');
  const third = { view: { nodes: { n1: { online: false }, n2: {}, n3: {} } }, from: { self: 'n3' } };
  expect([TURN_MS - 1, TURN_MS].map((provenMs) => decision({ ...third, provenMs }).kind)).toEqual(['wait', 'fence']);
});

test('of two halves that hold a pool each, the first by name shoots first', () => {
  const second = { from: { holdsPools: true } };
  const nodes = { n1: {}, n2: { online: false } };
  expect(decision({ owner: { node: 'n2' }, view: { nodes }, from: { self: 'n1', holdsPools: true } }).kind).toBe(
    'fence',
  );
  expect([DUEL_MS - 1, DUEL_MS].map((provenMs) => decision({ ...second, provenMs }).kind)).toEqual(['wait', 'fence']);
});

test('a remote node does not put its half first', () => {
  const nodes = { a: { attributes: { '#kind': 'remote' } }, n1: { online: false }, n2: {} };
  const kind = (provenMs) => decision({ view: { nodes }, from: { holdsPools: true }, provenMs }).kind;
  expect([TURN_MS, TURN_MS + DUEL_MS].map(kind)).toEqual(['wait', 'fence']);
});

test('the later half waits also where its pool is on another of its nodes', () => {
  const view = {
    nodes: { n1: { online: false }, n2: {}, r1: { attributes: { '#kind': 'remote' } } },
    configuration: configurationOf({ resources: primitive('vault', 'ocf:mmp:pool') }),
    resources: new Map([
      ['tank', { activeOn: [], managed: true }],
      ['vault', { activeOn: ['r1'], managed: true }],
    ]),
  };
  expect([DUEL_MS - 1, DUEL_MS].map((provenMs) => decision({ view, provenMs }).kind)).toEqual(['wait', 'fence']);
});

test.each([
  ['stonith-enabled="false"', 'refuse'],
  ['fencing-enabled="false"', 'refuse'],
  ['stonith-enabled="true"', 'fence'],
])('goes by the %s that Pacemaker has worked out, as from a rule with dates', (option, kind) => {
  const xml = `<pacemaker-result><summary><cluster_options ${option}/></summary></pacemaker-result>`;
  const { fencingOff } = parseClusterState(xml);
  expect(decision({ view: { fencingOff } }).kind).toBe(kind);
});
