#!/bin/bash
# Owns a cluster's switch, and clears up when its input ends. That happens however the test process ends.
# usage: unshare --net keeper.sh FOLDER
set -eu
folder=$1

ip link add switch up type bridge
echo ready
cat >/dev/null

set +e
# The nodes end with the test process too, and each holds this lock while it lives.
flock --wait 60 "$folder/running" true
"$(dirname "$0")/release-loops.sh" "$folder"
rm -rf "$folder"
