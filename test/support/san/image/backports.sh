# The kernel of Debian 13's backports in ./kernel, for the NVMe target. The apt of the bare Debian ($1) fetches it.
cp -a "$1/root" root
in_root <<'SCRIPT'
awk '$1 == "deb" {print "deb", $2, "trixie-backports main"; exit}' /etc/apt/sources.list >/etc/apt/sources.list.d/backports.list
apt-get update
image=$(apt-cache depends linux-image-amd64/trixie-backports | awk '/Depends: linux-image/ {print $2; exit}')
# Newer kernels are split into several packages.
apt-get download "$image" $(apt-cache depends "$image" | awk '/Depends: linux-(base|binary|modules)-/ {print $2}')
SCRIPT
for package in root/linux-*.deb; do dpkg -x "$package" kernel; done
rm -r root
