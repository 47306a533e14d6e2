// The set-ups of crm-examples/, and what `mmpctl pacemaker` prints for each kind of data.
import { readdirSync, writeFileSync } from 'node:fs';
import { packageFile } from '../../src/linux/paths.ts';
import { fitSetup } from '../../src/operations/setup/plan.ts';
import { Configuration } from '../../src/pacemaker/configuration.ts';
import { cibLines } from '../../src/pacemaker/setup/cib.ts';
import { crmLines } from '../../src/pacemaker/setup/crm.ts';
import { pcsLines } from '../../src/pacemaker/setup/pcs.ts';
import { DEFAULT_TUNABLES } from '../../src/settings/request.ts';
import { primitive } from './cluster/config.ts';

const files = readdirSync(packageFile('crm-examples')).filter((file) => !file.endsWith('.md'));
export const EXAMPLES = [...new Set(files.map((file) => file.replace(/\.\w+$/, '')))];
export const exampleFile = (name, form) => packageFile(`crm-examples/${name}.${form}`);

export const ZFS = { kind: 'zfs', pool: 'tank', hasWholeDisks: false };
export const LVM = { kind: 'lvm', group: { name: 'data', hasSystemId: true, isLocked: false, volumes: 1 } };
export const fileSystem = (type, uuid?) => ({ kind: 'file-system', type, uuid });

/** `contents` has what is on each member. `resources` and the other `sections` are what the cluster has already. */
export function planFor({ contents = [], config, survey, request, wishes = {}, resources = '', sections = '' }) {
  const { name = 'tank' } = config ?? {};
  const data = contents.map((content, at) => ({ path: `/dev/mmp/${name}/${at}`, content }));
  return fitSetup(
    {
      config: { name, intervalMs: 1667, ...config },
      devices: ['/dev/disk/by-id/wwn-*'],
      data,
      hasDeviceMapper: true,
      ...survey,
    },
    { ...DEFAULT_TUNABLES, pool: name, gate: 'auto', ...request },
    wishes,
    new Configuration(`<configuration><resources>${resources}</resources>${sections}</configuration>`),
  );
}

const stoppedZfs = { params: { pool: 'tank', importargs: '-d /dev/mmp/tank' }, meta: { 'target-role': 'Stopped' } };

export const NODES = '<nodes><node id="1" uname="node-a"/><node id="2" uname="node-b"/></nodes>';
const OPT_IN = `<crm_config><cluster_property_set id="set">
  <nvpair id="opt-in" name="symmetric-cluster" value="false"/></cluster_property_set></crm_config>`;

export const PRINTED = {
  'a cluster that runs nothing unasked': { contents: [ZFS], sections: OPT_IN + NODES },
  'ZFS and LVM': { contents: [ZFS, LVM] },
  GFS2: { contents: [fileSystem('gfs2')], config: { sharing: { owners: 2 } } },
  'names that need care': {
    contents: [fileSystem('xfs')],
    config: { name: '9:a.b' },
    survey: { devices: ['/srv/it\'s $HOME, <"e"> & co', '/srv/{a,b}'] },
    wishes: { failmode: 'wait', directory: '/srv/a b' },
  },
  'a resource that is there already': {
    contents: [ZFS],
    resources: `<group id="tank">${primitive('zpool', 'ocf:heartbeat:ZFS', stoppedZfs)}</group>`,
  },
};

export function printedFile(scope, name, form) {
  const path = scope.path('setup', `.${form}`);
  writeFileSync(path, `${{ pcs: pcsLines, crm: crmLines, xml: cibLines }[form](planFor(PRINTED[name])).join('\n')}\n`);
  return path;
}
