import fc from 'fast-check';
import { expect, test } from 'vitest';
import { admits, groupName, quorumOf, renews } from '../../src/protocol/quorum.ts';

const GUIDS = [...'abcdef'];
const SUBSETS = Array.from(
  { length: 2 ** GUIDS.length },
  (_, mask) => new Set(GUIDS.filter((_, at) => mask & (1 << at))),
);

/** Deals the devices out to up to three groups. The first holds data, and has an active member. */
const groups = fc
  .record({
    places: fc.array(fc.integer({ min: -1, max: 2 }), { minLength: GUIDS.length, maxLength: GUIDS.length }),
    faulted: fc.subarray(GUIDS, { maxLength: 2 }),
    classes: fc.array(fc.constantFrom('data', 'log', 'cache', 'witness'), { minLength: 3, maxLength: 3 }),
    needs: fc.array(fc.integer({ min: 1, max: 4 }), { minLength: 3, maxLength: 3 }),
  })
  .map(({ places, faulted, classes, needs }) =>
    ['data', ...classes.slice(1)].map((groupClass, at) => {
      const guids = GUIDS.filter((_, device) => places[device] === at);
      const members = guids.map((guid) => ({ guid, standing: faulted.includes(guid) ? 'faulted' : 'active' }));
      const needed = ['cache', 'witness'].includes(groupClass) ? 0 : Math.min(needs[at], members.length);
      return { class: groupClass, kind: 'raidz', needed, members };
    }),
  )
  .filter(([first]) => first.members.some(({ standing }) => standing === 'active'));

const meet = (x, y) => [...x].some((guid) => y.has(guid));
const admitted = (quorum) => SUBSETS.filter((set) => admits(quorum, set));
const renewing = (quorum) => SUBSETS.filter((set) => renews(quorum, set));
const allMeet = (some, others) =>
  some.length > 0 && others.length > 0 && some.every((x) => others.every((y) => meet(x, y)));
const holds = (property) => fc.assert(property, { seed: 1, numRuns: 150 });

test('any two sets that admit an importer meet', () => {
  holds(fc.property(groups, (groups) => allMeet(admitted(quorumOf({ groups })), admitted(quorumOf({ groups })))));
});

test('a set renews exactly when it meets every set that admits', () => {
  holds(
    fc.property(groups, (groups) => {
      const quorum = quorumOf({ groups });
      const importers = admitted(quorum);
      return SUBSETS.every((set) => renews(quorum, set) === allMeet([set], importers));
    }),
  );
});

test('a joint configuration excludes the importers and the owners on either side of it', () => {
  holds(
    fc.property(groups, groups, (before, after) => {
      const joint = quorumOf({ groups: after, former: { groups: before } });
      return [before, after].every((groups) => {
        const side = quorumOf({ groups });
        return (
          allMeet(admitted(joint), [...admitted(side), ...renewing(side)]) && allMeet(renewing(joint), admitted(side))
        );
      });
    }),
  );
});

test('a set that is refused is given a reason, and no other is', () => {
  holds(
    fc.property(groups, (groups) => {
      const quorum = quorumOf({ groups });
      return SUBSETS.every((set) => admits(quorum, set) === (quorum.shortfall(set) === undefined));
    }),
  );
});

test('a stand-in does not count towards the parity in a name', () => {
  const members = [{ guid: 'a' }, { guid: 's', spareFor: 'a' }, { guid: 'b' }, { guid: 'c' }];
  expect(groupName({ kind: 'raidz', needed: 2, members }, 0)).toBe('raidz1-0');
});
