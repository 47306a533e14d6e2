// Loads every set-up of crm-examples/ with the command in its heading, into a configuration file of its own.
import { execa } from 'execa';
import { describe, expect } from 'vitest';
import { Configuration } from '../../src/pacemaker/configuration.ts';
import { onFailPolicy } from '../../src/pacemaker/on-fail.ts';
import { parsePoolParameters, POOL_PARAMETERS } from '../../src/settings/pool-parameters.ts';
import { load, loadAllForms, meaningOf } from '../support/cib-file.ts';
import { clusterTest } from '../support/cluster-suite.ts';
import { EXAMPLES, exampleFile } from '../support/setups.ts';
import { testScope } from '../support/test-scope.ts';

describe.each(EXAMPLES)('%s', (name) => {
  clusterTest('is the same valid configuration in all three forms', async () => {
    const xml = await loadAllForms(testScope(), (form) => exampleFile(name, form));
    const pools = poolsIn(meaningOf(xml));
    for (const { id, instance_attributes: values } of pools) {
      expect(Object.keys(POOL_PARAMETERS)).toEqual(expect.arrayContaining(Object.keys(values)));
      const { monitors, asyncmon } = onFailPolicy(
        new Configuration(/<configuration>.*<\/configuration>/s.exec(xml)[0]),
        id,
      );
      expect(new Set(monitors)).toEqual(new Set([asyncmon]));
      expect(['block', 'ignore'].includes(asyncmon)).toBe(parsePoolParameters(values).failmode === 'wait');
    }
  });
});

// Only the dm gate can make a stop hang, so the scheduler is told of one.
describe.each(EXAMPLES.filter((name) => name.startsWith('wait')))('%s', (name) => {
  clusterTest('does not fence a node whose file system cannot be stopped', async () => {
    const scope = testScope();
    const xml = await load(scope, exampleFile(name, 'xml'));
    const reactionTo = async (input) => {
      const running = scope.path('running', '.xml');
      const { stdout } = await execa('crm_simulate', ['--xml-pipe', '--simulate', '--save-output', running], { input });
      const [, node] = /tank-fs\s+start on (\S+)/.exec(stdout);
      const failures = [`tank-mmp_monitor_10000@${node}=1`, `tank-fs_stop_0@${node}=1`];
      const args = ['--xml-file', running, '--simulate', ...failures.flatMap((failure) => ['--op-inject', failure])];
      return (await execa('crm_simulate', args)).stdout;
    };
    expect(await reactionTo(xml)).not.toMatch(/\* (Fence|Recover|Move) /);
    expect(await reactionTo(xml.replace(/(name="stop"[^>]*) on-fail="block"/, '$1'))).toMatch(/\* Fence /);
  });
});

function poolsIn(element) {
  if (typeof element !== 'object') return [];
  return element.provider === 'mmp' && element.type === 'pool' ? [element] : Object.values(element).flatMap(poolsIn);
}
