#!/bin/busybox sh
# The first process of a node. It mounts the node's own disk and the shared folder, and hands over to systemd.
set -e
/bin/busybox mkdir -p /dev /root
/bin/busybox mount -t devtmpfs dev /dev
# A module for a processor feature that is missing refuses to load.
for module in /modules/*; do /bin/busybox insmod "$module" 2>/dev/null || true; done
/bin/busybox mount -t ext4 -o noatime /dev/vda /root
/bin/busybox mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000 shared /root/shared
/bin/busybox cp /vm-agent /root/usr/local/sbin/
/bin/busybox umount /dev
exec /bin/busybox switch_root /root /sbin/init
