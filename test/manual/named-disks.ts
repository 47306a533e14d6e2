// One guest whose disks have the manual's names, for pages that need no cluster.
//   const { nodeA, nodeB } = await bootWithDisks(scope, { luns: ['tank0'], plain: ['lock'] });
//   await typeIn('NAME', nodeA);
import { expect } from 'vitest';
import { makeImage } from '../support/loop.ts';
import { printed } from '../support/manual.ts';
import type { Scope } from '../support/scope.ts';
import { bootGuest } from '../support/vm.ts';

export type Shell = (command: string) => Promise<string>;

interface Disks {
  /** Multipath maps over the guest's own SCSI target, which has reservations. */
  readonly luns?: readonly string[];
  readonly plain?: readonly string[];
}

const DISK_MIB = 16;
const SECTORS = DISK_MIB * 2048;
const LIO = '/sys/kernel/config/target';
const PORT = `${LIO}/loopback/naa.5001405000000001/tpgt_1`;

export async function bootWithDisks(scope: Scope, { luns = [], plain = [] }: Disks) {
  const carved = [...luns.map((name) => `store-${name}`), ...plain];
  const images = [makeImage(scope, { sizeMiB: DISK_MIB * carved.length })];
  const guest = await bootGuest(scope, { name: 'node-a', images });
  await guest.sh(`ln -sf "$PWD/bin/mmpctl" /usr/local/bin
    ${carved.map((name, at) => `dmsetup create ${name} --table '0 ${SECTORS} linear /dev/vda ${at * SECTORS}'`).join('\n')}
    dmsetup mknodes`);
  if (luns.length > 0) await guest.sh(exportAsLuns(luns));
  const nodeA: Shell = (command) => guest.sh(`exec 2>&1; cd /root; ${command}`);
  const nodeB: Shell = (command) => nodeA(`export MMP_NODE_NAME=node-b MMP_RUN_DIR=/run/mmp-b; ${command}`);
  return { nodeA, nodeB };
}

function exportAsLuns(names: readonly string[]): string {
  const steps = names.map(
    (name, lun) => `store=${LIO}/core/iblock_0/${name}
      mkdir -p $store ${PORT}/lun/lun_${lun}
      echo udev_path=/dev/mapper/store-${name} >$store/control
      echo 1 >$store/enable
      echo a${lun} >$store/wwn/vpd_unit_serial
      ln -s $store ${PORT}/lun/lun_${lun}/store
      until path=$(cat /sys/class/scsi_disk/*:${lun}/device/block/*/dev 2>/dev/null); do sleep 0.2; done
      until dmsetup create ${name} --uuid mpath-${name} --table "0 ${SECTORS} multipath 0 0 1 1 round-robin 0 1 1 $path 1"
      do sleep 0.2; done`,
  );
  return `modprobe -a crc32c_generic sd_mod target_core_iblock tcm_loop dm-multipath dm-round-robin
    mount -t configfs config /sys/kernel/config
    mkdir -p /run/target/{pr,alua}
    echo /run/target >${LIO}/dbroot
    mkdir -p ${PORT}
    echo naa.5001405000000002 >${PORT}/nexus
    ${steps.join('\n')}
    dmsetup mknodes`;
}

/** Types a console block. Each command must print what the page shows, apart from numbers, ids and blanks. */
export async function expectAsPrinted(block: ReturnType<typeof printed>, sh: Shell): Promise<string> {
  const general = (text: string): string =>
    text
      .replace(/\b(0x)?[0-9a-f]{16}\b|\d+(\.\d+)?/g, 'N')
      .replace(/ +/g, ' ')
      .trim();
  const outputs = [];
  for (const { command, output } of block) {
    outputs.push(await sh(command));
    console.log(`@@ ${command}\n${outputs.at(-1)}`);
    expect.soft(general(outputs.at(-1)), command).toBe(general(output));
  }
  return outputs.join('\n');
}
