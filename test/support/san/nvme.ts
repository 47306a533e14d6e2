// The LUNs as NVMe namespaces over TCP: what the target runs, and what the nodes need.
import { createHash } from 'node:crypto';

export type Transport = 'iscsi' | 'nvme';

const SUBSYSTEM_NAME = 'nqn.2000-01.test.san:target';
const PORT = 4420;
// A paused node sends no keep-alive, and has to keep its connections. Linux takes 0 for its default of 5 s.
const KEEP_ALIVE_SECONDS = 86_400;

const NVMET = '/sys/kernel/config/nvmet';
const SUBSYSTEM = `${NVMET}/subsystems/${SUBSYSTEM_NAME}`;

export function requireIscsi(transport: Transport, ability: string): void {
  if (transport !== 'iscsi')
    throw new Error(`${ability} needs an iSCSI bed, and this one has transport '${transport}'`);
}

function uuidOf(lun: string): string {
  const digits = createHash('sha256').update(lun).digest('hex');
  return digits.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
}

/** udev makes this link on every node. */
export const namespaceOf = (lun: string): string => `/dev/disk/by-id/nvme-uuid.${uuidOf(lun)}`;

/** For the target. `disks` are its block devices, by the names of their LUNs. */
export function exportNamespaces(disks: Record<string, string>, addresses: string[]): string {
  const namespaces = Object.entries(disks).map(([lun, disk], index) => {
    const namespace = `${SUBSYSTEM}/namespaces/${index + 1}`;
    return `mkdir ${namespace}
      echo ${disk} >${namespace}/device_path
      echo ${uuidOf(lun)} >${namespace}/device_uuid
      echo 1 >${namespace}/resv_enable
      echo 1 >${namespace}/enable`;
  });
  const ports = addresses.map((address, index) => {
    const port = `${NVMET}/ports/${index + 1}`;
    const settings = Object.entries({ trtype: 'tcp', adrfam: 'ipv4', traddr: address, trsvcid: PORT });
    return `mkdir ${port}
      ${settings.map(([name, value]) => `echo ${value} >${port}/addr_${name}`).join('\n')}
      ln -s ${SUBSYSTEM} ${port}/subsystems/`;
  });
  return `modprobe nvmet-tcp
    mount -t configfs config /sys/kernel/config
    mkdir ${SUBSYSTEM}
    echo 1 >${SUBSYSTEM}/attr_allow_any_host
    ${[...namespaces, ...ports].join('\n')}`;
}

/** By their paths on a node. A reservation key belongs to the host id, which follows from the node's name. */
export function nvmeHostFiles(addresses: string[], keepAliveSeconds = KEEP_ALIVE_SECONDS): Record<string, string> {
  return {
    '/usr/local/sbin/san-nvme': `#!/bin/bash -e
echo "nqn.2000-01.test.san:$HOSTNAME" >/etc/nvme/hostnqn
printf '00000000-0000-4000-8000-%012d\\n' "\${HOSTNAME#n}" >/etc/nvme/hostid
modprobe nvme-tcp
for address in ${addresses.join(' ')}; do
  nvme connect --transport tcp --traddr $address --trsvcid ${PORT} --nqn ${SUBSYSTEM_NAME} \\
    --hostnqn "$(</etc/nvme/hostnqn)" --hostid "$(</etc/nvme/hostid)" --keep-alive-tmo ${keepAliveSeconds}
done
udevadm settle
`,
    '/etc/systemd/system/san-nvme.service': `[Unit]
After=san-network.service
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/usr/local/sbin/san-nvme
[Install]
WantedBy=multi-user.target
`,
    // In place of the image's own, which waits for iSCSI and multipathd.
    '/etc/systemd/system/resource-agents-deps.target.d/san.conf':
      '[Unit]\nWants=san-nvme.service\nAfter=san-nvme.service\n',
  };
}

export const NVME_HOST_SET_UP = ['systemctl disable iscsid open-iscsi multipathd', 'systemctl enable san-nvme'];

/** A shell condition for a node. The kernel has a hidden disk for each path to a namespace. */
export function hasNamespaces(luns: string[], paths: number): string {
  const links = luns.map((lun) => ` && [ -b ${namespaceOf(lun)} ]`).join('');
  return `[ $(ls /sys/block | grep -cE '^nvme[0-9]+c') = ${luns.length * paths} ]${links}`;
}
