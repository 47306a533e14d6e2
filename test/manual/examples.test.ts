// Types the examples of `mmpctl help COMMAND`, each in the situation that it is meant for.
import { afterAll, beforeAll, expect } from 'vitest';
import { EXAMPLES } from '../../src/cli/examples.ts';
import { attachLoop } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { zfsImage } from '../support/zfs-fixtures.ts';
import { blankDisks, canRun, machineWith, NEEDS, type Shell } from './named-disks.ts';

/** test/cli/examples.test.ts only parses these. They need a cluster, or a LUN with two paths. */
const NEEDS_MORE = ['doctor'];
const DISKS = ['tank0', 'tank1', 'tank2', 'tank3', 'tank9', 'snap0', 'home', 'home-labels', 'lock'];

const test = testIf(NEEDS);
const scope = new Scope();
const typed = new Set<string>();
let nodeA: Shell;
let nodeB: Shell;

beforeAll(async () => {
  if (!canRun) return;
  const disks = blankDisks(scope, DISKS);
  for (const leg of [1, 2]) {
    const { path, partition } = attachLoop(scope, zfsImage(scope, `tank-m${leg}`), { directIo: false });
    const name = `/dev/disk/by-id/wwn-0x${leg}`;
    Object.assign(disks, { [name]: path, [`${name}-part1`]: partition(1), [`${name}-part9`]: partition(9) });
  }
  ({ nodeA, nodeB } = await machineWith(scope, disks));
});
afterAll(() => scope.dispose());

function example(name: string, index = 0, node = nodeA): Promise<string> {
  const [, line] = EXAMPLES[name][index];
  typed.add(line);
  return node(line);
}

const status = async (pool = 'tank') => JSON.parse(await nodeA(`mmpctl status ${pool} --json`));
/** Such as `tank0 online`. */
const members = async (): Promise<string[]> =>
  (await status()).devices.map(({ path, state }) => `${path.replace('/dev/mapper/', '')} ${state}`);

test('make a pool, import it and look at it', async () => {
  await example('create');
  await example('import', 1);
  expect((await status()).state).toBe('read-only');
  await nodeA('mmpctl export tank');
  await example('import');
  expect(await example('status')).toContain('state: online');
  expect(await example('check')).toBe('tank is still ours');
  expect(await example('clear')).toBe('');
  expect(await example('list')).toMatch(/^tank .* online +node-a/m);
  expect(await example('list', 1, nodeB)).toMatch(/^tank .* in-use +node-a/m);
  expect(await example('get')).toMatch(/^tank +interval +1667/m);
  expect(await example('get', 1)).toBe('node-a');
  expect(await example('inspect', 0, nodeB)).toMatch(/tank0 .* active +node-a/);
  expect(await example('reservations')).toContain('pool: tank, with reservation=off');
  expect(await example('watch', 0, nodeB)).toContain('in use by node-a');
  expect((await example('iostat')).match(/^tank: online/gm)).toHaveLength(3);
  expect(await example('history')).toMatch(/ UTC {2}info /);
  await nodeA('mkdir -p /var/lib/prometheus/node-exporter');
  await example('metrics');
  expect(await nodeA('cat /var/lib/prometheus/node-exporter/mmp.prom')).toContain('state="online"} 1');
});

test('change its disks', async () => {
  await example('attach');
  await example('offline');
  expect(await members()).toEqual(['tank0 online', 'tank1 offline']);
  await example('online');
  expect((await status()).devices[1]).toMatchObject({ state: 'online', needsResync: 'absence' });
  await example('resynced');
  expect((await status()).devices[1]).not.toHaveProperty('needsResync');
  await example('online', 1);
  await example('reopen');
  await example('add');
  expect(await members()).toEqual(['tank0 online', 'tank1 online', 'tank2 online', 'tank3 online']);
  await example('remove');
  await example('detach');
  expect(await members()).toEqual(['tank0 online']);

  await nodeA('mmpctl attach tank /dev/mapper/tank0 /dev/mapper/tank1');
  await example('split');
  expect(await nodeA('mmpctl list -H -o name,state -d /dev/mapper/tank1')).toBe('copy\texported');
  await example('labelclear');
  expect(await nodeA('mmpctl inspect /dev/mapper/tank1')).toMatch(/tank1 +blank/);

  await nodeA('mmpctl attach tank /dev/mapper/tank0 /dev/mapper/tank1');
  await example('replace');
  await example('add', 1);
  expect(await members()).toEqual(['tank0 online', 'tank2 online', 'tank9 online']);
});

test('evict a node, set a property, and end the pool', async () => {
  expect(await example('evict')).toContain('node-b is evicted from tank');
  await example('readmit');
  await example('set');
  expect(await nodeA('mmpctl get -H -o value evicted,interval tank')).toBe('none\n5000');
  await example('export');
  expect((await status()).state).toBe('exported');
  expect(await example('reservations', 1)).toContain('No key was removed.');
  await example('destroy');
  expect(await nodeA('mmpctl inspect /dev/mapper/tank0')).toContain('tank (destroyed)');
});

test('make other kinds of pool', async () => {
  await example('create', 1);
  expect(await nodeA("mmpctl get -H -o value members tank -d '/dev/mapper/tank[019]'")).toBe('3');
  await nodeA('mkfs.ext4 -q /dev/mapper/home');
  await example('create', 2);
  expect(await nodeA('mmpctl list -H -o name -d /dev/mapper/home-labels')).toBe('home');

  await nodeA('mmpctl create tank /dev/mapper/lock; dd if=/dev/mapper/lock of=/dev/mapper/snap0 bs=1M conv=fsync');
  await example('reguid');
  expect(await nodeA('mmpctl list -H -o name -d /dev/mapper/snap0')).toBe('clone');

  expect(await example('adopt')).toContain('Nothing was written.');
  expect(await example('adopt', 1)).toContain('tank is adopted.');
});

test('print the cluster configuration of the adopted pool', async () => {
  expect(await example('pacemaker')).toMatch(/ocf:mmp:pool[^]*ocf:heartbeat:ZFS/);
});

test('run a script, and install the agents', async () => {
  await nodeA(`mmpctl create backup --force /dev/mapper/lock
    printf '#!/bin/sh\\necho "has $MMP_POOL"\\n' >nightly.sh; chmod +x nightly.sh`);
  expect(await example('run')).toBe('has backup');
  expect(await example('install-agents')).toContain('installed ocf:mmp:pool in /usr/lib/ocf/resource.d/mmp');
});

test('no example is left untyped', () => {
  const wanted = Object.entries(EXAMPLES).flatMap(([name, examples]) => (NEEDS_MORE.includes(name) ? [] : examples));
  expect(wanted.map(([, line]) => line).filter((line) => !typed.has(line))).toEqual([]);
});
