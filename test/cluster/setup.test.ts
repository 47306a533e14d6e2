// What `mmpctl pacemaker` prints, loaded by the real tools.
import { expect } from 'vitest';
import { Configuration } from '../../src/pacemaker/configuration.ts';
import { parsePoolParameters } from '../../src/settings/pool-parameters.ts';
import { loadAllForms } from '../support/cib-file.ts';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { primitive } from '../support/cluster.ts';
import { PRINTED, printedFile } from '../support/setups.ts';
import { testScope } from '../support/test-scope.ts';

for (const [name, { resources, survey }] of Object.entries(PRINTED)) {
  clusterTest(`the three forms for ${name} mean the same`, async () => {
    const scope = testScope();
    const xml = await loadAllForms(scope, (form) => printedFile(scope, name, form), { resources });
    const configuration = new Configuration(/<configuration>.*<\/configuration>/s.exec(xml)[0]);
    const pool = configuration.primitives.find(({ agent }) => agent === 'ocf:mmp:pool');
    const { devices } = parsePoolParameters(configuration.parameters(pool));
    expect(devices).toEqual(survey?.devices ?? ['/dev/disk/by-id/wwn-*']);
  });
}

const bed = useCluster({ disks: { labels: 4, files: 32, fresh: 32 } });

clusterTest(
  'a file system that the cluster serves, and one that is in use by hand, come under it unharmed',
  async () => {
    const cluster = bed();
    const [n1, n2] = cluster.nodes;
    await n1.sh('mkfs.ext4 -q /run/disks/files');
    const params = { device: '/run/disks/files', directory: '/run/home', fstype: 'ext4' };
    const served = [
      primitive('files', 'ocf:heartbeat:Filesystem', { params }),
      primitive('nfs', 'ocf:pacemaker:Dummy'),
    ];
    await cluster.add('constraints', '<rsc_location id="first" rsc="fence" node="n1" score="1"/>');
    await cluster.add('resources', `<group id="home">${served.join('')}</group>`);
    await cluster.waitUntilRunning('nfs', [n2]);
    await cluster.add('constraints', '<rsc_location id="second" rsc="home" node="n2" score="50"/>');
    await n2.sh('echo kept >/run/home/file; mmpctl create home /run/disks/labels=/run/disks/files');

    const refusal = await n2.run('mmpctl', ['pacemaker', 'home', '-d', '/run/disks/labels', '--format=crm'], {
      reject: false,
    });
    expect(refusal).toMatchObject({ exitCode: 1, stdout: '' });
    expect(refusal.stderr).toContain('Stop files, set device=/dev/mmp/home/0 on files');
    await n2.sh('mmpctl pacemaker home -d /run/disks/labels >/run/home.pcs; sh -e /run/home.pcs');

    await n1.sh(`mmpctl create tank /run/disks/fresh; mmpctl import tank -d /run/disks/fresh
    mkfs.ext4 -q /dev/mmp/tank/0; mkdir /run/tank; mount /dev/mmp/tank/0 /run/tank`);
    const holder = async () => JSON.parse((await n1.sh('mmpctl status tank --json')).stdout).pid;
    const pid = await holder();
    await n1.sh(
      'exec 3>/run/tank/open; mmpctl pacemaker tank >/run/tank.pcs; sh -e /run/tank.pcs; crm_resource --wait; echo on >&3',
    );
    await cluster.settle();

    const status = await cluster.status();
    const ids = ['home-mmp', 'files', 'nfs', 'tank-mmp', 'tank-fs'];
    expect(ids.map((id) => String(status.runningOn(id)))).toEqual(['n2', 'n2', 'n2', 'n1', 'n1']);
    expect(ids.flatMap((id) => status.failures(id))).toEqual([]);
    expect([await holder(), cluster.fencer.history]).toEqual([pid, []]);
    expect((await n2.sh('cat /run/home/file')).stdout).toBe('kept');
    for (const node of cluster.nodes) {
      const { findings, timeouts } = JSON.parse((await node.sh('mmpctl doctor --json')).stdout);
      // These nodes have no device-mapper and no udev, and have never been fenced.
      expect(findings.filter(({ check }) => !/^(weak-gate|no-udev-rules|fencing-untested)$/.test(check))).toEqual([]);
      expect(timeouts[0].timeouts).toContainEqual(expect.objectContaining({ name: 'corosync-token', ms: 1500 }));
    }
  },
);
