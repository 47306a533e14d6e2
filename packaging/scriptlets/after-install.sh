# Restarts nothing: a running holder keeps its pool, and its old code, until the pool is exported.
[ ! -d /run/systemd/system ] || systemctl daemon-reload || true
[ ! -e /run/udev/control ] || udevadm control --reload || true

# The cluster has none of this shell's environment.
env -i PATH=/usr/local/bin:/usr/bin:/bin mmpctl --version >/dev/null ||
  echo "ocf-mmp: its agents cannot run on this node until that is fixed." >&2
