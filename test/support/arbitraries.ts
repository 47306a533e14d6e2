// What the properties are tried on. The seed is fixed, and PROPERTY_SEED and PROPERTY_RUNS try others.
import fc from 'fast-check';
import { expect } from 'vitest';
import { MmpError } from '../../src/base/errors.ts';
import { GROUP_CLASSES, GROUP_KINDS, STANDINGS } from '../../src/protocol/config.ts';

fc.configureGlobal({
  seed: Number(process.env.PROPERTY_SEED ?? 20_000),
  numRuns: Number(process.env.PROPERTY_RUNS ?? 200),
});

/** What a terminal, a log reader or a bidirectional layout would act on. */
export const ACTIVE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/u;
const TRICKS = [
  '\x1b[2J',
  '\x1b]0;x\x07',
  '\n',
  '\r',
  '\x7f',
  '\x9b',
  '\u202e',
  '\u2028',
  '"',
  '\\',
  '$(x)',
  '--',
  '%s',
];

export const wildText = fc.string({
  unit: fc.oneof(fc.constantFrom(...TRICKS), fc.string({ unit: 'binary', minLength: 1, maxLength: 1 })),
});
export const plainName = fc.stringMatching(/^[A-Za-z0-9][A-Za-z0-9_.:-]{0,63}$/);
export const guid = fc.bigInt(1n, 2n ** 64n - 1n).map((value) => value.toString(16).padStart(16, '0'));
export const count = fc.integer({ min: 0, max: 2 ** 52 });
export const intervalMs = fc.integer({ min: 100, max: 600_000 });
export const offset = fc.nat(2 ** 32).map((pages) => pages * 4096);
export const bytes = (maxLength, minLength = 0) =>
  fc.uint8Array({ minLength, maxLength, size: 'max' }).map((array) => Buffer.from(array));

const plain = (model, requiredKeys = undefined) => fc.record(model, { noNullPrototype: true, requiredKeys });
const path = plainName.map((name) => `/dev/${name}`);

const flag = fc.constantFrom(true, undefined);

export const block = intervalMs.chain((interval) =>
  plain({
    kind: fc.constantFrom('claim', 'beat', 'clean'),
    ...{ poolGuid: guid, deviceGuid: guid, openId: guid, node: plainName, cluster: plainName },
    ...{ seq: count, serial: count, epoch: count, generation: count, wallTimeMs: count },
    intervalMs: fc.constant(interval),
    delayMs: fc.nat(3 * interval),
    hostid: fc.nat(2 ** 32 - 1),
    ...{ isRolledBack: flag, isBrief: flag, isGuarded: flag, covers: flag, objects: flag },
    applied: fc.option(plain({ epoch: fc.integer({ min: 1, max: 2 ** 52 }), generation: count }), { nil: undefined }),
    ousts: fc.option(guid, { nil: undefined }),
  }),
);

const member = plain({
  path,
  standing: fc.constantFrom(...STANDINGS),
  layout: fc.oneof(
    plain({ kind: fc.constant('wrapped'), dataBytes: fc.integer({ min: 1, max: 128 }).map((pages) => pages * 4096) }),
    plain({ kind: fc.constant('beside'), dataId: plainName, dataPath: path }),
    plain({ kind: fc.constant('witness') }),
  ),
});

const group = fc.array(member, { minLength: 1, maxLength: 3 }).chain((members) =>
  plain({
    class: fc.constantFrom(...GROUP_CLASSES),
    kind: fc.constantFrom(...GROUP_KINDS),
    needed: fc.nat(members.length),
    members: fc.constant(members),
  }),
);

export const memberGuid = (index) => (index + 1).toString(16).padStart(16, '0');

const groups = fc.array(group, { minLength: 1, maxLength: 3 }).map((all) => {
  let next = 0;
  const numbered = ({ layout, ...rest }, index) => ({
    ...rest,
    guid: memberGuid(index),
    layout: layout.kind === 'witness' ? layout : { ...layout, index },
  });
  return all.map((each) => ({ ...each, members: each.members.map((it) => numbered(it, next++)) }));
});

const required = {
  ...{ guid, name: plainName, epoch: count, generation: count, intervalMs, groups },
  spares: fc.array(plain({ guid, path }), { maxLength: 2 }),
  properties: fc.dictionary(fc.constantFrom('comment', 'org.example:role'), plainName, { noNullPrototype: true }),
};
const optional = {
  lastUnclean: plain({ node: plainName, cluster: plainName, lastBeatWallMs: count }),
  lateWriter: plain({ node: plainName, cluster: plainName, seenWallMs: count }),
  former: plain({ guid, groups }),
  destroyed: fc.boolean(),
};
export const config = plain({ ...required, ...optional }, Object.keys(required));

/** A record with some bytes overwritten. Edge values come often, because that is where range checks fail. */
export function scribbled(record, length) {
  const patch = fc.oneof(
    bytes(8, 1),
    fc.constantFrom(0, 0xff, 0x1b, 0x80).map((byte) => Buffer.alloc(8, byte)),
  );
  const patches = fc.array(fc.tuple(fc.integer({ min: 12, max: length - 1 }), patch), { minLength: 1, maxLength: 3 });
  return fc.tuple(record, patches).map(([original, changes]) => {
    const copy = Buffer.from(original);
    for (const [at, data] of changes) data.copy(copy, at);
    return copy;
  });
}

/** The result, or undefined after an error that is fit to show. Any other error fails the property. */
export function orClearError(decode) {
  try {
    return decode();
  } catch (error) {
    if (!(error instanceof MmpError)) throw error;
    expect(error.message).not.toMatch(ACTIVE);
    expect(error.message.length).toBeLessThan(2000);
    return undefined;
  }
}
