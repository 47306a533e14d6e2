// The alerting rules, under Prometheus's own promtool.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { packageFile } from '../../../src/linux/paths.ts';
import { hasTool, makeImage, tool } from '../../support/loop.ts';
import { importArgs, makeNode } from '../../support/node.ts';
import { testIf } from '../../support/requires.ts';
import { testScope } from '../../support/test-scope.ts';

const FILE = packageFile('packaging/files/prometheus-rules.yaml');
const [{ rules }] = parse(readFileSync(FILE, 'utf8')).groups;
const promtoolTest = testIf({ promtool: hasTool('promtool') });

/** A value a minute: sound for 10 minutes, and then as given for 30. */
const turning = (sound, bad) => `${sound}+0x10 ${bad}+0x30`;
const state = (name) => ({ [`mmp_pool_state{state="${name}"}`]: turning(0, 1) });
const TROUBLES = [
  ['MmpIntruder', { mmp_alarm: turning(0, 1) }],
  ['MmpIntruderSeen', { mmp_controller_alarms_total: '3+0x25 4+0x15' }],
  ['MmpLateWrites', { mmp_pool_late_writes: turning(0, 1) }],
  ...['faulted', 'died', 'unresponsive'].map((name) => ['MmpPoolLost', state(name)]),
  ['MmpPoolSuspended', state('suspended')],
  ['MmpPoolDegraded', state('degraded')],
  ['MmpLeaseLapsed', { mmp_pool_suspensions_total: '3+0x25 4+0x15' }],
  ['MmpDiskOutOfDate', { mmp_device_needs_resync: turning(0, 1) }],
  ['MmpReservationNotEnforced', { mmp_pool_reservation_on: '1+0x40', mmp_pool_reservation_enforced: turning(1, 0) }],
  ['MmpOwnerSilent', { mmp_pool_owners_silent: turning(0, 1) }],
  ['MmpNodeEvicted', { mmp_pool_evicted_nodes: turning(0, 1) }],
  ['MmpStandbyNotReady', { mmp_standby_ready: turning(1, 0) }],
  ['MmpControllerBlind', { mmp_controller_cluster_readable: turning(1, 0) }],
  ['MmpMetricsStale', { 'node_textfile_mtime_seconds{file="/var/lib/prometheus/mmp.prom"}': '0+60x10 600+0x30' }],
  ['MmpMetricsGone', { mmp_controller_up: '1+0x10 stale' }],
];

function runCases(cases) {
  const tests = cases.map(([alert, series]) => {
    const firing = (at, names) => ({
      expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
      eval_time: at,
      exp_samples: names.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
    });
    const input = Object.entries(series).map(([name, values]) => ({ series: name, values }));
    return {
      interval: '1m',
      input_series: input,
      promql_expr_test: [firing('10m', []), firing('35m', alert ? [alert] : [])],
    };
  });
  const path = testScope().path('cases', '.yaml');
  writeFileSync(path, stringify({ rule_files: [FILE], tests }));
  return tool('promtool', ['test', 'rules', path]);
}

promtoolTest('each alert fires for its own trouble, and for no other', () => {
  expect(tool('promtool', ['check', 'rules', FILE])).toContain(`${rules.length} rules found`);
  expect(new Set(TROUBLES.map(([alert]) => alert))).toEqual(new Set(rules.map(({ alert }) => alert)));
  expect(runCases(TROUBLES)).toContain('SUCCESS');
});

promtoolTest('the metrics of a sound pool are well formed, and raise none', async () => {
  const scope = testScope();
  const [node, disk] = [makeNode(scope, 'node-a'), makeImage(scope, { sizeMiB: 4 })];
  await node.ok('create', 'tank', '--interval', '20000', disk);
  await node.ok(...importArgs([disk]));
  const metrics = await node.ok('metrics');
  tool('promtool', ['check', 'metrics'], metrics);
  const samples = [...metrics.matchAll(/^(mmp_.*) (\S+)$/gm)].map(([, series, value]) => [series, `${value}+0x40`]);
  expect(samples.length).toBeGreaterThan(20);
  expect(runCases([[undefined, Object.fromEntries(samples)]])).toContain('SUCCESS');
});

test('the rules read only metrics that exist, and the manual lists each rule', () => {
  const [source, manual] = ['src/operations/metrics.ts', 'docs/monitoring.md'].map((path) =>
    readFileSync(packageFile(path), 'utf8'),
  );
  const metrics = rules.flatMap(({ expr }) => expr.match(/\bmmp_\w+/g) ?? []);
  expect(metrics.filter((name) => !source.includes(`'${name}'`))).toEqual([]);
  expect(rules.filter(({ alert }) => !manual.includes(`\`${alert}\``))).toEqual([]);
});
