// A cluster node: a set of namespaces with Corosync and Pacemaker in it.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { packageFile } from '../../../src/linux/paths.ts';
import { addressOf } from './config.ts';
import { NodeDisks } from './disks.ts';
import { BARE_PATH, type Tether, startTethered } from './tether.ts';

/** What the nodes of a cluster share. */
export interface Surroundings {
  readonly folder: string;
  readonly images: Record<string, string>;
  /** Runs `ip` in the namespace of the switch. */
  ip(...args: string[]): Promise<unknown>;
}

export class ClusterNode {
  readonly disks: NodeDisks;
  /** Kept over a reboot. Its `log` folder is the node's /var/log. */
  readonly home: string;
  private life?: { tether: Tether; initPid: number; port: string };
  private boots = 0;
  private powerChange: Promise<unknown> = Promise.resolve();

  constructor(
    readonly name: string,
    private readonly surroundings: Surroundings,
  ) {
    this.home = join(surroundings.folder, name);
    this.disks = new NodeDisks(this.home);
  }

  get isUp() {
    return this.life !== undefined;
  }

  /** Whether it has ended by itself. It counts as up until it is killed or fenced. */
  get hasCrashed() {
    return this.life?.tether.isRunning() === false;
  }

  /** Runs a command on the node. Takes execa's options, and like execa rejects on failure unless `reject: false`. */
  run(command: string, args: string[] = [], options = {}) {
    const enter = ['--target', String(this.alive().initPid), '--mount', '--uts', '--ipc', '--net', '--pid'];
    const env = { PATH: `${BARE_PATH}:${dirname(process.execPath)}`, HOME: '/run', LC_ALL: 'C.UTF-8', ...options.env };
    return execa('nsenter', [...enter, command, ...args], { timeout: 120_000, ...options, env, extendEnv: false });
  }

  sh(script: string, options = {}) {
    return this.run('bash', ['-e', '-o', 'pipefail', '-c', script], options);
  }

  /** Powers the node on. It joins the cluster a few seconds later. */
  boot() {
    return this.inTurn(async () => {
      if (this.life) return;
      await this.disks.attach(this.surroundings.images);
      const namespaces = ['--mount', '--uts', '--ipc', '--net', '--pid', '--fork'];
      const init = [
        packageFile('test/support/cluster/node-init.sh'),
        this.surroundings.folder,
        this.name,
        addressOf(this.name),
      ];
      const tether = await startTethered([...namespaces, ...init, packageFile('.')], join(this.home, 'console'));
      // The kernel removes the port of a former life in its own time.
      const port = `${this.name}-${++this.boots}`;
      this.life = { tether, initPid: Number(tether.greeting), port };
      const peer = ['peer', 'name', 'eth0', 'netns', tether.greeting];
      await this.surroundings.ip('link', 'add', port, 'master', 'switch', 'up', 'type', 'veth', ...peer);
      tether.send('plugged in');
    });
  }

  /** Cuts the power: nothing that the node has cached reaches a disk. Resolves to the `performance.now()` of its death. */
  kill(): Promise<number> {
    return this.inTurn(async () => {
      if (!this.life) return performance.now();
      const { tether, initPid } = this.life;
      await this.disks.lose();
      this.life = undefined;
      if (tether.isRunning()) process.kill(initPid, 'SIGKILL');
      const diedAtMs = performance.now();
      await tether.end();
      await this.disks.release();
      return diedAtMs;
    });
  }

  async reboot() {
    await this.kill();
    await this.boot();
  }

  /** Unplugs the node from the network. It keeps its disks, and can still fence. */
  async cut() {
    await this.surroundings.ip('link', 'set', this.alive().port, 'nomaster');
  }

  async heal() {
    await this.surroundings.ip('link', 'set', this.alive().port, 'master', 'switch');
  }

  async logs(lines = 60) {
    const tail = (path, wanted = /./) => {
      const all = existsSync(path) ? readFileSync(path, 'utf8').split('\n') : [];
      return all.filter((line) => wanted.test(line)).slice(-lines);
    };
    const productLogs = `find /run/mmp /var/log/mmp -type f -name '*log*' -exec tail -v -n ${lines} {} +`;
    return [
      `--- ${this.name}: console`,
      ...tail(join(this.home, 'console')).slice(-15),
      `--- ${this.name}: Pacemaker`,
      ...tail(join(this.home, 'log/pacemaker/pacemaker.log'), /(notice|warning|error|crit):/i),
      this.isUp ? (await this.sh(productLogs, { reject: false, timeout: 10_000 })).stdout : `--- ${this.name} is off`,
    ].join('\n');
  }

  private alive() {
    if (!this.life) throw new Error(`${this.name} is off`);
    return this.life;
  }

  // A test and the fencer may both reach for the power switch.
  private inTurn<T>(change: () => Promise<T>) {
    const result = this.powerChange.then(change, change);
    this.powerChange = result;
    return result;
  }
}
