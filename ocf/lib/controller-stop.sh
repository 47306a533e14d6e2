# The stop of ocf:mmp:controller. One that fails or times out gets the node fenced, and nothing that a controller
# leaves behind is worth that. So the program gets half of the time-out, and the shell finishes what it has not.

run_dir=${MMP_RUN_DIR:-/run/mmp}

stop_controller() {
  program_stops && return
  kill_daemon
  rm -rf "$run_dir/.controller"
  # In a session of its own and with none of the agent's output, so that Pacemaker neither waits for it nor kills it.
  setsid sh "$root/ocf/lib/controller-sweep.sh" "$run_dir" </dev/null >/dev/null 2>&1 &
}

program_stops() {
  case ${OCF_RESKEY_CRM_meta_timeout-} in
    '' | 0* | *[!0-9]*) limit_ms=30000 ;;
    *) limit_ms=$((OCF_RESKEY_CRM_meta_timeout / 2)) ;;
  esac
  read_clock
  deadline_ms=$((now_ms + limit_ms))
  (
    export OCF_RESKEY_CRM_meta_timeout=$limit_ms
    launch controller stop
  ) &
  program=$!
  while kill -0 "$program" 2>/dev/null; do
    read_clock
    if [ "$now_ms" -ge "$deadline_ms" ]; then
      echo "the program did not stop the controller within $limit_ms ms" >&2
      # Not waited for: it may hang on a disk.
      kill -KILL "$program"
      return 1
    fi
    sleep 0.05
  done
  wait "$program"
}

read_clock() {
  read -r uptime _ </proc/uptime
  now_ms=$((${uptime%.*}${uptime#*.} * 10))
}

kill_daemon() {
  pid=$(sed -n 's/^{"process":{"pid":\([0-9]*\).*/\1/p' "$run_dir/.controller/state.json" 2>/dev/null)
  # The number may have gone to another process.
  [ -n "$pid" ] && grep -qs '/dist/controller\.cjs' "/proc/$pid/cmdline" && kill -KILL "-$pid"
}
