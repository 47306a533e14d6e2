#!/bin/sh
# Lays a built source tarball out as packaging/contents says, and prints "KIND PATH" for each thing that it has made.
# It needs no Node.js, so neither does a host that builds the .rpm.
# usage: install.sh ROOT LIB SBIN DOC
set -eu
[ $# = 4 ] || { echo "usage: $0 ROOT LIB SBIN DOC" >&2 && exit 2; }
case $1 in /*) root=$1 ;; *) root=$PWD/$1 ;; esac
cd "$(dirname "$0")/.."
umask 022

# usage: copy SOURCE PATH      Of the source's mode, only "executable" counts.
copy() {
  if [ -x "$1" ]; then mode=755; else mode=644; fi
  install -D -p -m $mode "$1" "$root$2"
  echo "$kind $2"
}

# usage: copy_all SOURCE PLACE
copy_all() {
  [ -e "$1" ] || { echo "$1 is missing, but packaging/contents lists it. Is this tree built?" >&2 && exit 1; }
  case $2 in */) path=$2${1##*/} ;; *) path=$2 ;; esac
  find "$1" -type f | LC_ALL=C sort | while read -r file; do copy "$file" "$path${file#"$1"}"; done
}

sed -e '/^#/d; /^$/d' -e "s|@LIB@|$2|; s|@SBIN@|$3|; s|@DOC@|$4|" packaging/contents | while read -r kind source place; do
  case $kind in
    folder) mkdir -p "$root$place" ;;
    link) mkdir -p "$root${place%/*}"; ln -s "$source" "$root$place" ;;
    program | file | config | manual | doc | licence) for each in $source; do copy_all "$each" "$place"; done ;;
    *) echo "packaging/contents has the unknown kind $kind" >&2 && exit 1 ;;
  esac
  case $kind in folder | link) echo "$kind $place" ;; esac
done

cd "$root"
find . -type d -path '*/ocf-mmp*' | LC_ALL=C sort | sed 's/^\./folder /'
