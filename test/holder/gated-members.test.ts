// When the cuts of the fs gate leave a group with too little data, and a new import would mend that.
import { expect, test } from 'vitest';
import { GatedMembers, needsNewImport } from '../../src/holder/gated-members.ts';

// The members were cut in the order in which they stand.
test.for([
  ['a lone disk that is away', 1, ['away'], false],
  ['a lone disk that is back', 1, ['back'], true],
  ['a mirror with one good leg', 1, ['back', 'works'], false],
  ['a mirror whose newer leg is away', 1, ['back', 'away'], false],
  ['a mirror whose newer leg is written off', 1, ['back', 'written off'], false],
  ['a mirror whose older leg is written off', 1, ['written off', 'back'], true],
  ['a mirror whose newer leg is back, but still written off', 1, ['back', 'back, written off'], false],
  ['a three-way mirror whose newest leg is back', 1, ['back', 'written off', 'back'], true],
  ['a mirror with both legs back', 1, ['back', 'back'], true],
  ['a raidz1 with one disk written off and one back', 3, ['written off', 'back', 'works', 'works'], true],
  ['a raidz1 with two disks written off and one back', 3, ['written off', 'written off', 'back', 'works'], false],
])('%s', ([, needed, states, expected]) => {
  const members = states.map((state, guid) => ({
    guid,
    standing: state.endsWith('written off') ? 'faulted' : 'active',
    layout: { kind: 'wrapped', index: guid },
  }));
  const cuts = states.flatMap((state, index) =>
    state === 'works' ? [] : { index, isBack: state.startsWith('back'), sinceMs: index },
  );
  expect(needsNewImport({ members, needed }, cuts, () => true)).toBe(expected);
});

/** A mirror whose first leg was cut first, and is back. */
function mirror(...moreCuts) {
  const members = [0, 1].map((guid) => ({ guid, standing: 'active', layout: { kind: 'wrapped', index: guid } }));
  const disks = new Map(members.map(({ guid }) => [guid, { path: `leg${guid}` }]));
  const config = { groups: [{ kind: 'mirror', needed: 1, members }] };
  const ownership = { config, disks, held: new Map(disks), committed: true };
  const gated = new GatedMembers(ownership, {}, { allows: () => true });
  function restarts() {
    gated.members();
    return gated.objectionToCuts([{ index: 0, isBack: true, sinceMs: 0 }, ...moreCuts]) !== undefined;
  }
  return { ownership, newer: members[1], withheld: gated.withheld, restarts };
}

test('a working leg counts until it has left, since the command that takes it away may be refused', () => {
  const { newer, withheld, restarts } = mirror();
  withheld.add(newer.guid);
  expect(restarts()).toBe(false);
  withheld.clear();
  newer.standing = 'offline';
  expect(restarts()).toBe(true);
});

test('a newer leg that is not held still counts after a refused command', () => {
  const { ownership, newer, withheld, restarts } = mirror({ index: 1, isBack: false, sinceMs: 1 });
  expect(restarts()).toBe(false);
  newer.standing = 'faulted';
  ownership.held.delete(newer.guid);
  withheld.add(newer.guid);
  expect(restarts()).toBe(false);
  withheld.clear();
  expect(restarts()).toBe(false);
});

test('a newer leg that is back counts as active once the labels say so', () => {
  const { ownership, restarts } = mirror({ index: 1, isBack: true, sinceMs: 1 });
  ownership.committed = false;
  expect(restarts()).toBe(false);
  ownership.committed = true;
  expect(restarts()).toBe(true);
});
