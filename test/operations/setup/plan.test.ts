// What each kind of data and of cluster gets. test/cluster/setup.test.ts loads the result.
import { expect, test } from 'vitest';
import { primitive } from '../../support/cluster/config.ts';
import { fileSystem, LVM, NODES, planFor, PRINTED, ZFS } from '../../support/setups.ts';

const resourcesOf = ({ units }) =>
  Object.fromEntries(units.flatMap(({ resources }) => resources.map((it) => [it.id, it])));
const zpool = (importargs, meta = {}) =>
  primitive('zpool', 'ocf:heartbeat:ZFS', { params: { pool: 'tank', importargs }, meta });

test.each([
  [ZFS, undefined, 'panic', 'fence', undefined],
  [fileSystem('lustre'), undefined, 'panic', 'fence', undefined],
  [fileSystem('xfs'), undefined, 'continue', 'restart', undefined],
  [fileSystem('xfs'), 'wait', 'wait', 'block', 'block'],
  [LVM, undefined, 'continue', 'restart', 'ignore'],
])('%o with the wish %s has failmode=%s', (content, wish, failmode, onFail, onFailedStop) => {
  const [, pool, user] = Object.values(resourcesOf(planFor({ contents: [content], wishes: { failmode: wish } })));
  expect(pool).toMatchObject({
    parameters: { failmode },
    operations: { monitor: { 'on-fail': onFail }, asyncmon: { 'on-fail': onFail } },
  });
  expect(user.operations.stop['on-fail']).toBe(onFailedStop);
});

test('the time-outs follow the interval, the reservations and the paths', () => {
  const poolFor = (options) => resourcesOf(planFor({ contents: [ZFS], ...options }))['tank-mmp'];
  expect(poolFor({}).operations).toMatchObject({ start: { timeout: '60s' }, stop: { timeout: '60s' } });
  expect(poolFor({ config: { intervalMs: 20_000 } }).operations).toMatchObject({
    start: { timeout: '165s' },
    stop: { timeout: '120s' },
  });
  expect(poolFor({ request: { intervalMs: 20_000 }, config: { reservation: {} } }).operations.start.timeout).toBe(
    '195s',
  );
  expect(poolFor({ survey: { pathFailoverMs: 15_000 } }).parameters.suspend_timeout).toBeUndefined();
  expect(poolFor({ survey: { pathFailoverMs: 130_000 } }).parameters.suspend_timeout).toBe('260s');
});

test('without device-mapper, only what the fs gate can stop may do without it', () => {
  const gateFor = (content) =>
    resourcesOf(planFor({ contents: [content], survey: { hasDeviceMapper: false } }))['tank-mmp'].parameters.gate;
  expect([fileSystem('ext4'), fileSystem('btrfs'), ZFS, LVM].map(gateFor)).toEqual([undefined, 'dm', 'dm', 'dm']);
});

test.each([[ZFS], [LVM], [fileSystem('ext4')]])('%o is never cloned with a shared pool', (content) => {
  const plan = planFor({ contents: [content], config: { sharing: { owners: 2 } } });
  expect(plan.units[1]).toMatchObject({ resources: [{ id: 'tank-mmp' }], clone: { meta: { 'clone-max': '2' } } });
  expect(plan.notes.join()).toContain('two writers would destroy');
});

test('each file system gets a folder, and copies of one get no resource', () => {
  const plan = planFor({
    contents: [fileSystem('ext4', 'a'), fileSystem('xfs', 'b'), fileSystem('xfs', 'c'), fileSystem('xfs', 'c')],
  });
  expect(plan.units[1].resources.slice(1).map(({ id, parameters }) => [id, parameters.directory])).toEqual([
    ['tank-fs', '/srv/tank/0'],
    ['tank-fs-2', '/srv/tank/1'],
  ]);
  expect(plan.notes.join()).toContain('/dev/mmp/tank/2, /dev/mmp/tank/3');
});

test('a resource that has the data already is kept, tied to the pool and sent through the gate', () => {
  const plan = planFor({ contents: [ZFS], resources: zpool('-d /dev/mapper -N -s') });
  expect(Object.keys(resourcesOf(plan))).toEqual(['mmp-controller', 'tank-mmp']);
  expect(plan.ties).toMatchObject([{ first: 'tank-mmp', then: 'zpool' }]);
  expect(plan.changes).toEqual([{ id: 'zpool', parameters: { importargs: '-d /dev/mmp/tank -N' }, isDisabled: false }]);
  expect(
    planFor({ contents: [ZFS], resources: zpool('-d /dev/mmp/tank -N', { 'target-role': 'Stopped' }) }).changes,
  ).toEqual([]);

  const byUuid = primitive('files', 'ocf:heartbeat:Filesystem', { params: { device: 'UUID=abc' } });
  const changesFor = (uuid) => planFor({ contents: [fileSystem('xfs', uuid)], resources: byUuid }).changes;
  expect([changesFor('abc'), changesFor('other')]).toMatchObject([[{ parameters: { device: '/dev/mmp/tank/0' } }], []]);
});

test('nothing that the cluster has is overwritten or made twice', () => {
  const resources = `<clone id="watch">${primitive('c', 'ocf:mmp:controller')}</clone>${primitive('tank', 'ocf:heartbeat:IPaddr2')}`;
  expect(planFor({ contents: [ZFS], resources }).units).toMatchObject([{ group: 'tank-2' }]);
  const twin = primitive('mine', 'ocf:mmp:pool', { params: { pool: 'tank' } });
  expect(planFor({ contents: [ZFS], resources: twin }).notes[0]).toContain('has mine for this pool');
});

test('a path that would damage the configuration is refused', () => {
  expect(() => planFor({ contents: [fileSystem('xfs')], wishes: { directory: '/srv/é&' } })).toThrow('plain ASCII');
});

test('a cluster that runs nothing unasked is asked to run the pool and the controller', () => {
  const { permits } = planFor(PRINTED['a cluster that runs nothing unasked']);
  expect(permits.map(({ unit, node }) => `${unit} ${node}`)).toEqual([
    ...['mmp-controller-clone node-a', 'mmp-controller-clone node-b'],
    ...['tank node-a', 'tank node-b'],
  ]);
  expect(planFor({ contents: [ZFS], sections: NODES }).permits).toEqual([]);
});

test('the pools of one service stay together', () => {
  const resources = `${primitive('other', 'ocf:mmp:pool', { params: { pool: 'other' } })}<group id="nfs">${zpool('')}</group>`;
  const sections = '<constraints><rsc_colocation id="c" rsc="nfs" with-rsc="other" score="INFINITY"/></constraints>';
  expect(planFor({ contents: [ZFS], resources, sections }).ties).toMatchObject([
    { first: 'other', then: 'tank-mmp', orderId: undefined },
    { first: 'tank-mmp', then: 'nfs', orderId: expect.any(String) },
  ]);
});

test('a clone is neither cut down to fewer nodes nor started if it was stopped', () => {
  const stopped = '<meta_attributes id="m"><nvpair id="r" name="target-role" value="Stopped"/></meta_attributes>';
  const files = primitive('files', 'ocf:heartbeat:Filesystem', { params: { device: 'UUID=abc' } });
  const cluster = { resources: `<clone id="all">${stopped}${files}</clone>`, sections: NODES };
  const planWith = (owners) =>
    planFor({ contents: [fileSystem('gfs2', 'abc')], config: { sharing: { owners } }, ...cluster });
  expect(() => planWith(1)).toThrow('mmpctl set owners=2 tank');
  expect(planWith(2).changes).toMatchObject([{ id: 'files', isDisabled: true }]);
});

test('a file system is mounted after the one that it is in', () => {
  const data = ['/data/sub', '/data'].map((mountedAt, at) => ({
    path: `/dev/mmp/tank/${at}`,
    content: fileSystem('xfs'),
    mountedAt,
  }));
  const [, ...users] = planFor({ survey: { data } }).units[1].resources;
  expect(users.map(({ parameters }) => parameters.directory)).toEqual(['/data', '/data/sub']);
});

test('a controller that a broken-off script has left is pointed out', () => {
  const controller = primitive('c', 'ocf:mmp:controller', { meta: { 'is-managed': 'false' } });
  const notesWith = (resources) => planFor({ contents: [ZFS], resources }).notes.join();
  expect(notesWith(controller)).toContain('pcs resource clone c.');
  expect(notesWith(`<clone id="all">${controller}</clone>`)).toContain('pcs resource manage c.');
});
