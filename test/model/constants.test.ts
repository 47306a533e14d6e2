// The models are written apart from the code. This at least keeps their numbers those of the code.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { HeldDevice } from '../../src/protocol/held-device.ts';
import { FRONT_SLOTS, SLOTS_PER_DEVICE } from '../../src/protocol/ports.ts';
import { leaseMs, waitMs } from '../../src/protocol/timing.ts';

function defined(model, name) {
  const source = readFileSync(packageFile(`model/${model}.pml`), 'utf8');
  return Number(new RegExp(`^#define ${name} (\\d+)$`, 'm').exec(source)[1]);
}

test('the models have the timings and the slots of the protocol', () => {
  expect([defined('lease', 'LEASE'), defined('lease', 'WAIT')]).toEqual([leaseMs(1), waitMs(1, 0)]);
  expect([defined('claim', 'SLOTS'), defined('resume', 'SLOTS')]).toEqual([SLOTS_PER_DEVICE, FRONT_SLOTS]);
});

test('a resume needs as many anchors, and writes as many slots, as in its model', () => {
  const slots = (own) =>
    Array.from({ length: SLOTS_PER_DEVICE }, (_, at) => ({
      kind: at < own ? 'valid' : 'invalid',
      fingerprint: `${at}`,
      block: { serial: at },
    }));
  const blockFactory = { pool: { generation: 1 }, made: ({ kind }) => kind === 'valid' };
  const device = new HeldDevice('guid', undefined, blockFactory, slots(SLOTS_PER_DEVICE));
  const needed = defined('resume', 'ANCHORS_NEEDED');
  expect([needed - 1, needed].map((own) => device.judge(slots(own), false).kind)).toEqual(['unproven', 'intact']);
  expect(device.resumeSlots(slots(needed))).toHaveLength(defined('resume', 'RESUME_SLOTS'));
});
