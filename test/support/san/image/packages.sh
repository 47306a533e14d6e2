# Everything that runs on a node, apart from the product.
cp -a "$1/root" root
in_root <<'SCRIPT'
apt-get install -y --no-install-recommends systemd systemd-sysv udev dbus kmod iproute2 procps psmisc nodejs \
  pacemaker pacemaker-cli-utils pacemaker-resource-agents corosync resource-agents pcs crmsh sbd fence-agents-scsi \
  fence-agents-mpath multipath-tools kpartx sg3-utils lvm2 lvm2-lockd mdadm gfs2-utils dlm-controld xfsprogs \
  e2fsprogs fdisk gdisk zfsutils-linux open-iscsi nvme-cli logrotate strace
# The package would bring the compiler with it, for modules that come from another layer.
apt-get download zfs-zed
dpkg-deb --fsys-tarfile zfs-zed*.deb | tar --extract --keep-directory-symlink
rm zfs-zed*.deb
apt-get clean
SCRIPT
