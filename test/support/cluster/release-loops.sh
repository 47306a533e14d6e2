#!/bin/bash
# Detaches the loop devices on files under FOLDER, and those stacked on them, topmost first.
# usage: release-loops.sh FOLDER
shopt -s nullglob

backing() { read -r file 2>/dev/null <"/sys/block/$1/loop/backing_file"; }

# The path of a device that was opened in a namespace that is gone has lost its /dev.
stands_on() { backing "$1" && [[ $file == "$2"/* || $file == "/dev/$2" || $file == "/$2" ]]; }

release_above() {
  local entry loop
  for entry in /sys/block/loop*/loop; do
    loop=${entry#/sys/block/} loop=${loop%/loop}
    stands_on "$loop" "$1" || continue
    # While it is open here, it cannot clear itself and go to somebody else.
    { stands_on "$loop" "$1" && release_above "$loop" && losetup --detach "/dev/$loop"; } <"/dev/$loop"
  done
  return 0
}

release_above "$1"
