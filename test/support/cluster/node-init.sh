#!/bin/bash
# Process 1 of a cluster node. The node lives until this is killed or its input ends.
# usage: unshare --mount --uts --ipc --net --pid --fork node-init.sh FOLDER NAME ADDRESS CHECKOUT
set -eu
folder=$1 name=$2 address=$3 checkout=$4
home=$folder/$name

exec 9<"$folder/running"
flock --shared 9
read -r outer_pid _ </proc/self/stat
mount -t proc proc /proc
echo "$name" >/proc/sys/kernel/hostname

mkdir -p /dev/mmp "$home"/{pacemaker/{cib,pengine,cores,blackbox},corosync,log/pacemaker}
for private in /run /dev/shm /dev/mmp; do mount -t tmpfs tmpfs $private; done
mkdir -p /run/{lock,resource-agents,disks,product,cluster}
[ -e "$home/pacemaker/cib/cib.xml" ] || install -m 600 "$folder/cib.xml" "$home/pacemaker/cib/"
chown -R hacluster:haclient "$home/pacemaker" "$home/log/pacemaker"
mount --bind "$home/pacemaker" /var/lib/pacemaker
mount --bind "$home/corosync" /var/lib/corosync
mount --bind "$home/log" /var/log
mount --bind "$home/disks" /run/disks
mount --bind "$folder/etc" /etc/corosync
mount --bind "$folder/fence" /run/cluster
# Pacemaker reads meta-data as hacluster, who may have no way into the folder above the checkout.
mount --bind "$checkout" /run/product
mount -t overlay overlay -o "lowerdir=$folder/sbin:/usr/sbin" /usr/sbin
mount -t overlay overlay -o "lowerdir=$folder/resource.d:/usr/lib/ocf/resource.d" /usr/lib/ocf/resource.d

echo "$outer_pid"
exec >&2
read -r _plugged_in
ip link set lo up
ip address add "$address/24" dev eth0
ip link set eth0 up

{
  corosync -f &
  # With quorum there before Pacemaker, a short dc-deadtime cannot elect two coordinators.
  until corosync-quorumtool -s >/dev/null 2>&1; do sleep 0.2; done
  PCMK_logfacility=none exec pacemakerd
} </dev/null &

# Waiting this way also reaps orphans.
cat <&0 >/dev/null &
wait $!
