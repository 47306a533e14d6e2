// Whole machines on a SAN: systemd, udev, multipathd over iSCSI or NVMe over TCP, Pacemaker, OpenZFS and the installed package.
// docs/test-bed.md shows how to use it.
import { mkdirSync, readFileSync } from 'node:fs';
import { compiled } from '../build-cache.ts';
import { corosyncConf, firstCib } from '../cluster/config.ts';
import { Fencer } from '../cluster/fencer.ts';
import type { Scope } from '../scope.ts';
import { installedImage, openZfsModules, supportFile } from './image.ts';
import { addLogin, wwidOf } from './iscsi.ts';
import { Network } from './network.ts';
import { QUEUEING_CONF, queueingConf, SanNode } from './node.ts';
import { NVME_HOST_SET_UP, nvmeHostFiles, requireIscsi, type Transport } from './nvme.ts';
import { Pacemaker } from './pacemaker.ts';
import { Records } from './records.ts';
import { type Lun, Target, targetAddressOn } from './target.ts';

export interface BedOptions<Name extends string = string> {
  /** The LUNs and their sizes in MiB: `{ a: 64 }` is `bed.luns.a.device` on every node, with iSCSI /dev/mapper/a. */
  luns: Record<Name, number>;
  /** Default 'iscsi'. With 'nvme', each LUN is a namespace under the kernel's own multipath. */
  transport?: Transport;
  /** For NVMe: the target drops a node that is paused for longer. By default it never does. */
  keepAliveSeconds?: number;
  /** Default 1. They are n1, n2 and so on. */
  nodes?: number;
  /** Starts Corosync and Pacemaker at every boot, with a fence device. */
  pacemaker?: boolean;
  /** Cluster properties. */
  properties?: Record<string, string>;
  /** Loads OpenZFS and starts ZED at every boot. */
  zfs?: boolean;
  /** Default false. */
  queueIfNoPath?: boolean;
  /** Further files for every node, by their paths. Those in a folder named bin or sbin are executable. */
  files?: Record<string, string | Buffer>;
}

// Pacemaker takes an emulated node for overloaded, and would run its actions one at a time.
const PROPERTIES = {
  'dc-deadtime': '10s',
  'load-threshold': '10000%',
  'node-action-limit': '4',
  'stonith-timeout': '180s',
};
// Long enough that a starved node stays a member.
const TOKEN_MS = 15_000;
// A node that has not met its peer within dc-deadtime elects itself, and may fence the peer as unseen when quorum comes.
const AFTER_QUORUM = `[Service]
ExecStartPre=-/usr/bin/timeout 90 sh -c 'until corosync-quorumtool -s >/dev/null; do sleep 1; done'
TimeoutStartSec=300
`;

export class Bed<Name extends string = string> {
  readonly cluster: Pacemaker;
  readonly fencer: Fencer;

  /** Makes the bed and starts its target. The nodes are off until `boot`. */
  static async create<Name extends string>(scope: Scope, options: BedOptions<Name>): Promise<Bed<Name>> {
    const { transport = 'iscsi' } = options;
    if (options.queueIfNoPath) requireIscsi(transport, 'queueIfNoPath');
    const names = Array.from({ length: options.nodes ?? 1 }, (_, index) => `n${index + 1}`);
    const [lan, fabrics] = [new Network(0), [new Network(1), new Network(2)]];
    const folder = scope.path('shared');
    mkdirSync(`${folder}/fence`, { recursive: true });
    const addresses = fabrics.map(targetAddressOn);
    const installing = installedImage(scope, filesOf(names, addresses, options), setUpScript(addresses, options));
    const starting = Target.start(scope, transport, options.luns, fabrics, names);
    // If one fails, the other must not go on making things after the scope has been cleared.
    await Promise.allSettled([installing, starting]);
    const surroundings = {
      scope,
      image: await installing,
      folder,
      lan,
      fabrics,
      target: await starting,
      luns: Object.keys(options.luns),
    };
    const nodes = names.map((_, index) => new SanNode(index + 1, surroundings));
    const bed = new Bed<Name>(folder, surroundings.target, nodes, options);
    scope.defer(() => bed.fencer.stop());
    return bed;
  }

  private constructor(
    /** Every node has it as /shared. */
    readonly folder: string,
    readonly target: Target,
    readonly nodes: SanNode[],
    private readonly options: BedOptions<Name>,
  ) {
    this.cluster = new Pacemaker(nodes);
    this.fencer = new Fencer(`${folder}/fence`, nodes);
  }

  get luns(): Record<Name, Lun> {
    return this.target.luns;
  }

  /** Boots the nodes that are off, side by side, and waits for the cluster if there is one. */
  async boot(): Promise<void> {
    await Promise.all(this.nodes.filter(({ isUp }) => !isUp).map((node) => node.boot()));
    if (this.options.pacemaker) await this.cluster.waitUntilOnline();
  }

  /** For the file system that the nodes mount at `folder`. */
  records(folder: string): Records {
    return new Records(this.folder, folder);
  }

  async logs(): Promise<string> {
    const views = this.nodes.map(async (node) => {
      const view = this.options.pacemaker && node.isRunning && (await node.run('timeout 60 crm_mon -1Arf'));
      return `${await node.logs()}\n${view ? view.stdout : ''}`;
    });
    const target = `--- target: console\n${this.target.guest.console().slice(-2000)}`;
    return [...(await Promise.all(views)), target, `--- fencing: ${JSON.stringify(this.fencer.history)}`].join('\n');
  }
}

function filesOf(nodes: string[], addresses: string[], options: BedOptions): Record<string, string | Buffer> {
  const aliases = Object.keys(options.luns).map((lun) => `multipath {\nwwid ${wwidOf(lun)}\nalias ${lun}\n}\n`);
  const corosync = corosyncConf(nodes, false)
    .replace('version: 2', `$&\ntoken: ${TOKEN_MS}\nconsensus: ${TOKEN_MS * 1.2}`)
    // At a real-time priority, Corosync would take all of a slow processor.
    .replace('move_to_root_cgroup: no', '$&\nsched_rr: no\npriority: -10')
    .replace('to_stderr: yes\nto_syslog: no', 'to_syslog: yes');
  // Every tool would convert an older schema at each call, which takes five times as long as the rest of its work.
  const cib = firstCib(nodes, { ...PROPERTIES, ...options.properties }).replace('pacemaker-3.0', 'pacemaker-4.0');
  return {
    '/etc/multipath/conf.d/aliases.conf': `multipaths {\n${aliases.join('')}}\n`,
    [QUEUEING_CONF]: queueingConf(options.queueIfNoPath ?? false),
    '/etc/corosync/corosync.conf': corosync,
    '/var/lib/pacemaker/cib/cib.xml': cib,
    '/etc/systemd/system/pacemaker.service.d/quorum.conf': AFTER_QUORUM,
    // The fence agent leaves its requests there.
    '/etc/tmpfiles.d/fence.conf': 'L /run/cluster - - - - /shared/fence\n',
    '/usr/sbin/fence_test': supportFile('cluster/fence_test'),
    '/usr/lib/ocf/resource.d/test/writer': supportFile('san/writer-agent'),
    '/usr/bin/record-writer': readFileSync(compiled('san/record-writer', ['-static'])),
    ...(options.zfs && { ...openZfsModules(), '/etc/modules-load.d/zfs.conf': 'zfs\n' }),
    ...(options.transport === 'nvme' && nvmeHostFiles(addresses, options.keepAliveSeconds)),
    ...options.files,
  };
}

function setUpScript(addresses: string[], { transport, pacemaker, zfs }: BedOptions): string {
  return [
    ...(transport === 'nvme' ? NVME_HOST_SET_UP : addresses.map((address, path) => addLogin(address, path))),
    'chown hacluster:haclient /var/lib/pacemaker/cib/cib.xml',
    ...(pacemaker ? ['systemctl enable corosync pacemaker'] : []),
    ...(zfs ? ['depmod $(ls /usr/lib/modules)', 'systemctl add-wants multi-user.target zfs-zed.service'] : []),
  ].join('\n');
}
