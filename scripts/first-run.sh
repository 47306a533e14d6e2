#!/bin/sh
# Builds a copy that npm installed from a git URL without running its scripts. bin/mmpctl calls this, once.
# usage: first-run.sh NODEJS
set -e
cd "$(dirname "$0")/.."
exec 9<package.json
flock 9
[ ! -e dist/mmpctl.cjs ] || exit 0
if [ ! -w . ]; then
  echo "mmpctl is not built yet. Run it once as the owner of $PWD." >&2
  exit 1
fi
echo "mmpctl was installed without its build. Building it now, once, in $PWD." >&2
trap 'rm -rf node_modules' EXIT
# Every user must be able to read the agents.
umask 022
PATH=${1%/*}:$PATH "$1" scripts/setup.mjs
