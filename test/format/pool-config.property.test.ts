import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { assertStorable, packConfig, unpackConfig } from '../../src/format/pool-config.ts';
import { MAX_DEVICES, membersOf } from '../../src/protocol/config.ts';
import { admits, quorumOf, renews } from '../../src/protocol/quorum.ts';
import * as any from '../support/arbitraries.ts';
import { HOSTILE_CONFIGS } from '../support/forge.ts';

const [sample] = fc.sample(any.config, 1);
const wildValue = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  any.wildText,
  any.wildText.map((text) => text.repeat(300)),
  fc.constantFrom(undefined, -1, 0.5, 2 ** 53, 1e308, '\x7f'.repeat(4000), '../x', '-x'),
);

/** A valid configuration in which one value is replaced, or one key added. */
const spoilt = fc
  .tuple(any.config, fc.nat(), fc.option(fc.constantFrom('__proto__', 'toJSON', 'later')), wildValue)
  .map(([config, choice, newKey, value]) => {
    const copy = structuredClone(config);
    const places = placesIn(copy);
    const [parent, key] = places[choice % places.length];
    const name = newKey && choice % 4 === 0 ? newKey : key;
    Object.defineProperty(parent, name, { value, enumerable: true });
    return deflateRawSync(JSON.stringify(copy));
  });

function placesIn(parent) {
  return Object.entries(parent).flatMap(([key, value]) => [
    [parent, key],
    ...(typeof value === 'object' ? placesIn(value) : []),
  ]);
}

test('what is packed unpacks as it was, with the keys of a later release', () => {
  fc.assert(
    fc.property(any.config, fc.jsonValue({ maxDepth: 3 }), (config, later) => {
      const stored = JSON.stringify({ ...config, later });
      expect(unpackConfig(packConfig(JSON.parse(stored)))).toEqual(JSON.parse(stored));
    }),
  );
});

test('random bytes, packed or not, give a clear error', () => {
  const packed = fc.oneof(fc.json(), any.wildText).map((text) => deflateRawSync(text));
  fc.assert(
    fc.property(fc.oneof(any.bytes(300), packed), (bytes) => {
      expect(any.orClearError(() => unpackConfig(bytes))).toBeUndefined();
    }),
  );
});

test('a spoilt configuration is refused, or is text and can be written again', () => {
  const outcomes = new Set();
  const property = fc.property(spoilt, (bytes) => {
    const config = any.orClearError(() => unpackConfig(bytes));
    outcomes.add(typeof config);
    if (!config) return;
    const layouts = membersOf(config.groups).flatMap(({ path, layout }) => [path, layout.dataPath, layout.dataId]);
    const { name, properties, lastUnclean, spares } = config;
    const texts = [name, lastUnclean?.node, lastUnclean?.cluster, spares.map(({ path }) => path), layouts];
    expect([texts, Object.entries(properties)].join()).not.toMatch(any.ACTIVE);
    expect(Object.getPrototypeOf(config)).toBe(Object.prototype);
    expect(JSON.stringify(unpackConfig(packConfig(config)))).toBe(JSON.stringify(config));
  });
  fc.assert(property, { numRuns: 4 * fc.readConfigureGlobal().numRuns });
  expect(outcomes).toEqual(new Set(['object', 'undefined']));
});

test('under any configuration, a set that admits meets every set that admits or renews', () => {
  fc.assert(
    fc.property(any.config, fc.nat(2 ** 9 - 1), (config, choice) => {
      const quorum = quorumOf(unpackConfig(packConfig(config)));
      const all = Array.from({ length: 9 }, (_, index) => any.memberGuid(index));
      const [chosen, others] = [1, 0].map((bit) => new Set(all.filter((_, at) => ((choice >> at) & 1) === bit)));
      if (admits(quorum, chosen)) expect([admits(quorum, others), renews(quorum, others)]).toEqual([false, false]);
    }),
  );
});

test.each(Object.entries(HOSTILE_CONFIGS))('%s is refused', (_, { pack, error }) => {
  expect(() => unpackConfig(pack(sample))).toThrow(error);
});

test('the limits leave room for the largest pool, in the middle of a change', () => {
  const beside = (index) => ({ dataId: `wwid:${index}`, dataPath: `/dev/disk/by-id/[{"${index}` });
  const member = (index) => ({
    guid: any.memberGuid(index),
    path: `/dev/${index}`,
    standing: 'active',
    layout: { kind: 'beside', index, ...beside(index) },
  });
  const each = (make) => Array.from({ length: MAX_DEVICES }, (_, index) => make(index));
  const groups = each((index) => ({ class: 'data', kind: 'disk', needed: 1, members: [member(index)] }));
  const spares = each((index) => ({ guid: any.memberGuid(index), path: '/dev/x', beside: beside(index) }));
  const largest = { ...sample, groups, spares, former: { guid: sample.guid, groups } };
  expect(unpackConfig(packConfig(largest))).toEqual(largest);
  assertStorable(largest);
});
