// The storage array: a small guest that exports images through Linux's own iSCSI or NVMe target, on each fabric.
import { makeImage } from '../loop.ts';
import type { Scope } from '../scope.ts';
import { bootGuest, type Guest } from '../vm.ts';
import { kernelOf } from './image.ts';
import { acknowledgedSectors, admit, clearKeys, exportLuns, initiatorOf, READ_COMPLETIONS } from './iscsi.ts';
import { backportsLayer, packagesLayer } from './layers.ts';
import type { Network } from './network.ts';
import { exportNamespaces, namespaceOf, requireIscsi, type Transport } from './nvme.ts';

const TARGET_HOST = 254;

export const targetAddressOn = (fabric: Network): string => fabric.addressOf(TARGET_HOST);

export interface Lun {
  readonly number: number;
  /** On every node: its multipath map, or with NVMe a link to its namespace. */
  readonly device: string;
  /** The file that holds it on this machine. */
  readonly image: string;
  /** The disk behind the target: `hang`, `ok`, `failWrites`, `delay` and the rest of faulty-disk.ts. */
  readonly disk: Guest['disks'][number];
  /** How many sectors have reached the image, from any node, between two byte offsets. */
  landed(fromByte?: number, toByte?: number): Promise<number>;
  /** How many sectors the target has written and acknowledged for one node. An aborted command is not counted. */
  landedFrom(node: { name: string }): Promise<number>;
}

export class Target {
  readonly luns: Record<string, Lun> = {};
  #newNames = 0;

  static async start(
    scope: Scope,
    transport: Transport,
    sizesMiB: Record<string, number>,
    fabrics: Network[],
    nodes: string[],
  ) {
    // Linux's NVMe target has reservations from 6.13.
    const kernelFolder = transport === 'nvme' ? kernelOf(backportsLayer()) : undefined;
    const images = Object.values(sizesMiB).map((sizeMiB) => ({ image: makeImage(scope, { sizeMiB }), flushes: false }));
    const cables = fabrics.map((fabric) => fabric.addPort(TARGET_HOST));
    const guest = await bootGuest(scope, { name: 'target', images, memoryMiB: 512, cables, kernelFolder });
    const names = Object.keys(sizesMiB);
    const disks = Object.fromEntries(names.map((name, index) => [name, `/dev/vd${String.fromCharCode(97 + index)}`]));
    const addresses = fabrics.map(targetAddressOn);
    await guest.sh(['modprobe virtio_net', ...addresses.map(bringUp)].join('\n'));
    await guest.sh(transport === 'nvme' ? exportNamespaces(disks, addresses) : exportLuns(disks, addresses, nodes));
    return new Target(guest, transport, names);
  }

  private constructor(
    /** For changes to the target itself, through configfs. */
    readonly guest: Guest,
    readonly transport: Transport,
    names: string[],
  ) {
    for (const [number, name] of names.entries()) {
      const disk = guest.disks[number]!;
      this.luns[name] = {
        number,
        device: transport === 'nvme' ? namespaceOf(name) : `/dev/mapper/${name}`,
        image: disk.image,
        disk,
        landed: disk.writtenSectors,
        landedFrom: async (node) => {
          requireIscsi(transport, 'landedFrom');
          return acknowledgedSectors(await guest.sh(READ_COMPLETIONS), node.name, number);
        },
      };
    }
  }

  /** The target goes on accepting commands, and carries out none until `unstall`. */
  async stall(): Promise<void> {
    await Promise.all(this.guest.disks.map((disk) => disk.hang()));
  }

  async unstall(): Promise<void> {
    await Promise.all(this.guest.disks.map((disk) => disk.ok()));
  }

  /** Every LUN loses its keys and its reservation, as in a restart without persistence. The sessions stay. */
  async forgetKeys(): Promise<void> {
    requireIscsi(this.transport, 'forgetKeys');
    await this.guest.sh(clearKeys(Object.keys(this.luns), `${packagesLayer()}/root`));
  }

  /** Returns an initiator name that has never had a key, under which `node` may log in on `path`. */
  async admitAnew(node: string, path: number): Promise<string> {
    const initiator = `${initiatorOf(node)}.${++this.#newNames}`;
    await this.guest.sh(admit(initiator, path));
    return initiator;
  }
}

function bringUp(address: string, card: number): string {
  return `ip address add ${address}/24 dev eth${card}; ip link set eth${card} mtu 9000 up`;
}
