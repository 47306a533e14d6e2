import { expect, test } from 'vitest';
import { uncleanOwnerIn } from '../../src/protocol/unclean.ts';

const block = (kind, epoch, node, more = {}) => ({
  kind: 'valid',
  block: { kind, epoch, node, serial: 1, seq: 0, ...more },
});
const DAMAGE = { kind: 'invalid' };
const winner = block('claim', 5, 'winner');
const ownerIn = (...devices) => uncleanOwnerIn({ devices: new Map(devices.map((slots, at) => [at, { slots }])) }, 1);

test('claims of a place show no owner, and nor does damage beside a later clean mark', () => {
  expect(ownerIn([winner, winner], [block('clean', 4, 'earlier')])).toBeUndefined();
  expect(ownerIn([winner, DAMAGE], [block('clean', 6, 'later')])).toBeUndefined();
});

test.for([
  ['alone', []],
  ['with an old clean mark on a disk that they did not reach', [block('clean', 4, 'earlier')]],
  ['with the claim of a loser that has a watchdog', [block('claim', 6, 'loser', { isGuarded: true })]],
])("claims beside damage may be an unguarded owner's: %s", ([, other]) => {
  expect(ownerIn([winner, DAMAGE], other)).toMatchObject({ node: 'unknown', place: 1, isGuarded: undefined });
});
