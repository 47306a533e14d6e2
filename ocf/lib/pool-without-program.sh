# Monitor and stop for ocf/pool when Node.js or the build is gone. A holder that was started earlier may still run.

pool=$(printf %s "${OCF_RESKEY_pool-}" | tr -d '[:space:]')
case $pool in
  '' | .* | */*) folder= ;;
  *) folder=${MMP_RUN_DIR:-/run/mmp}/$pool ;;
esac

recorded() { sed -n "s/.*\"$1\":\"\{0,1\}\([0-9a-f-]*\).*/\1/p" "$folder/holder.json" 2>/dev/null; }

# The same test as in src/control/holder-record.ts, so that a reused pid fools nothing.
holder_runs() {
  ticks=$(sed -n 's/.*) [^Z] //p' "/proc/$pid/stat" 2>/dev/null | cut -d ' ' -f 19)
  [ -n "$ticks" ] && [ "$ticks" = "$(recorded startTicks)" ] &&
    [ "$(recorded bootId)" = "$(cat /proc/sys/kernel/random/boot_id)" ]
}

case $action in
  monitor)
    [ ! -e "$folder" ] || give_up 1 "cannot ask the holder: $problem"
    ;;
  stop)
    # A holder exports its pool on SIGTERM, and refuses while the data is in use.
    pid=$(recorded pid)
    timeout_ms=${OCF_RESKEY_CRM_meta_timeout:-60000}
    deadline=$(($(date +%s) + timeout_ms * 8 / 10000))
    if [ -e "$folder" ] && holder_runs && kill -TERM "$pid"; then
      while holder_runs && [ "$(date +%s)" -le "$deadline" ]; do sleep 0.1; done
    fi
    [ ! -e "$folder" ] || give_up 1 "$pool is not exported: $problem"
    exit 0
    ;;
esac
