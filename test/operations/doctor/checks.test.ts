// Each finding, and its nearest sound set-up. The cluster tests run doctor whole, and its commands.
import { expect, test } from 'vitest';
import { checkCluster } from '../../../src/operations/doctor/cluster-checks.ts';
import { checkPool } from '../../../src/operations/doctor/pool-checks.ts';
import { checkUsers } from '../../../src/operations/doctor/user-checks.ts';
import { configurationOf, pairs, schedulerNeeds, schedulerTest, viewOf } from '../../controller/views.ts';
import { primitive } from '../../support/cluster.ts';
import { attachLoop, canLoop, hasTool, makeImage, mount, tool } from '../../support/loop.ts';
import { testIf } from '../../support/requires.ts';
import { testScope } from '../../support/test-scope.ts';

const names = (findings) => findings.map(({ check }) => check);
const group = (kind, guids, groupClass = 'data') => ({
  kind,
  class: groupClass,
  members: [...guids].map((guid) => ({ guid, standing: 'active' })),
});
const factsOf = (configuration, { request, groups = [], intervalMs = 1667, ...rest } = {}) => ({
  primitive: configuration.primitives[0],
  request: { pool: 'tank', failmode: 'continue', gate: 'auto', ...request },
  gate: 'dm',
  config: { intervalMs, groups },
  ...{ memberPaths: [], besidePaths: [], gatedPaths: [] },
  ...rest,
});
const monitor = (policy) => ({ name: 'monitor', interval: '10s', ...(policy && { 'on-fail': policy }) });
const asyncmon = (policy) => ({ name: 'asyncmon', 'on-fail': policy });
const wait = { request: { failmode: 'wait' } };

test.each([
  ['all defaults', {}, []],
  ["a long interval and Pacemaker's default time-out", { intervalMs: 5000 }, ['start-timeout']],
  ['a long interval as a parameter', { request: { intervalMs: 5000 } }, ['start-timeout']],
  ['a time-out to match', { intervalMs: 5000, ops: [monitor(), { name: 'start', timeout: 'PT1M' }] }, []],
  ['a default time-out to match', { intervalMs: 5000, defaults: { timeout: '1min' } }, []],
  ['no monitor', { ops: [] }, ['no-monitor']],
  ['wait and restart', wait, ['on-fail']],
  ['wait and block', { ...wait, ops: [monitor('block'), asyncmon('block')] }, []],
  ['block for the monitor only', { ...wait, ops: [monitor('block')] }, ['on-fail']],
  ['continue and block', { defaults: { 'on-fail': 'block' } }, ['on-fail']],
  ['two legs', { groups: [group('mirror', 'ab')] }, ['no-witness']],
  ['two mirrors of two legs', { groups: [group('mirror', 'ab'), group('mirror', 'cd')] }, ['no-witness']],
  ['two legs and a witness', { groups: [group('mirror', 'ab'), group('disk', 'c', 'witness')] }, []],
  ['three legs', { groups: [group('mirror', 'abc')] }, []],
  ['the fs gate', { gate: 'fs' }, ['weak-gate']],
  ['no gate', { gate: 'none' }, ['weak-gate']],
  ['disks that are not found', { config: 'no such pool' }, ['disks-not-found']],
])('a pool with %s', (_name, { ops = [monitor()], defaults = {}, ...facts }, expected) => {
  const rest = `<op_defaults>${pairs('meta_attributes', defaults)}</op_defaults>`;
  const configuration = configurationOf({ resources: primitive('tank', 'ocf:mmp:pool', { ops }), rest });
  expect(names(checkPool(configuration, factsOf(configuration, facts)))).toEqual(expected);
});

const FENCE = primitive('fence', 'stonith:fence_x');
const cloneWith = (...ops) => `<clone id="c">${primitive('controller', 'ocf:mmp:controller', { ops })}</clone>`;
const STOP = { name: 'stop', 'on-fail': 'ignore' };
const CLONE = cloneWith(STOP);
const ban = (test) =>
  `<rsc_location rsc="tank"><rule score="-INFINITY"><expression attribute="mmp-ready-tank" ${test}/></rule></rsc_location>`;
const fenced = (target, byHand = false) => ({ target, status: 'success', byHand });

for (const [name, { fences = [fenced('n1'), fenced('n2')], attributes, problem, ...rest }, expected] of [
  ['nothing wrong', {}, []],
  ['fencing off', { options: { 'stonith-enabled': 'false' } }, ['fencing-off']],
  ['no fence device', { resources: CLONE }, ['no-fence-device']],
  ['sbd alone', { resources: CLONE, options: { 'have-watchdog': 'true', 'stonith-watchdog-timeout': '10s' } }, []],
  ['a node that was only confirmed by hand', { fences: [fenced('n1'), fenced('n2', true)] }, ['fencing-untested']],
  ['no controller', { resources: FENCE }, ['no-controller']],
  ['a controller whose stop may fence', { resources: FENCE + cloneWith() }, ['controller-on-fail']],
  [
    'a controller whose monitor may fence',
    { resources: FENCE + cloneWith(STOP, monitor('fence')) },
    ['controller-on-fail'],
  ],
  [
    'defaults that fence',
    { rest: `<op_defaults>${pairs('meta_attributes', { 'on-fail': 'fence' })}</op_defaults>` },
    ['controller-on-fail'],
  ],
  ['a pool after the controller', { constraints: '<rsc_order first="c" then="tank"/>' }, ['needs-controller']],
  [
    'a pool with the controller',
    { constraints: '<rsc_colocation rsc="tank" with-rsc="c" score="INFINITY"/>' },
    ['needs-controller'],
  ],
  ['a rule that asks for 1', { constraints: ban('operation="ne" value="1"') }, ['needs-controller']],
  ['a rule that bans 0', { constraints: ban('operation="eq" value="0"') }, []],
  ['a blind node', { attributes: { 'mmp-ready-tank': '0' } }, ['node-not-ready']],
  ['bad parameters', { problem: 'devices is required' }, ['bad-parameters']],
]) {
  schedulerTest(`a cluster with ${name}`, async () => {
    const configuration = configurationOf({
      ...rest,
      resources: (rest.resources ?? FENCE + CLONE) + primitive('tank', 'ocf:mmp:pool'),
    });
    const view = viewOf({ configuration, fences, nodes: { n1: { attributes }, n2: {} } });
    const pools = [{ primitive: { id: 'tank' }, pool: 'tank', problem }];
    expect(names(await checkCluster(view, pools))).toEqual(expected);
  });
}

test('fencing that a rule has switched off for the moment', async () => {
  const view = viewOf({ configuration: configurationOf({ resources: FENCE + CLONE }) });
  expect(names(await checkCluster({ ...view, fencingOff: true }, []))).toContain('fencing-off');
});

const POOL = primitive('tank', 'ocf:mmp:pool');
const files = (device) => primitive('files', 'ocf:heartbeat:Filesystem', { params: { device } });
const zpool = (params) => primitive('zfs', 'ocf:heartbeat:ZFS', { params: { pool: 'tank', ...params } });
const grouped = (user) => `<group id="g">${POOL}${user}</group>`;

function userFindings(resources, facts) {
  const configuration = configurationOf({ resources });
  const primitive = configuration.primitives.find(({ id }) => id === 'tank');
  return checkUsers(configuration, factsOf(configuration, { primitive, ...facts }), {});
}

for (const [name, resources, expected] of [
  ['behind the pool in a group', grouped(files('/dev/mmp/tank/0')), []],
  [
    'before the pool in a group',
    `<group id="g">${files('/dev/mmp/tank/0')}${POOL}</group>`,
    ['not-ordered', 'not-colocated'],
  ],
  ['of another pool', POOL + files('/dev/mmp/tank2/0'), []],
  ['that is a zpool found through the gate', grouped(zpool({ importargs: '-d /dev/mmp/tank' })), []],
  ['that is a zpool found by its own search', grouped(zpool()), ['past-gate']],
]) {
  schedulerTest(`a file system ${name}`, async () => {
    expect(names(await userFindings(resources))).toEqual(expected);
  });
}

testIf({ ...schedulerNeeds, loop: canLoop, ext4: hasTool('mkfs.ext4'), sfdisk: hasTool('sfdisk') })(
  'finds a way past the gate through any stack of devices',
  async () => {
    const scope = testScope();
    const disk = attachLoop(scope, makeImage(scope, { sizeMiB: 16, partitionsMiB: [8, 4] }));
    const [data, labels] = [disk.partition(1), disk.partition(2)];
    const upper = attachLoop(scope, data).path;
    const beside = { memberPaths: [labels], besidePaths: [data] };
    expect(names(await userFindings(grouped(files(upper)), beside))).toEqual(['past-gate']);
    expect(names(await userFindings(grouped(files(data)), { memberPaths: [disk.path] }))).toEqual(['past-gate']);
    expect(await userFindings(grouped(files(data)), { ...beside, request: { gate: 'fs' } })).toEqual([]);
    expect(await userFindings(POOL + files(data), { memberPaths: [labels] })).toEqual([]);

    tool('mkfs.ext4', ['-q', upper]);
    const { folder } = mount(scope, upper);
    expect(await userFindings(POOL, beside)).toMatchObject([
      { check: 'past-gate', message: expect.stringContaining(folder) },
    ]);
    expect(await userFindings(POOL, { ...beside, gatedPaths: [upper] })).toEqual([]);
  },
);
