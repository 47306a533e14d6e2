#!/bin/bash
# Drives one contender in the guest. Each step prints how many microseconds it took.
# usage: peers.sh {mmp|sfex|sanlock|multihost} {prepare|start|monitor|stop|crash|takeover} {default|equal}
set -eu
contender=$1 step=$2
equal=$([ "$3" != equal ] || echo yes)

mmp() {
  env -i OCF_RESKEY_pool=tank OCF_RESKEY_devices='/dev/vda /dev/vdb' ${equal:+OCF_RESKEY_heartbeat_interval=2s} \
    ocf/pool "$1"
}
mmp_prepare() { bin/mmpctl create --force tank mirror /dev/vda /dev/vdb; }
mmp_start() { mmp start; }
mmp_monitor() { mmp monitor; }
mmp_stop() { mmp stop; }
mmp_crash() { kill -KILL "$(grep -oP '"pid":\K\d+' /run/mmp/tank/holder.json)" && mmp stop; }
mmp_takeover() { mmp start; }

# By default a lock lasts for ten of its heartbeats, so it does at equal intervals too.
sfex() {
  env OCF_ROOT=/usr/lib/ocf OCF_RESOURCE_INSTANCE=lock OCF_RESKEY_device=/dev/vdc OCF_RESKEY_CRM_meta_timeout=600000 \
    ${equal:+OCF_RESKEY_monitor_interval=2 OCF_RESKEY_lock_timeout=20} /usr/lib/ocf/resource.d/heartbeat/sfex "$1"
}
sfex_prepare() { sfex_init -n 1 /dev/vdc && hostname node-a; }
sfex_start() { sfex start; }
sfex_monitor() { sfex monitor; }
sfex_stop() { sfex stop; }
sfex_crash() { kill -KILL "$(pidof sfex_daemon)" && hostname node-b && sleep 1; }
sfex_takeover() { sfex start; }

# It renews every two I/O time-outs. Its daemon's own start is not counted.
SPACE=space:1:/dev/vdd:0
io_timeout=$([ "$equal" ] && echo 1 || echo 10)
sanlock_daemon() {
  [ ! -e /run/sanlock.bench ] || kill -KILL "$(cat /run/sanlock.bench)"
  sleep 1
  sanlock daemon -D -w 0 -U root -G root -e "$1" >/dev/null 2>&1 &
  echo $! >/run/sanlock.bench
  until sanlock client status >/dev/null 2>&1; do kill -0 $! && sleep 0.2 || return; done
}
sanlock_prepare() { sanlock direct init -s space:0:/dev/vdd:0 -o "$io_timeout" && sanlock_daemon node-a; }
sanlock_start() { sanlock client add_lockspace -s $SPACE -o "$io_timeout"; }
sanlock_stop() { sanlock client rem_lockspace -s $SPACE; }
sanlock_crash() { sanlock_daemon node-b; }
sanlock_takeover() { sanlock_start; }

# Each import is by another host. A copy of an imported disk is what a crash leaves.
zpool() { chroot /run/zfs-root zpool "$@"; }
become_another_host() { echo $((RANDOM << 15 | RANDOM | 1)) >/sys/module/spl/parameters/spl_hostid; }
multihost_prepare() {
  echo "$([ "$equal" ] && echo 2000 || echo 1000)" >/sys/module/zfs/parameters/zfs_multihost_interval
  become_another_host
  zpool create -f -m none -o cachefile=none -o multihost=on peer /dev/vde1 && multihost_stop
}
multihost_start() { zpool import -N -o cachefile=none -d /dev/vde1 peer; }
multihost_stop() { zpool export peer && become_another_host; }
multihost_crash() { sleep 10 && dd if=/dev/vde1 of=/dev/vdf1 bs=4M iflag=direct oflag=direct && multihost_stop; }
multihost_takeover() { zpool import -f -N -o cachefile=none -d /dev/vdf1 peer; }

before=${EPOCHREALTIME/./}
"${contender}_$step" >"/run/$contender.out" 2>&1 || { cat "/run/$contender.out" >&2 && exit 1; }
echo $((${EPOCHREALTIME/./} - before))
