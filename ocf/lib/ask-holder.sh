# The everyday monitor of ocf:mmp:pool. It succeeds if the holder says, now, that the pool is well and is this resource's.
# Whatever is not as plain as that is left to the program. Only the shell's builtins are used, to save time.

# Returns if the question cannot be put. After any answer but yes, the agent starts again, with MMP_SPENT_MS set.
ask_holder() {
  folder=${MMP_RUN_DIR:-/run/mmp}/${OCF_RESKEY_pool-} id=${OCF_RESOURCE_INSTANCE-} patience_ms=250
  case $id in *:[0-9] | *:[0-9][0-9]) id=${id%:*} ;; esac
  # These names mean the same in a path, in JSON and to the program.
  case ${OCF_RESKEY_pool-} in [A-Za-z0-9]*) ;; *) return ;; esac
  case $OCF_RESKEY_pool$id in *[!A-Za-z0-9_.-]*) return ;; esac
  case ${OCF_CHECK_LEVEL-}${OCF_RESKEY_OCF_CHECK_LEVEL-}${OCF_RESKEY_depth-}${OCF_RESKEY_CRM_meta_depth-} in *[!0]*) return ;; esac
  case ${OCF_RESKEY_read_only-} in '' | 0 | false | no | off) ;; *) return ;; esac
  # A time-out of less than 10 s is left to the program, nearly whole.
  case ${OCF_RESKEY_CRM_meta_timeout-} in ? | ?? | ??? | ????) patience_ms=50 ;; esac
  [ -S "$folder/control.sock" ] && [ -x "$root/native/build/mmp-ask" ] || return

  if [ -n "$id" ] && [ -n "${OCF_RESKEY_CRM_meta_on_node-}" ]; then
    whose="\"resource\":\"$id\""
    # The program applies parameters that have changed without a reload: see src/agent/missed-reload.ts.
    wanted="${OCF_RESKEY_failmode-}|${OCF_RESKEY_heartbeat_interval-}|${OCF_RESKEY_suspend_timeout-}"
    wanted="$wanted|${OCF_RESKEY_on_gate_failure-}|${OCF_RESKEY_gate-}|${OCF_RESKEY_watchdog-}|${OCF_RESKEY_guid-}"
    applied=$wanted
    [ ! -r "$folder/parameters" ] || IFS= read -r applied <"$folder/parameters"
    [ "$applied" = "$wanted" ] || return
  else
    # The program leaves this note once it knows a holder for the resource's.
    known=
    [ ! -r "$folder/resource-$id" ] || read -r known <"$folder/resource-$id"
    case $known in '' | *[!0-9\ ]*) return ;; esac
    whose="\"holder\":\"$known\""
  fi
  exec "$root/native/build/mmp-ask" "$folder" $patience_ms "{\"version\":1,\"op\":\"vouch\",$whose}" /bin/sh "$0" monitor
}
