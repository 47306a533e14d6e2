// The LUNs on Linux's own iSCSI target, LIO: the scripts that the target and the nodes run.
//
// LIO lets a session write if any session of the same initiator name in the same portal group has a key, whatever its
// ISID. For each path to need a key of its own, as on an array, each fabric is a portal group, and each new session
// gets a new name.
import { createHash } from 'node:crypto';

const TARGET_NAME = 'iqn.2000-01.test.san:target';

const LIO = '/sys/kernel/config/target';
const COMPLETIONS = '/sys/kernel/tracing/events/target/target_cmd_complete';
// WRITE with 6, 10, 12 and 16 bytes.
const WRITE_OPCODES = [0x0a, 0x2a, 0xaa, 0x8a];

/** image/system.sh gives the nodes these names. */
export const initiatorOf = (node: string): string => `iqn.2000-01.test.san:${node}`;

const serialOf = (lun: string): string => createHash('sha256').update(lun).digest('hex').slice(0, 25);

/** The target makes it from its vendor's prefix and the serial number. */
export const wwidOf = (lun: string): string => `36001405${serialOf(lun)}`;

const groupOf = (path: number): string => `${LIO}/iscsi/${TARGET_NAME}/tpgt_${path + 1}`;
const storeOf = (lun: string): string => `${LIO}/core/iblock_0/${lun}`;

// Linux registers reservation keys as persistent, which the target refuses unless it can write to its dbroot.
const START = `modprobe -a crc32c_generic target_core_iblock iscsi_target_mod
  mount -t configfs config /sys/kernel/config
  mount -t tracefs trace /sys/kernel/tracing
  mkdir -p /run/target/{pr,alua}
  echo /run/target >${LIO}/dbroot
  echo 'hist:keys=initiator,unpacked_lun:vals=data_length if scsi_status == 0 && (${WRITE_OPCODES.map(
    (opcode) => `opcode == ${opcode}`,
  ).join(' || ')})' >${COMPLETIONS}/trigger`;

/** `disks` are the target's block devices, by the names of their LUNs. */
export function exportLuns(disks: Record<string, string>, addresses: string[], nodes: string[]): string {
  const luns = Object.keys(disks);
  const stores = luns.map(
    (lun) => `mkdir -p ${storeOf(lun)}
      echo udev_path=${disks[lun]} >${storeOf(lun)}/control
      echo 1 >${storeOf(lun)}/enable
      echo ${serialOf(lun)} >${storeOf(lun)}/wwn/vpd_unit_serial`,
  );
  const groups = addresses.map(
    (address, path) => `mkdir -p ${groupOf(path)}/np/${address}:3260
      echo 0 >${groupOf(path)}/attrib/authentication
      ${addLuns(groupOf(path), luns)}
      ${nodes.map((node) => admit(initiatorOf(node), path)).join('\n')}
      echo 1 >${groupOf(path)}/enable`,
  );
  return [START, ...stores, ...groups].join('\n');
}

function addLuns(group: string, luns: string[]): string {
  const folderOf = (number: number): string => `${group}/lun/lun_${number}`;
  return luns
    .map((lun, number) => `mkdir ${folderOf(number)}; ln -s ${storeOf(lun)} ${folderOf(number)}/store`)
    .join('\n');
}

// A paused node answers no ping, and has to keep its sessions.
export function admit(initiator: string, path: number): string {
  const acl = `${groupOf(path)}/acls/${initiator}`;
  return `mkdir ${acl}
    echo 0 >${acl}/attrib/nopin_timeout
    for lun in ${groupOf(path)}/lun/*; do
      mkdir ${acl}/\${lun##*/}
      ln -s $lun ${acl}/\${lun##*/}/lun
    done`;
}

/**
 * Registers and clears through an initiator inside the target, with the sg_persist in the nodes' `root`.
 * That initiator has no disk driver, so it reads nothing from a LUN.
 */
export function clearKeys(luns: string[], root: string): string {
  const group = `${LIO}/loopback/naa.5001405000000001/tpgt_1`;
  return `if [ ! -d ${group} ]; then
      modprobe -a sg tcm_loop
      mkdir -p ${group}
      echo naa.5001405000000002 >${group}/nexus
      ${addLuns(group, luns)}
      mount --bind /dev ${root}/dev
    fi
    persist() { chroot ${root} sg_persist --no-inquiry "$@"; }
    for device in /dev/sg{0..${luns.length - 1}}; do
      # Each unit attention fails one command.
      for try in 1 2 3 4; do persist --in --read-keys $device && break; done
      persist --out --register-ignore --param-sark=1 $device
      persist --out --clear --param-rk=1 $device
    done`;
}

/** For a node: the record by which it logs in on a path at every boot. */
export function addLogin(address: string, path: number, iface = 'default'): string {
  const record = `iscsiadm --mode node --targetname ${TARGET_NAME} --portal ${address}:3260,${path + 1} --interface ${iface}`;
  // Without pings, a session fails only when a test breaks it, however starved the guests are.
  return `${record} --op new
    ${record} --op update --name node.startup --value automatic \\
      --name 'node.conn[0].timeo.noop_out_interval' --value 0 --name 'node.conn[0].timeo.noop_out_timeout' --value 0`;
}

/** For a node that has logged out on the path. A record takes its initiator name from an interface. */
export function logInAs(initiator: string, address: string, path: number): string {
  const iface = initiator.split(':')[1];
  return `iscsiadm --mode node --portal ${address} --op delete
    iscsiadm --mode iface --interface ${iface} --op new
    iscsiadm --mode iface --interface ${iface} --op update --name iface.initiatorname --value ${initiator}
    ${addLogin(address, path, iface)}
    sync --file-system /
    iscsiadm --mode node --portal ${address} --login`;
}

export const READ_COMPLETIONS = `cat ${COMPLETIONS}/hist`;

/** From the output of READ_COMPLETIONS, over all the names that the node has had. */
export function acknowledgedSectors(completions: string, node: string, lun: number): number {
  const row = new RegExp(
    `initiator: ${initiatorOf(node)}(?:\\.\\d+)? *, unpacked_lun: +${lun} }.* data_length: +(\\d+)`,
    'g',
  );
  return [...completions.matchAll(row)].reduce((sum, [, bytes]) => sum + Number(bytes), 0) / 512;
}
