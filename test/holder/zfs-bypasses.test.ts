import { expect } from 'vitest';
import { zfsBypasses } from '../../src/holder/zfs-bypasses.ts';
import { deviceKey } from '../../src/linux/device-stack.ts';
import { attachLoop, canLoop, makeImage } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

testIf({ loop: canLoop })('names the disks that ZFS has open past the gate, and none of a stranger', (context) => {
  const scope = testScope(context);
  const [gate, raw] = [0, 1].map(() => attachLoop(scope, makeImage(scope)).path);
  const above = attachLoop(scope, gate).path;
  const vdev = (path, more) => ({ pool: 'tank', path, isCache: false, ...more });
  const findings = (vdevs, { exposure, properties = {} } = {}) => {
    const exposed = new Map(exposure ? [[deviceKey(raw), exposure]] : []);
    const guard = { config: { name: 'tank', properties }, gates: new Set([deviceKey(gate)]), exposed };
    return [...zfsBypasses(vdevs, guard).values()].join('\n');
  };
  const [cache, strangers] = [vdev(raw, { isCache: true }), vdev(raw, { pool: 'other' })];
  const local = { properties: { local_cache: 'on' } };

  expect(findings([vdev(gate), vdev(above), vdev('/dev/gone'), strangers])).toBe('');
  expect(findings([vdev(above), vdev(raw)])).toMatch(new RegExp(`^${raw} is open in the ZFS pool tank.* adopt tank`));
  expect(findings([vdev(gate), cache])).toContain(raw);
  expect(findings([vdev(gate), cache], local)).toBe('');
  expect(findings([vdev(gate), vdev(raw)], local)).toContain(raw);
  expect(findings([vdev(gate), cache], { ...local, exposure: 'claimed' })).toContain('mmpctl clear tank');
  expect(findings([vdev(gate), strangers], { exposure: 'idle spare' })).toMatch(/pool other.* Take it out/);
  expect(findings([vdev(raw)], { exposure: 'fs gate' })).toContain('with the dm gate');
});
