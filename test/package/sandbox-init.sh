#!/bin/sh
# Process 1 of a sandbox: this machine's files under a layer in memory, with a /run and a /dev of its own.
# usage: sandbox-init.sh LAYER SHARED_FOLDER...
set -e
mount -t tmpfs layer "$1"
cd "$1"
mkdir upper work root
mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work root root
mount -t proc proc root/proc
mount -t sysfs -o ro sys root/sys
mount -t tmpfs -o mode=755 run root/run
mount -t tmpfs -o mode=755 dev root/dev
for device in null zero random urandom; do
  touch "root/dev/$device"
  mount --bind "/dev/$device" "root/dev/$device"
done
ln -s /proc/self/fd root/dev/fd
shift
for folder; do
  mkdir -p "root$folder"
  mount --bind "$folder" "root$folder"
done
# The shell reaps orphans, and everything ends when the test hangs up.
exec chroot root sh -c 'echo ready; cat >/dev/null; exit'
