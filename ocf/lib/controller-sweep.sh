# Removes the node attributes and the metrics that a controller's stop has left, unless another controller takes them
# over first. An mmp-ready-POOL of 0 that nobody keeps up to date would ban the pool from this node for good.
# usage: sh controller-sweep.sh RUN_DIR, in the environment of the stop
run_dir=$1

# Long enough for Pacemaker to restart a controller that has failed.
PAUSE_S=30
tries=20

ask() { timeout -s KILL 10 "$@"; }

sweep() {
  node=${OCF_RESKEY_CRM_meta_on_node:-$(ask crm_node --name)} || return
  state=$(ask cibadmin --query --xpath "//node_state[@uname='$node']") || return
  for name in $(echo "$state" | sed -nE 's/.*<nvpair .*name="(mmp-(ready|alarm|stray|seen)-[^"]*)".*/\1/p'); do
    ask attrd_updater --node="$node" --name="$name" --delete || return
  done
}

while [ $((tries -= 1)) -ge 0 ]; do
  sleep $PAUSE_S
  [ -d "$run_dir" ] && [ ! -e "$run_dir/.controller" ] || exit 0
  case ${OCF_RESKEY_metrics_file-} in /*.prom) ask rm -f "$OCF_RESKEY_metrics_file" ;; esac
  sweep && exit 0
done
