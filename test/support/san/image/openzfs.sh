# The slow layer: the modules of OpenZFS, compiled for the kernel of the first layer.
cp -a "$1/root" root
in_root "$(ls "$1/kernel/usr/lib/modules")" <<'SCRIPT'
INITRD=No apt-get install -y --no-install-recommends "linux-headers-$1" gcc libc6-dev make file kmod
apt-get download zfs-dkms
dpkg -x zfs-dkms*.deb /
cd /usr/src/zfs-*
# Debugging information would only lengthen the build. Without vmlinux, no BTF is made from it.
export KCFLAGS=-g0
rm "/lib/modules/$1/build/vmlinux"
./configure --with-config=kernel --disable-dependency-tracking \
  --with-linux="/lib/modules/$1/source" --with-linux-obj="/lib/modules/$1/build"
make -C module -j "$(nproc)"
strip --strip-debug module/*.ko
cp module/*.ko /
SCRIPT
mv root/{spl,zfs}.ko .
rm -r root
