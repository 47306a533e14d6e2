// A whole machine with systemd. Its own disk lasts over crashes and reboots.
import { tool } from '../loop.ts';
import type { Scope } from '../scope.ts';
import { bootMachine, type Ending, type Machine, type Outcome, quote } from '../vm-machine.ts';
import type { Image } from './image.ts';
import { logInAs } from './iscsi.ts';
import type { Network, Port } from './network.ts';
import { hasNamespaces, requireIscsi } from './nvme.ts';
import { type Lun, type Target, targetAddressOn } from './target.ts';

/** What the nodes of a bed share. */
export interface Surroundings {
  readonly scope: Scope;
  readonly image: Image;
  /** Every node has it as /shared. */
  readonly folder: string;
  readonly lan: Network;
  readonly fabrics: Network[];
  readonly target: Target;
  readonly luns: string[];
}

export type Path = 0 | 1;
const ALL_PATHS: Path[] = [0, 1];
const WAIT_SECONDS = 300;
const KERNEL_OPTIONS = 'systemd.show_status=error net.ifnames=0 ipv6.disable=1 lsm=capability selinux=0 audit=0';

export const QUEUEING_CONF = '/etc/multipath/conf.d/queueing.conf';
export const queueingConf = (queue: boolean): string => `overrides {\n  no_path_retry ${queue ? 'queue' : 'fail'}\n}\n`;

export class SanNode {
  readonly name: string;
  /** Its port on the cluster's network. Set `isCut` to split the cluster. */
  readonly lan: Port;
  readonly #paths: Port[];
  readonly #disk: string;
  #machine: Machine | undefined;
  #state: 'off' | 'running' | 'paused' = 'off';

  constructor(
    number: number,
    private readonly surroundings: Surroundings,
  ) {
    this.name = `n${number}`;
    this.lan = surroundings.lan.addPort(number);
    this.#paths = surroundings.fabrics.map((fabric) => fabric.addPort(number));
    this.#disk = surroundings.scope.path(this.name, '.qcow2');
    tool('qemu-img', ['create', '-q', '-f', 'qcow2', '-F', 'raw', '-b', surroundings.image.root, this.#disk]);
  }

  /** A paused node is up too. */
  get isUp(): boolean {
    return this.#state !== 'off';
  }

  get isRunning(): boolean {
    return this.#state === 'running';
  }

  /** How the latest boot ends. */
  get ended(): Promise<Ending> {
    return this.#booted.ended;
  }

  /** The console of the latest boot, also after its end. */
  console(): string {
    return this.#booted.console();
  }

  /** Runs bash as root, and returns its output. Throws unless it exits 0. */
  sh(command: string): Promise<string> {
    return this.#booted.sh(command);
  }

  run(command: string): Promise<Outcome> {
    return this.#booted.run(command);
  }

  start(command: string): ReturnType<Machine['start']> {
    return this.#booted.start(command);
  }

  /** Waits until a shell condition holds. */
  async until(condition: string, seconds = WAIT_SECONDS): Promise<void> {
    await this.sh(`until { ${condition}; } >/dev/null; do
      ((SECONDS < ${seconds})) || { echo 'gave up waiting' >&2; exit 1; }; sleep 1; done`);
  }

  /** Resolves once systemd has started everything, and every LUN has the paths that are not cut. */
  async boot(): Promise<void> {
    if (this.isUp) throw new Error(`${this.name} is up already`);
    const { scope, image, folder } = this.surroundings;
    const machine = await bootMachine(scope, {
      ...image,
      name: this.name,
      memoryMiB: 1536,
      // Under emulation, a second processor costs more than it gives.
      cpus: 1,
      kernelOptions: `systemd.hostname=${this.name} ${KERNEL_OPTIONS}`,
      devices: [
        ...['-drive', `file=${this.#disk},id=root,if=none,cache=unsafe`, '-device', 'virtio-blk-pci,drive=root'],
        ...['-virtfs', `local,path=${folder},mount_tag=shared,security_model=none`],
      ],
      cables: [this.lan, ...this.#paths],
      path: '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin',
      folder: '/root',
    });
    this.#machine = machine;
    this.#state = 'running';
    void machine.ended.then(() => (this.#state = 'off'));
    await this.until('[[ $(systemctl is-system-running --wait) =~ running|degraded ]]');
    await this.#untilPathsAgree();
  }

  /** As a loss of power. */
  async kill(): Promise<void> {
    await this.#machine?.kill();
  }

  /** An orderly shutdown through systemd, and a new boot. */
  async reboot(): Promise<void> {
    await this.shutDown();
    await this.boot();
  }

  async shutDown(): Promise<void> {
    await this.run('systemctl --no-block start poweroff.target --job-mode=replace-irreversibly');
    const ending = await this.ended;
    if (ending !== 'poweroff') throw new Error(`${this.name} did not shut down (${ending}):\n${this.console()}`);
  }

  /** Stops the processor and the clocks. The sessions with the target stay. */
  async pause(): Promise<void> {
    await this.#booted.pause();
    this.#state = 'paused';
  }

  async resume(): Promise<void> {
    await this.#booted.resume();
    this.#state = 'running';
  }

  /** As a link that goes down: the node learns of it at once. Resolves when multipath has failed the paths. */
  async cutPaths(paths = ALL_PATHS): Promise<void> {
    this.#requireIscsi('cutPaths');
    this.silencePaths(paths);
    if (!this.isRunning) return;
    await this.sh(paths.map((path) => `ss --kill --tcp dst ${this.#portal(path)}`).join('\n'));
    await this.#untilPathsAgree();
  }

  /** The paths swallow commands, and only SCSI's time-outs tell the node. */
  silencePaths(paths = ALL_PATHS): void {
    this.#requireIscsi('silencePaths');
    for (const path of paths) this.#paths[path]!.isCut = true;
  }

  /** Shows each frame that the node sends to the target, or with undefined, none any more. */
  tapPaths(tap: Port['tap']): void {
    for (const path of this.#paths) path.tap = tap;
  }

  /** Resolves when multipath uses the paths again. */
  async restorePaths(paths = ALL_PATHS): Promise<void> {
    this.#requireIscsi('restorePaths');
    for (const path of paths) this.#paths[path]!.isCut = false;
    if (this.isRunning) await this.#untilPathsAgree();
  }

  /**
   * Ends the path's session and starts another, with new SCSI devices, from an initiator port that has no key.
   * The old port's keys stay on the target. Resolves when multipath uses the new devices.
   */
  async logInAnew(path: Path): Promise<void> {
    this.#requireIscsi('logInAnew');
    if (this.#paths[path]!.isCut) throw new Error(`${this.name} cannot log in on path ${path}, which is cut`);
    await this.sh(`iscsiadm --mode node --portal ${this.#portal(path)} --logout`);
    // Until multipath has let go of the old devices, they could be taken for the new ones.
    await this.#untilPathsAgree(this.#wholePaths - 1);
    await this.logInWithoutKey(path);
    await this.#untilPathsAgree();
  }

  /** Leaves the node with plain SCSI disks, on its first path alone. */
  async withoutMultipath(): Promise<void> {
    await this.sh(`systemctl mask --now multipathd.socket multipathd; multipath -F; multipath -W
      iscsiadm --mode node --logoutall all`);
    await this.logInWithoutKey(0);
  }

  /** For a path that has logged out. It waits for no device. */
  async logInWithoutKey(path: Path): Promise<void> {
    const initiator = await this.surroundings.target.admitAnew(this.name, path);
    await this.sh(logInAs(initiator, this.#portal(path), path));
  }

  /** The SCSI device behind a LUN's map on one path, such as /dev/sdb. */
  async pathDevice(lun: Lun, path: Path): Promise<string> {
    this.#requireIscsi('pathDevice');
    return this.sh(`realpath -e /dev/disk/by-path/ip-${this.#portal(path)}:*-lun-${lun.number}`);
  }

  /** Switches queue_if_no_path on every LUN. The setting lasts over a reboot. Switching it off fails what was queued. */
  async queueIfNoPath(queue: boolean): Promise<void> {
    this.#requireIscsi('queueIfNoPath');
    await this.sh(`echo ${quote(queueingConf(queue))} >${QUEUEING_CONF}; multipathd reconfigure`);
    await this.until(
      `[ $(dmsetup table --target multipath | grep -c queue_if_no_path) = ${queue ? this.surroundings.luns.length : 0} ]`,
    );
  }

  /** The end of the journal, for the report of a failed test. */
  async logs(): Promise<string> {
    if (!this.#machine) return `--- ${this.name} has not booted`;
    const command = 'timeout 60 journalctl -b -n 250 --no-hostname; tail -n 25 /var/log/mmp/*.log';
    const journal = this.isRunning ? (await this.run(command)).stdout : '';
    return `--- ${this.name} (${this.#state}): console\n${this.console().slice(-4000)}\n--- ${this.name}: logs\n${journal}`;
  }

  get #booted(): Machine {
    if (!this.#machine) throw new Error(`${this.name} has not booted`);
    return this.#machine;
  }

  #portal(path: Path): string {
    return targetAddressOn(this.surroundings.fabrics[path]!);
  }

  #requireIscsi(ability: string): void {
    requireIscsi(this.surroundings.target.transport, ability);
  }

  get #wholePaths(): number {
    return this.#paths.filter(({ isCut }) => !isCut).length;
  }

  async #untilPathsAgree(paths = this.#wholePaths): Promise<void> {
    const { luns, target } = this.surroundings;
    if (target.transport === 'nvme') return this.until(hasNamespaces(luns, paths));
    const wanted = paths * luns.length;
    const links = wanted > 0 ? luns.map((lun) => ` && [ -b /dev/mapper/${lun} ]`).join('') : '';
    await this.until(`[ $(dmsetup status --target multipath | grep -oE ':[0-9]+ A ' | wc -l) = ${wanted} ]${links}`);
  }
}
