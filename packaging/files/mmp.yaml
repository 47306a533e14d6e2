# Copy this to /etc/mmp/mmp.yaml. Then "mmpctl import tank" is enough,
# and so is "systemctl start mmp@tank".
defaults:
  failmode: continue
  suspend_timeout: 60s

pools:
  tank:
    devices:
      - /dev/disk/by-id/wwn-0x5000c500*
    heartbeat_interval: 2s
