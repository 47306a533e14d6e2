// Loads every set-up of crm-examples/ with the command in its heading, into a configuration file of its own.
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { execa } from 'execa';
import { XMLParser } from 'fast-xml-parser';
import { describe, expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { Configuration } from '../../src/pacemaker/configuration.ts';
import { onFailPolicy } from '../../src/pacemaker/on-fail.ts';
import { parsePoolParameters, POOL_PARAMETERS } from '../../src/settings/pool-parameters.ts';
import { clusterTest } from '../support/cluster-suite.ts';
import { firstCib } from '../support/cluster/config.ts';
import { BARE_PATH } from '../support/cluster/tether.ts';
import { fakeTools } from '../support/fake-tools.ts';
import { testScope } from '../support/test-scope.ts';

const FOLDER = packageFile('crm-examples');
const FORMS = ['xml', 'pcs', 'crm'];
const files = readdirSync(FOLDER).filter((file) => !file.endsWith('.md'));
const names = [...new Set(files.map((file) => file.replace(/\.\w+$/, '')))];

describe.each(names)('%s', (name) => {
  clusterTest('is the same valid configuration in all three forms', async () => {
    const scope = testScope();
    const [xml, ...others] = await Promise.all(FORMS.map((form) => load(scope, `${FOLDER}/${name}.${form}`)));
    for (const other of others) expect(meaningOf(other)).toEqual(meaningOf(xml));

    const pools = poolsIn(meaningOf(xml));
    expect(JSON.stringify(meaningOf(xml))).toContain('"provider":"mmp"');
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
describe.each(names.filter((name) => name.startsWith('wait')))('%s', (name) => {
  clusterTest('does not fence a node whose file system cannot be stopped', async () => {
    const scope = testScope();
    const xml = await load(scope, `${FOLDER}/${name}.xml`);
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

async function load(scope, path) {
  const [, command] = /Load with: (.*)/.exec(readFileSync(path, 'utf8'));
  expect(command).toContain(basename(path));
  const [cib, agents, sbin] = [scope.path('cib', '.xml'), scope.path('agents'), scope.path('sbin')];
  writeFileSync(cib, await idleCluster());
  for (const folder of [agents, sbin]) mkdirSync(folder);
  symlinkSync(packageFile('ocf'), `${agents}/mmp`);
  symlinkSync(packageFile('test/support/cluster/fence_test'), `${sbin}/fence_test`);
  symlinkSync(packageFile('bin/fence_mmp'), `${sbin}/fence_mmp`);
  const tools = fakeTools(scope, { pcs: `unset CIB_file; exec /usr/sbin/pcs -f ${cib} "$@"` });
  const script = `mount -t overlay overlay -o lowerdir=${agents}:/usr/lib/ocf/resource.d /usr/lib/ocf/resource.d
    mount -t overlay overlay -o lowerdir=${sbin}:/usr/sbin /usr/sbin
    ${command}
    crm_verify -VV --xml-file ${cib}`;
  const env = { PATH: `${tools.folder}:${BARE_PATH}`, CIB_file: cib, HOME: scope.folder, LC_ALL: 'C.UTF-8' };
  const options = { cwd: FOLDER, env, extendEnv: false, stdin: 'ignore', all: true };
  const { all } = await execa('unshare', ['--mount', '--net', 'sh', '-ec', script], options);
  // pcs does not look for nodes in a file, and says so.
  expect(all.replace(/Warning: Validation for node existence.*/g, '')).not.toMatch(/warning|error/i);
  return readFileSync(cib, 'utf8');
}

async function idleCluster() {
  // Without the installed feature set, pcs makes differences that cibadmin cannot apply.
  const [featureSet] = /crm_feature_set=".*?"/.exec((await execa('cibadmin', ['--empty'])).stdout);
  const names = ['node-a', 'node-b'];
  const each = (element, rest = '') => names.map((name, at) => `<${element} id="${at + 1}" uname="${name}" ${rest}/>`);
  const online = each('node_state', 'in_ccm="true" crmd="online" join="member" expected="member"');
  return firstCib(names, { 'stonith-enabled': 'true' })
    .replace('<cib ', `<cib ${featureSet} have-quorum="1" `)
    .replace('<nodes/>', `<nodes>${each('node').join('')}</nodes>`)
    .replace('<status/>', `<status>${online.join('')}</status>`);
}

/** The resources and constraints, without the ids and the order that each tool chooses for itself. */
function meaningOf(cib) {
  const isArray = (_name, _path, _isLeaf, isAttribute) => !isAttribute;
  const tree = new XMLParser({ ignoreAttributes: false, attributeNamePrefix: '', isArray }).parse(cib);
  const { resources, constraints } = tree.cib[0].configuration[0];
  return plain('', { resources, constraints });
}

function plain(tag, element) {
  const entries = Object.entries(element).flatMap(([name, value]) => {
    if (!Array.isArray(value)) return name !== 'id' || /^(primitive|group|clone)$/.test(tag) ? [[name, value]] : [];
    if (name.endsWith('_attributes')) {
      const pairs = value.flatMap((set) => set.nvpair ?? []).map((pair) => [pair.name, pair.value]);
      return pairs.length > 0 ? [[name, Object.fromEntries(pairs)]] : [];
    }
    const children = value.map((child) => plain(name, child));
    const key = (child) => JSON.stringify(child);
    return [[name, tag === 'group' ? children : children.sort((a, b) => key(a).localeCompare(key(b)))]];
  });
  return Object.fromEntries(entries.sort(([a], [b]) => a.localeCompare(b)));
}

function poolsIn(element) {
  if (typeof element !== 'object') return [];
  return element.provider === 'mmp' && element.type === 'pool' ? [element] : Object.values(element).flatMap(poolsIn);
}
