# The first layer: a bare Debian 13 in ./root, and its kernel in ./kernel.
mirror() { apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sort -u | sed -n 1p; }
[ -n "$(mirror)" ] || apt-get update -qq
debootstrap --variant=minbase --components=main,contrib trixie root "$(mirror)"

# The guests reach no network, but the builds reach the mirror as this machine does.
apt-config dump Acquire::http Acquire::https >root/etc/apt/apt.conf.d/90host
printf '#!/bin/sh\nexit 101\n' >root/usr/sbin/policy-rc.d
chmod +x root/usr/sbin/policy-rc.d
printf '%s\n' force-unsafe-io 'path-exclude=/usr/share/doc/*' 'path-exclude=/usr/share/locale/*' \
  'path-include=/usr/share/doc/ocf-mmp/*' >root/etc/dpkg/dpkg.cfg.d/lean

in_root <<'SCRIPT'
apt-get update
apt-get download "$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ {print $2; exit}')"
SCRIPT
dpkg -x root/linux-image*.deb kernel
rm root/linux-image*.deb
