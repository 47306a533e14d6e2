rm -rf /run/mmp/.cache
[ ! -d /run/systemd/system ] || systemctl daemon-reload || true
