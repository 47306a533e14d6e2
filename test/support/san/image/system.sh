# Configures the packages ($1), adds the modules of the kernel ($2), and makes root.img of it all.
cp -a "$1/root" root
version=$(ls "$2/lib/modules")
mkdir -p root/usr/lib/modules root/shared
cp -a "$2/lib/modules/$version" root/usr/lib/modules/

in_root "$version" <<'SCRIPT'
put() { install -D -m "${2:-644}" /dev/stdin "$1"; }

# No node has such hardware.
cd "/usr/lib/modules/$1/kernel"
rm -r sound drivers/{gpu,media,net/wireless,net/ethernet,infiniband/hw,usb,iio,staging,comedi}
cd /
rm -f /etc/hostname /etc/resolv.conf /etc/iscsi/initiatorname.iscsi /etc/corosync/corosync.conf
: >/etc/machine-id

put /etc/systemd/system/vm-agent.service <<UNIT
[Unit]
DefaultDependencies=no
IgnoreOnIsolate=yes
[Service]
ExecStart=/usr/local/sbin/vm-agent /dev/vport0p1
KillMode=process
OOMPolicy=continue
TasksMax=infinity
[Install]
WantedBy=sysinit.target
UNIT

# eth0 is the cluster's network, and the other two are the fabrics. Node nN has the address N on each.
put /usr/local/sbin/san-network 755 <<'PROGRAM'
#!/bin/bash -e
echo "InitiatorName=iqn.2000-01.test.san:$HOSTNAME" >/etc/iscsi/initiatorname.iscsi
for card in 0 1 2; do
  echo "address add 10.77.$card.${HOSTNAME#n}/24 dev eth$card"
  echo "link set eth$card mtu 9000 up"
done | ip -batch -
PROGRAM
put /etc/systemd/system/san-network.service <<UNIT
[Unit]
DefaultDependencies=no
Before=network.target network-online.target iscsid.service
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/usr/local/sbin/san-network
[Install]
WantedBy=sysinit.target
UNIT

# Most of an emulated boot would go on drivers for devices that nothing uses.
put /etc/systemd/system/systemd-udev-trigger.service.d/storage.conf <<UNIT
[Service]
ExecStart=
ExecStart=udevadm trigger --action=add --subsystem-match=block --subsystem-match=scsi
UNIT
printf '%s\n' sd_mod iscsi_tcp dm_multipath dm_service_time | put /etc/modules-load.d/san.conf

put /etc/multipath.conf <<CONF
defaults {
  find_multipaths no
  polling_interval 5
  max_polling_interval 10
  uxsock_timeout 60000
}
blacklist {
  devnode "^vd"
}
overrides {
  path_grouping_policy multibus
  path_checker tur
  detect_checker no
  prio const
  detect_prio no
  fast_io_fail_tmo 5
}
CONF
put /etc/systemd/system/resource-agents-deps.target.d/san.conf <<UNIT
[Unit]
Wants=open-iscsi.service multipathd.service
After=open-iscsi.service multipathd.service
UNIT
put /etc/systemd/system.conf.d/slow.conf <<CONF
[Manager]
DefaultTimeoutStartSec=300
DefaultTimeoutStopSec=300
CONF
put /etc/systemd/journald.conf.d/lean.conf <<CONF
[Journal]
Storage=persistent
Compress=no
RateLimitBurst=0
CONF
put /etc/lvm/lvmlocal.conf <<CONF
global {
  system_id_source = "uname"
}
CONF

depmod "$1"
# Only what a test asks for is started, and nothing runs by the clock.
find /etc/systemd/system -type l \( -path '*.wants/*' -o -path '*.requires/*' \) -delete
systemctl enable vm-agent san-network iscsid open-iscsi multipathd
systemctl mask getty.target serial-getty@ttyS0.service timers.target systemd-{logind,firstboot,binfmt,pstore}.service \
  systemd-{hwdb-update,journal-catalog-update,update-done,sysusers,random-seed,machine-id-commit}.service \
  ldconfig.service modprobe@{drm,efi_pstore}.service dev-{hugepages,mqueue}.mount sys-kernel-{debug,tracing}.mount
systemctl set-default multi-user.target
mkdir -p /etc/systemd/system-generators
for generator in /usr/lib/systemd/system-generators/*; do
  case $generator in
    *fstab* | *debug*) ;;
    *) ln -s /dev/null "/etc/systemd/system-generators/${generator##*/}" ;;
  esac
done
SCRIPT
mke2fs -q -t ext4 -E lazy_itable_init=0 -d root root.img 3G
rm -r root
