// The examples of each failmode under Pacemaker, on a node that loses every path to its disks. And maintenance.
import { readFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import type { SanNode } from '../support/san/node.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const LONG = { tags: 'long' };
const FAILMODES = ['continue', 'wait', 'panic'];
const records = new Map();

const luns = Object.fromEntries(FAILMODES.map((pool) => [pool, 32]));
const bed = useBed({ luns, nodes: 2, pacemaker: true }, async (bed) => {
  const makings = FAILMODES.map(async (pool, index) => {
    records.set(pool, bed.records(`/srv/${pool}`));
    await bed.nodes[index % 2].sh(`mmpctl create ${pool} --interval 4000 /dev/mapper/${pool}
      mmpctl import ${pool} -d /dev/mapper/${pool}; mkfs.ext4 -q /dev/mmp/${pool}/0; mmpctl export ${pool}`);
  });
  await Promise.all(makings);
  await bed.nodes[0].sh('crm_attribute --type rsc_defaults --name resource-stickiness --update 1000');
  await bed.cluster.add('resources', ...FAILMODES.map(exampleGroup));
  const home = (pool) => `<rsc_location id="${pool}-home" rsc="${pool}" node="n1" score="100"/>`;
  await bed.cluster.add('constraints', ...FAILMODES.map(home));
});

/** The example for a failmode, stopped, with a pool of that name and the time-outs that emulation needs. */
function exampleGroup(pool) {
  const pair = (name, value) => `<nvpair id="${pool}-test-${name}" name="${name}" value="${value}"/>`;
  return /<group[^]*<\/group>/
    .exec(readFileSync(packageFile(`crm-examples/${pool}.xml`), 'utf8'))[0]
    .replace('/dev/disk/by-id/dm-name-tank*', '/dev/mapper/tank')
    .replaceAll('tank', pool)
    .replace(/timeout="\d+s"/g, 'timeout="150s"')
    .replace(/(fs-stop[^>]*)timeout="150s"/, '$1timeout="60s"')
    .replace(/name="monitor" interval="\w+"/g, 'name="monitor" interval="120s"')
    .replace('</instance_attributes>', `${pair('suspend_timeout', '5s')}$&`)
    .replace('>', `><meta_attributes id="${pool}-test">${pair('target-role', 'Stopped')}</meta_attributes>`);
}

const setRole = (pool, role) =>
  bed().cluster.anyNode.sh(`crm_resource --resource ${pool} --meta --set-parameter target-role -v ${role}`);
const statusOn = async (node, pool) => JSON.parse(await node.sh(`mmpctl status ${pool} --json`));

/** Starts the group on n1, with a writer that Pacemaker does not know. */
async function startWriting(pool) {
  const [n1] = bed().nodes;
  await bed().boot();
  await setRole(pool, 'Started');
  await bed().cluster.waitUntilRunning([`${pool}-fs`], n1);
  const writer = n1.start(records.get(pool).command());
  await records.get(pool).untilWriting(n1);
  return writer;
}

/** The group runs there, with every acknowledged record. It is then stopped, and its failures are forgotten. */
async function expectWholeOn(node: SanNode, pool) {
  await bed().cluster.waitUntilRunning([`${pool}-mmp`, `${pool}-fs`], node, { on: node });
  await records.get(pool).check(node);
  await setRole(pool, 'Stopped');
  await node.until(`[ ! -e /run/mmp/${pool} ]`);
  await node.sh(`crm_resource --cleanup --resource ${pool}`);
}

sanTest(
  'in maintenance, Pacemaker is restarted and killed, and the package upgraded, under a writer',
  LONG,
  async () => {
    const [n1] = bed().nodes;
    const writer = await startWriting('continue');
    const { pid, helperPid } = await statusOn(n1, 'continue');
    await n1.sh('crm_attribute --name maintenance-mode --update true');
    for (const command of ['systemctl restart pacemaker', 'dpkg --install /root/ocf-mmp.deb']) {
      await n1.sh(command);
      await records.get('continue').untilWriting(n1);
    }
    await bed().cluster.waitUntilOnline();
    // To the cluster, a Pacemaker that is killed is a node to be fenced.
    await n1.sh('crm_attribute --name stonith-enabled --update false');
    await n1.sh('systemctl kill --signal KILL pacemaker; sleep 2; systemctl start pacemaker');
    await bed().cluster.waitUntilOnline();
    await n1.sh(
      'crm_attribute --name maintenance-mode --update false; crm_attribute --name stonith-enabled --update true',
    );
    await bed().cluster.waitUntilRunning(['continue-mmp', 'continue-fs'], n1);

    // The writer ends at its first error, and nothing starts it again.
    await records.get('continue').untilWriting(n1);
    expect(await statusOn(n1, 'continue')).toMatchObject({ state: 'online', pid, helperPid, suspensions: 0 });
    expect(bed().fencer.history).toEqual([]);
    await writer.kill();
    await expectWholeOn(n1, 'continue');
  },
);

describe.each([false, true])('with queue_if_no_path %s', (queues) => {
  async function losePaths(pool) {
    const [n1] = bed().nodes;
    await startWriting(pool);
    await n1.queueIfNoPath(queues);
    const fencesBefore = bed().fencer.history.length;
    await n1.cutPaths();
    return () => bed().fencer.history.slice(fencesBefore);
  }

  sanTest('wait: the group blocks where it is, until the operator resumes it', LONG, async () => {
    const [n1, n2] = bed().nodes;
    const fences = await losePaths('wait');
    await bed().cluster.waitFor('it is blocked', (status) => status.instances('wait-mmp')[0].blocked === 'true');
    const position = queues ? 'stuck' : 'holding';
    expect(await statusOn(n1, 'wait')).toMatchObject({ state: 'faulted', gate: { position } });
    expect(await statusOn(n2, 'wait')).toMatchObject({ state: 'exported' });

    await n1.restorePaths();
    await n1.until('mmpctl clear wait');
    await n1.sh('crm_resource --cleanup --resource wait');
    await n1.until('! pidof record-writer');
    await expectWholeOn(n1, 'wait');
    expect(fences()).toEqual([]);
  });

  sanTest('continue: the group moves, past a fence if writes are queued', LONG, async () => {
    const [n1, n2] = bed().nodes;
    const fences = await losePaths('continue');
    await bed().cluster.waitUntilRunning(['continue-fs'], n2, { on: n2 });
    expect(fences()).toEqual(queues ? [{ by: 'n2', target: 'n1', lied: false }] : []);
    const before = await bed().luns.continue.landedFrom(n1);
    await n1.restorePaths();
    await expectWholeOn(n2, 'continue');
    expect(await bed().luns.continue.landedFrom(n1)).toBe(before);
  });

  sanTest('panic: the node crashes and is fenced, and the group moves', LONG, async () => {
    const [n1, n2] = bed().nodes;
    const fences = await losePaths('panic');
    expect(await n1.ended).toBe('panic');
    expect(n1.console()).toContain('mmp: panic for pool panic: suspended for more than');
    await n1.restorePaths();
    await expectWholeOn(n2, 'panic');
    expect(fences()).toEqual([{ by: 'n2', target: 'n1', lied: false }]);
  });
});
