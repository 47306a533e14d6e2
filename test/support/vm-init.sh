#!/bin/busybox sh
# The first process of a guest. Its root is the host's, read-only, under a layer in memory that takes the writes.
set -e
/bin/busybox --install -s /bin
mkdir -p /proc /dev /host /layer /merged
mount -t proc proc /proc
mount -t devtmpfs dev /dev
for module in /modules/*; do insmod "$module"; done

mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
mount -t tmpfs layer /layer
mkdir /layer/upper /layer/work
mount -t overlay -o lowerdir=/host,upperdir=/layer/upper,workdir=/layer/work root /merged
mount -t sysfs sys /merged/sys
mount -t tmpfs -o mode=755 run /merged/run
mount --move /proc /merged/proc
mount --move /dev /merged/dev
mkdir -p /merged/dev/shm /merged/dev/pts /merged/run/lock /merged/lib/modules
mount -t tmpfs shm /merged/dev/shm
mount -t devpts pts /merged/dev/pts
ln -s /proc/self/fd /merged/dev/fd
ln -s fd/0 /merged/dev/stdin
ln -s fd/1 /merged/dev/stdout
ln -s fd/2 /merged/dev/stderr
# The kernel loads file systems on demand from here.
mount --bind "/host$kernel_folder/lib/modules" /merged/lib/modules
ip link set lo up
cp /bin/busybox /vm-agent /merged/run/

# This shell stays as process 1, where it reaps orphans.
exec switch_root /merged /run/busybox sh -c '/run/vm-agent /dev/vport0p1 </dev/null; exit'
