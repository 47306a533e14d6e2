import { expect, test } from 'vitest';
import { membersOf, withMember } from '../../../src/protocol/config.ts';
import * as edits from '../../../src/protocol/lifecycle/edits.ts';
import { withOffline } from '../../../src/protocol/lifecycle/leave.ts';
import { legsToSplit } from '../../../src/protocol/lifecycle/split.ts';
import { groupName } from '../../../src/protocol/quorum.ts';
import { Sim } from '../../sim/sim.ts';
import { planPool } from '../../sim/topology.ts';
import { shapeOf } from './operations.ts';

/** Applies steps such as 'stand-in d1 n, detach d1' to a pool. Names that it lacks are new disks. */
function edit(topology, steps) {
  let { config } = planPool(new Sim(), topology, 'tank', 1000);
  const failing = new Set();
  for (const [verb, ...paths] of steps.split(', ').map((step) => step.split(' '))) {
    const known = [...membersOf(config.groups), ...config.spares];
    const guids = paths.map((path) => known.find((each) => each.path === path)?.guid ?? path);
    const healthy = new Set(known.flatMap(({ guid }) => (failing.has(guid) ? [] : guid)));
    const layout = { kind: 'wrapped', index: 0, dataBytes: paths[1] === 'small' ? 4096 : 2 ** 20 };
    const newcomer = { guid: guids[1], path: paths[1], standing: 'active', layout };
    config = {
      fail: () => (failing.add(guids[0]), config),
      fault: () => withMember(config, guids[0], { standing: 'faulted' }),
      attach: () => edits.withAttached(config, guids[0], newcomer),
      'stand-in': () => edits.withStandIn(config, guids[0], newcomer),
      swap: () => edits.withSwapped(config, guids[0], newcomer, healthy),
      detach: () => edits.withDetached(config, guids[0], healthy),
      remove: () => edits.withRemoved(config, new Set(guids)),
      offline: () => withOffline(config, guids, healthy),
      split: () => (legsToSplit(config, guids, healthy), config),
    }[verb]();
  }
  return config;
}

test.each([
  ['mirror:2 spare', 'stand-in d1 d2, detach d1', 'mirror(d0 d2)'],
  ['mirror:2 spare', 'stand-in d1 d2, detach d0', 'disk(d1 d2>d1) spare(d2)'],
  ['mirror:2 spare', 'stand-in d1 d2, swap d1 n', 'mirror(d0 n d2>n) spare(d2)'],
  ['mirror:2 spare', 'stand-in d1 d2, stand-in d2 n, detach d1', 'mirror(d0 d2>n n) spare(d2)'],
  ['raidz1:3', 'fault d1, stand-in d1 n, detach d1', 'raidz(d0 n d2)'],
  ['disk log spare', 'stand-in d1 d2, remove d1 d2', 'disk(d0) spare(d2)'],
  ['disk witness', 'swap d1 n', 'disk(d0) witness(n)'],
  ['mirror:2', 'fail d0, fault d1, detach d1', 'disk(d0)'],
])('%s: %s gives %s', (topology, steps, shape) => {
  const config = edit(topology, steps);
  expect(shapeOf(config)).toBe(shape);
  const numbers = membersOf(config.groups).flatMap(({ layout }) => layout.index ?? []);
  expect(new Set(numbers).size).toBe(numbers.length);
});

test.each([
  ['mirror:2', 'fail d0, detach d1', /no other working device has the data of d1/],
  ['mirror:2', 'offline d0 d1', /no other working device has the data of d1/],
  ['mirror:2 spare', 'fault d1, stand-in d1 d2, detach d0', /no other working device has the data of d0/],
  ['raidz1:3', 'fault d0, swap d1 n', /no other working device/],
  ['raidz1:3', 'detach d0', /no leg of a mirror.*Use replace/],
  ['disk log', 'offline d1', /no other working device/],
  ['disk witness', 'attach d1 n', /cannot be mirrored/],
  ['disk', 'attach d0 small', /small is too small/],
  ['mirror:2 disk', 'remove d0', /part of mirror-0. Use detach/],
  ['disk log', 'remove d0', /no data device would be left/],
  ['mirror:2 spare', 'stand-in d1 d2, remove d2', /stands in for another device/],
  ['mirror:2 disk', 'split', /d2 is no mirror/],
  ['mirror:3', 'split d0 d1', /only one leg of mirror-0/],
  ['mirror:2', 'fail d1, split', /d1 is not online/],
  ['mirror:2', 'fault d0, split', /no other working device/],
])('%s: %s is refused', (topology, steps, message) => {
  expect(() => edit(topology, steps)).toThrow(message);
});

test.each(['attach d0 n', 'stand-in d0 n'])('raidz keeps its parity: %s', (steps) => {
  expect(groupName(edit('raidz2:4', steps).groups[0], 0)).toBe('raidz2-0');
});
