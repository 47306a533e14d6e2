import { expect, test } from 'vitest';
import { checkReservation } from '../../../src/operations/doctor/reservation-checks.ts';
import { configurationOf } from '../../controller/views.ts';
import { primitive } from '../../support/cluster.ts';

test.each([
  ['on', {}, []],
  ['on, with an obstacle', { obstacle: 'sda cannot be reserved' }, ['reservation-unenforceable']],
  ['on, beside fence_scsi', { fence: 'fence_scsi' }, ['reservation-fence-device']],
  ['on, beside fence_mpath', { fence: 'fence_mpath' }, ['reservation-fence-device']],
  ['on, with the fs gate', { gate: 'fs' }, ['reservation-gate']],
  ['off, and would work', { off: true }, ['reservation-off']],
  ['off, with an obstacle', { off: true, obstacle: 'sda cannot be reserved', gate: 'fs' }, []],
  ['off, beside fence_scsi', { off: true, fence: 'fence_scsi' }, []],
])('reservations that are %s', (_name, { off, obstacle, fence = 'fence_ipmilan', gate = 'dm' }, expected) => {
  const configuration = configurationOf({
    resources: primitive('tank', 'ocf:mmp:pool') + primitive('fence', `stonith:${fence}`),
  });
  const config = { reservation: off ? undefined : { tag: 'abcd' } };
  const facts = {
    primitive: configuration.primitives[0],
    request: { pool: 'tank', devices: ['/dev/mapper/tank*'] },
    config,
    gate,
    reservation: { obstacle },
  };
  const findings = [...checkReservation(facts, configuration)];
  expect(findings.map(({ check }) => check)).toEqual(expected);
  // The pool cannot start here, so the advice has to work on one that is exported.
  if (obstacle && !off) expect(findings[0].fix).toMatch(/set reservation=off tank -d '\/dev\/mapper\/tank\*'$/);
});
