// Real Corosync and Pacemaker nodes on one machine, for tests and benchmarks. Needs root.
//
// The nodes are n1, n2 and so on. Each has its own processes, network, /run, /dev/mmp and loop devices. The checkout's
// agents (ocf:mmp:*), mmpctl and the fence agent appear through mounts that only the nodes see.
import { chmodSync, mkdirSync, mkdtempSync, realpathSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { packageFile } from '../../src/linux/paths.ts';
import { corosyncConf, firstCib } from './cluster/config.ts';
import { Fencer } from './cluster/fencer.ts';
import { ClusterNode } from './cluster/node.ts';
import { ClusterStatus, pollStatus } from './cluster/status.ts';
import { type Tether, startTethered } from './cluster/tether.ts';

export { CLUSTER_NAME, primitive } from './cluster/config.ts';
export { DISK_FOLDER } from './cluster/disks.ts';

export interface ClusterOptions {
  /** Default 2. */
  nodes?: number;
  /** Shared disks and their sizes in MiB: `{ a: 64 }` is /run/disks/a on every node. */
  disks?: Record<string, number>;
  /** `default` leaves the timings of Corosync and Pacemaker alone, and takes 20 s longer to start. */
  timings?: 'quick' | 'default';
  /** Cluster properties. */
  properties?: Record<string, string>;
}

interface WaitOptions {
  /** Whose view counts, for a cluster that is split. Default: the first node that is up. */
  on?: ClusterNode;
  timeoutMs?: number;
}

// Every node sees the load of the whole machine, and would run its actions one at a time.
const QUICK_PROPERTIES = { 'dc-deadtime': '2s', 'load-threshold': '10000%' };

export class Cluster {
  readonly nodes: ClusterNode[];
  readonly fencer: Fencer;
  /** The image file behind each disk. */
  readonly images: Record<string, string> = {};

  /** Resolves once every node is online. */
  static async start(options: ClusterOptions = {}) {
    const folder = realpathSync(mkdtempSync(join(tmpdir(), 'mmp-cluster-')));
    writeFileSync(join(folder, 'running'), '');
    const keeper = packageFile('test/support/cluster/keeper.sh');
    const cluster = new Cluster(folder, await startTethered(['--net', keeper, folder], join(folder, 'log')), options);
    try {
      await Promise.all(cluster.nodes.map((node) => node.boot()));
      await cluster.waitUntilOnline();
      return cluster;
    } catch (error) {
      console.error(await cluster.logs());
      await cluster.stop();
      throw error;
    }
  }

  private constructor(
    /** Has the same path on every node, and is removed with the cluster. */
    readonly folder: string,
    private readonly keeper: Tether,
    options: ClusterOptions,
  ) {
    const names = Array.from({ length: options.nodes ?? 2 }, (_, index) => `n${index + 1}`);
    this.furnish(names, options);
    const ip = (...args) => execa('nsenter', ['--target', String(keeper.pid), '--net', 'ip', ...args]);
    this.nodes = names.map((name) => new ClusterNode(name, { folder, images: this.images, ip }));
    this.fencer = new Fencer(join(folder, 'fence'), this.nodes);
  }

  node(name: string) {
    return this.nodes.find((node) => node.name === name);
  }

  /** The first node that is up. */
  get anyNode() {
    const node = this.nodes.find(({ isUp, hasCrashed }) => isUp && !hasCrashed);
    if (!node) throw new Error('every node is off');
    return node;
  }

  /** Adds XML, such as that of `primitive()`, to a section of the configuration. */
  async add(section: 'resources' | 'constraints', ...elements: string[]) {
    const input = `<${section}>${elements.join('')}</${section}>`;
    await this.anyNode.run('cibadmin', ['--modify', '--scope', section, '--xml-pipe'], { input });
  }

  async status(on = this.anyNode) {
    return new ClusterStatus((await on.run('crm_mon', ['--output-as=xml', '--inactive'], { timeout: 20_000 })).stdout);
  }

  /** Polls crm_mon until `condition` gives something truthy, and returns that. A condition that throws is tried again. */
  async waitFor<T>(what: string, condition: (status: ClusterStatus) => T, options: WaitOptions = {}) {
    const pace = { timeoutMs: options.timeoutMs ?? 120_000, pauseMs: 200 };
    return pollStatus(what, () => this.status(options.on), condition, pace);
  }

  /** Waits until a resource runs on exactly these nodes. */
  async waitUntilRunning(id: string, nodes: ClusterNode[], options: WaitOptions = {}) {
    const names = String(nodes.map(({ name }) => name).sort());
    await this.waitFor(`${id} runs on [${names}]`, (status) => String(status.runningOn(id)) === names, options);
  }

  /** Waits until the nodes that are up all see each other. */
  async waitUntilOnline() {
    const up = this.nodes.filter(({ isUp }) => isUp);
    const allSeen = (status) => status.coordinator && up.every(({ name }) => status.online.includes(name));
    for (const on of up) await this.waitFor(`${on.name} sees the other nodes`, allSeen, { on });
  }

  /** Waits until Pacemaker has nothing left to do. */
  async settle(on = this.anyNode) {
    const isIdle = async ({ coordinator }) => {
      // It would spin for ever if the coordinator were fenced meanwhile.
      const { all } = await on.run('timeout', ['--signal=KILL', '20', 'crmadmin', '--status', coordinator], {
        all: true,
      });
      if (!all.includes('S_IDLE')) return false;
      // The coordinator is also idle in the moment before it hears of a change.
      const { stdout } = await on.run('crm_simulate', ['--live-check', '--run', '--output-as=xml']);
      return !/<(rsc|node)_action (?![^>]*blocked="true")/.test(stdout);
    };
    await this.waitFor('the cluster is idle', isIdle, { on });
  }

  async logs() {
    const views = this.nodes.map(async (node) => {
      const view = node.isUp && (await node.run('crm_mon', ['-1Arf'], { reject: false, all: true, timeout: 10_000 }));
      return `${await node.logs()}\n--- ${node.name}: crm_mon\n${view ? view.all : ''}`;
    });
    return [...(await Promise.all(views)), `--- fencing: ${JSON.stringify(this.fencer.history)}`].join('\n');
  }

  /** Removes everything. The keeper does the same if the process ends without calling this. */
  async stop() {
    await Promise.allSettled([this.fencer.stop(), ...this.nodes.map((node) => node.kill())]);
    await this.keeper.end();
  }

  private furnish(names: string[], { disks = {}, timings = 'quick', properties }: ClusterOptions) {
    const path = (relative) => join(this.folder, relative);
    const quick = timings === 'quick';
    chmodSync(this.folder, 0o755);
    for (const folder of ['etc', 'fence', 'images', 'resource.d', 'sbin', ...names]) mkdirSync(path(folder));
    writeFileSync(path('etc/corosync.conf'), corosyncConf(names, quick));
    writeFileSync(path('cib.xml'), firstCib(names, { ...(quick && QUICK_PROPERTIES), ...properties }));
    symlinkSync('/run/product/ocf', path('resource.d/mmp'));
    symlinkSync('/run/product/bin/mmpctl', path('sbin/mmpctl'));
    symlinkSync('/run/product/bin/fence_mmp', path('sbin/fence_mmp'));
    symlinkSync('/run/product/test/support/cluster/fence_test', path('sbin/fence_test'));
    for (const [name, sizeMiB] of Object.entries(disks)) {
      this.images[name] = path(`images/${name}`);
      writeFileSync(this.images[name], '');
      truncateSync(this.images[name], sizeMiB * 2 ** 20);
    }
  }
}
