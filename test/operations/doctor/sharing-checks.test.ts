import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { packageFile } from '../../../src/linux/paths.ts';
import { checkEviction, checkEvictors, evictorsIn } from '../../../src/operations/doctor/eviction-checks.ts';
import { checkPool } from '../../../src/operations/doctor/pool-checks.ts';
import { checkSharing } from '../../../src/operations/doctor/sharing-checks.ts';
import { checkUsers } from '../../../src/operations/doctor/user-checks.ts';
import { poolResources } from '../../../src/pacemaker/pool-resources.ts';
import { configurationOf, schedulerTest, viewOf } from '../../controller/views.ts';

/** What doctor finds in an example, on three nodes, with one text in it replaced and with these labels. */
async function findingsOf({ example = 'gfs2', edit = ['', ''], options, ...labels }) {
  const xml = readFileSync(packageFile(`crm-examples/${example}.xml`), 'utf8').replace(...edit);
  const [resources, constraints] = ['resources', 'constraints'].map((tag) => xml.split(RegExp(`</?${tag}>`))[1]);
  const configuration = configurationOf({ resources, constraints, options });
  const view = viewOf({ configuration, nodes: { n1: {}, n2: {}, n3: {} } });
  const [{ primitive, request }] = await poolResources(configuration, {});
  const config = { intervalMs: 1000, groups: [], sharing: { owners: 2 }, reservation: {}, ...labels };
  const facts = { primitive, request, config, gate: 'dm', memberPaths: [], besidePaths: [], gatedPaths: [] };
  const evictors = await evictorsIn(configuration, {});
  return [
    ...checkEvictors(configuration, evictors),
    ...checkEviction(facts, evictors),
    ...(await checkSharing(view, facts)),
    ...checkPool(configuration, facts),
    ...(await checkUsers(configuration, facts, {})),
  ].map(({ severity, check }) => `${severity} ${check}`);
}

const ANY_NUMBER = 'name="clone-max" value="2"';
const WATCHDOG = ['name="gate" value="dm"', 'name="watchdog" value="true"'];
const ban = '<constraints><rsc_location rsc="tank-clone" node="n3" score="-INFINITY"/>';

for (const [name, setUp, expected] of [
  ['the example for GFS2', {}, []],
  ['the example for md', { example: 'clustered-md' }, []],
  ['the example for live migration', { example: 'live-migration' }, []],
  ['more instances than places', { edit: [ANY_NUMBER, 'name="priority" value="0"'] }, ['error clone-max']],
  ['a ban instead of clone-max', { edit: [/name="clone-max"([^]*)<constraints>/, `name="priority"$1${ban}`] }, []],
  ['a clone of a pool for one owner', { sharing: undefined }, ['error clone-max']],
  [
    'a unique clone',
    { edit: [ANY_NUMBER, 'name="globally-unique" value="true"'], sharing: { owners: 3 } },
    ['error clone-unique'],
  ],
  ['no proof for fence_mmp', { reservation: undefined }, ['error no-eviction-proof']],
  ['no proof, but other fencing', { example: 'live-migration', reservation: undefined }, ['warning no-eviction-proof']],
  ['a watchdog', { edit: WATCHDOG, reservation: undefined, lastUnclean: { isGuarded: true } }, []],
  [
    'a crash before the watchdog',
    { edit: WATCHDOG, reservation: undefined, lastUnclean: {} },
    ['error no-eviction-proof'],
  ],
  ['no unfencing', { edit: ['name="provides"', 'name="note"'] }, ['error no-unfencing']],
  ['a map of names', { edit: ['name="pcmk_host_list"', 'name="pcmk_host_map"'] }, ['error bad-parameters']],
  ['a fence device for another pool', { edit: ['value="tank"', 'value="vault"'] }, ['error pool-not-fenced']],
  [
    'a fence device for each pool',
    {
      edit: [
        /<primitive[^>]*fence_mmp[^]*?<\/primitive>/,
        (it) => it + it.replaceAll(' id="', ' id="x').replace('value="tank"', 'value="vault"'),
      ],
    },
    ['error pool-not-fenced'],
  ],
  ['a cluster without a name', { options: { 'cluster-name': '' } }, ['error no-cluster-name']],
  [
    'a node that was evicted after a crash',
    { evicted: [{ node: 'n2', by: 'n1' }], sharing: { owners: 2, unclean: [{ node: 'n2', place: 1 }] } },
    ['warning node-evicted', 'warning place-unclean'],
  ],
]) {
  schedulerTest(name, async () => expect(await findingsOf(setUp)).toEqual(expected));
}
