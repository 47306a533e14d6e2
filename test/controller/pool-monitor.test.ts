import { expect, test } from 'vitest';
import { PoolMonitor } from '../../src/controller/pool-monitor.ts';
import { viewOf } from './views.ts';

test.each([
  ['runs here and its holder cannot be asked', ['n2'], undefined, undefined],
  ['has faulted here', ['n2'], { state: 'faulted', failmode: 'continue' }, '0'],
  ['runs elsewhere', ['n1'], undefined, '0'],
])('the ban of a controller that sees no disks, when the pool %s', (_name, activeOn, local, expected) => {
  const monitor = new PoolMonitor('tank', { log: { warn() {} } });
  const standby = {
    local,
    query: { devices: [] },
    beats: () => [],
    readiness: () => ({ activity: 'unknown', importable: false }),
  };
  Object.assign(monitor, { resources: ['tank'], watch: { standby } });
  for (const view of [viewOf({ activeOn }), undefined]) {
    monitor.review('n2', view);
    expect(monitor.attributes({})['mmp-ready-tank']).toBe(expected);
  }
});
