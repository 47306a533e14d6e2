import { expect, test } from 'vitest';
import { decodeZfsConfig } from '../../../src/format/foreign/zfs-config.ts';
import { topologyOf } from '../../../src/operations/adopt/topology.ts';
import { packNvList } from '../../support/zfs-writer.ts';

const leaf = (guid, more = {}) => ({ type: 'disk', guid, path: `/dev/d${guid}`, ...more });
const vdev = (type, id, children, more = {}) => ({ type, id, guid: 100 + id, children, ...more });

/** The disk with this GUID, labelled as ZFS would for a leaf of `tree`. */
function disk(guid, tree, more = {}, guidSums = [1n]) {
  const pool = tree && { name: 'tank', state: 1, pool_guid: 7, txg: 10, vdev_children: 1, vdev_tree: tree };
  return { name: `d${guid}`, config: decodeZfsConfig(packNvList({ ...pool, guid, ...more })), guidSums };
}
const topology = (...disks) => topologyOf('tank', { disks: disks.flat(), problems: [] });

/** Each group in a line: its class, name, how many legs it needs, and the legs. */
function outline({ groups, spares }) {
  const names = (legs) =>
    legs.map(({ zfsGuid, offline, disk }) => `${zfsGuid}${offline ? '-off' : ''}${disk ? '' : '?'}`);
  const lines = groups.map((group) =>
    [group.class, group.name ?? 'disk', group.needed, ...names(group.legs)].join(' '),
  );
  return [...lines, ...names(spares).map((name) => `spare ${name}`)];
}

test('draid, a special mirror, a mirrored log, and a hole where a log was', () => {
  const spared = vdev('spare', 2, [leaf(3, { faulted: 1 }), { type: 'dspare', guid: 99 }]);
  const draid = vdev('draid', 0, [leaf(1), leaf(2), spared, leaf(4)], { nparity: 2 });
  const special = vdev('mirror', 2, [leaf(5), leaf(6)], { alloc_bias: 'special' });
  const log = vdev('mirror', 3, [leaf(7), leaf(8)], { is_log: 1 });
  const pool = { vdev_children: 4, hole_array: [1] };
  const removedLog = disk(9, leaf(9, { id: 1, is_log: 1 }), { txg: 3 });
  const disks = [1, 2, 4, 5, 6, 7, 8].map((guid) => disk(guid, guid < 5 ? draid : guid < 7 ? special : log, pool));
  expect(outline(topology(removedLog, disks))).toEqual([
    'data draid2-0 2 1 2 3-off? 4',
    'special mirror-2 1 5 6',
    'log mirror-3 1 7 8',
  ]);
});

test('the newest label speaks: an offline leg has an old one, and a detached leg is out', () => {
  const before = vdev('mirror', 0, [leaf(1), leaf(2), leaf(3)]);
  const now = vdev('mirror', 0, [leaf(1), leaf(2, { offline: 1 })]);
  const disks = [disk(2, before, { txg: 5, name: 'old-name', state: 0 }), disk(3, before, { txg: 0 }), disk(1, now)];
  expect([outline(topology(disks)), topology(disks).notes]).toEqual([['data mirror-0 1 1 2-off'], []]);
});

test('a spare in use is a leg, and the parity stays', () => {
  const tree = vdev('raidz', 0, [leaf(1), vdev('spare', 1, [leaf(2), leaf(9)]), leaf(3)], { nparity: 1 });
  const found = topology(
    [1, 2, 3].map((guid) => disk(guid, tree)),
    disk(9, undefined, { state: 3 }),
  );
  expect([outline(found), found.groups[0].legs[2].standsInFor]).toEqual([['data raidz1-0 2 1 2 9 3'], '2']);
});

test('a leg that ZFS has not marked may be missing only if a working spare that is found stands in for it', () => {
  const tree = (standIn) => vdev('mirror', 0, [leaf(1), vdev('spare', 1, [leaf(2), standIn])]);
  const spare = disk(9, undefined, { state: 3 });
  const found = topology(disk(1, tree(leaf(9))), spare);
  expect(outline(found)).toEqual(['data mirror-0 1 1 2? 9']);
  expect(found.notes).toEqual([expect.stringContaining('/dev/d2 is not found, and d9 stands in for it')]);
  expect(() => topology(disk(1, tree(leaf(9))))).toThrow('/dev/d2 is not found');
  expect(() => topology(disk(1, tree(leaf(9, { faulted: 1 }))), spare)).toThrow('/dev/d2 is not found');
  expect(() => topology(disk(2, tree(leaf(9))), spare)).toThrow('/dev/d1 is not found');
});

test("a cache or a spare is taken unless it may be another pool's", () => {
  const own = disk(1, leaf(1));
  const other = disk(2, leaf(2), { name: 'other', pool_guid: 8 }, [2n]);
  const aux = [
    disk(3, undefined, { state: 4 }),
    disk(4, undefined, { state: 4 }, [2n]),
    disk(5, undefined, { state: 3 }, []),
  ];
  expect(outline(topology(own, other, aux))).toEqual(['data disk 1 1', 'cache disk 0 3']);
  expect(topology(own, other, aux).notes).toEqual([expect.stringMatching(/^d5 .* left out/)]);
  expect(outline(topology(own, aux[2]))).toEqual(['data disk 1 1', 'spare 5']);
  const guarded = topologyOf('tank', { disks: [own, other, aux[2]], problems: [] }, new Set([aux[2]]));
  expect([outline(guarded), guarded.notes]).toEqual([['data disk 1 1', 'spare 5'], []]);
});

test('a vdev without disks is an error, unless one may have been removed', () => {
  expect(() => topology(disk(1, leaf(1), { vdev_children: 2 }))).toThrow('no disk of top-level vdev 1 is found');
  const features = { features_for_read: { 'com.delphix:device_removal': true } };
  expect(topology(disk(1, leaf(1), { vdev_children: 2, ...features })).notes[0]).toMatch(/once removed.*zpool status/);
});

test.for([
  ['ZFS knew as /dev/d2 is not found', [disk(1, vdev('mirror', 0, [leaf(1), leaf(2)]))]],
  ['one may be a copy', [disk(1, leaf(1)), disk(1, leaf(1))]],
  ['two ZFS pools have that name', [disk(1, leaf(1)), disk(2, leaf(2), { pool_guid: 8 })]],
  ['has been destroyed', [disk(1, leaf(1), { state: 2 })]],
  ['They hold other', [disk(1, leaf(1), { name: 'other' })]],
  ['a parity of 9', [disk(1, vdev('raidz', 0, [leaf(1)], { nparity: 9 }))]],
])('refuses: %s', ([message, disks]) => {
  expect(() => topology(disks)).toThrow(message);
});
