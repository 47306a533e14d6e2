# Finds Node.js from an environment that may have nothing in it. Needs `root`, the package's folder.

# usage: find_nodejs [monitor]
# Sets `nodejs`, or sets `problem` and fails.
find_nodejs() {
  if [ -n "${MMP_NODEJS-}" ]; then
    nodejs=$MMP_NODEJS problem="MMP_NODEJS is not Node.js 20 or later. Correct or unset it: $MMP_NODEJS"
    is_program "$nodejs" && { [ "${1-}" = monitor ] || is_recent "$nodejs"; }
    return
  fi
  # Links that an operator, install-agents or the build made.
  for nodejs in /etc/mmp/nodejs "${0%/*}/.nodejs" "$root/dist/nodejs"; do
    is_program "$nodejs" && return
  done

  # Asking for the version takes a fifth of a monitor's time, so a monitor does that only if there is a choice.
  nodejs=
  [ "${1-}" = monitor ] && ! each_nodejs is_a_second_one && [ -n "$nodejs" ] && return
  problem='Node.js 20 or later is not found. Install it, or link /etc/mmp/nodejs to it.'
  each_nodejs is_recent && nodejs=$candidate
}

# usage: each_nodejs TEST
# Succeeds at the first `candidate` that passes.
each_nodejs() {
  folders=$PATH:/opt/node/bin:/opt/nodejs/bin:/snap/bin:
  while [ -n "$folders" ]; do
    folder=${folders%%:*} folders=${folders#*:}
    case $folder in /*) ;; *) continue ;; esac
    for candidate in "$folder/node" "$folder/nodejs"; do
      is_program "$candidate" && "$1" "$candidate" && return
    done
  done
  return 1
}

is_program() { [ -f "$1" ] && [ -x "$1" ]; }

is_a_second_one() { ! [ "$1" -ef "${nodejs:=$1}" ]; }

is_recent() {
  case $("$1" --version 2>/dev/null) in
    v20.[0-4].*) return 1 ;;
    v[2-9][0-9].* | v[1-9][0-9][0-9].*) return 0 ;;
  esac
  return 1
}
