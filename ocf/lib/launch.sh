# What the agents' launchers share. A launcher sets `root` to the package's folder, defines `without_program`, and
# calls `launch`. The controller's monitor comes through here, so the usual path starts no process but Node.js.

PATH=${PATH:+$PATH:}/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
export PATH

# usage: launch NAME ACTION
# Runs dist/NAME-agent.cjs, or for monitor dist/NAME-monitor.cjs if there is one. If it cannot, it calls
# `without_program` with `action` and `problem` set. That may exit with a better answer than "not installed".
launch() {
  agent=$1 action=${2-}
  case $action in
    # Pacemaker asks for this unprivileged, and also where nothing else works.
    meta-data) exec cat "$root/ocf/lib/$agent.xml" ;;
    help | usage | -h | --help) usage && exit 0 ;;
    '') usage >&2 && exit 2 ;;
  esac

  bundle=$root/dist/$agent-$action.cjs
  [ "$action" = monitor ] && [ -r "$bundle" ] || bundle=$root/dist/$agent-agent.cjs
  . "$root/ocf/lib/find-nodejs.sh"
  # pool-agent.cjs only loads its bundle.
  if [ ! -r "$bundle" ] || { [ "${bundle##*/}" = pool-agent.cjs ] && [ ! -r "$root/dist/pool-agent.bundle.cjs" ]; }; then
    problem="ocf-mmp is not built. Run \"npm ci && npm run build\" in $root."
    case $root in */node_modules/*) problem='ocf-mmp is not built. Run "mmpctl install-agents", which builds it.' ;; esac
  elif find_nodejs "$action"; then
    # No agent opens a TLS connection, and loading certificates would triple the time to start.
    unset NODE_EXTRA_CA_CERTS
    [ "$agent $action" != 'pool start' ] || exec_with_holder
    exec "$nodejs" "$bundle" "$action"
  fi
  without_program
  give_up 5 "$problem"
}

# Starts the pool's holder beside the agent, unless the controller has one ready. Returns if it does not.
exec_with_holder() {
  run_dir=${MMP_RUN_DIR:-/run/mmp} pool=${OCF_RESKEY_pool-}
  case $pool in '' | [!A-Za-z0-9]* | *[!A-Za-z0-9_.-]*) return ;; esac
  # The holder runs from the root folder.
  case $run_dir in /*) ;; *) return ;; esac
  [ ! -S "$run_dir/.ready/$pool/control.sock" ] && [ -x "$root/native/build/mmp-pair" ] || return
  exec "$root/native/build/mmp-pair" "$nodejs" "$bundle" "$action" "$root/dist/holder.cjs" "$pool"
}

# usage: give_up CODE REASON
give_up() {
  printf 'ocf-exit-reason:%s\n' "$2" >&2
  exit "$1"
}

usage() {
  echo "usage: $0 {$(sed -n 's/.*<action name="\([^"]*\)".*/\1/p' "$root/ocf/lib/$agent.xml" | paste -sd '|')}"
  echo "Parameters come as OCF_RESKEY_NAME in the environment. The action meta-data describes them."
}
