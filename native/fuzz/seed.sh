#!/bin/bash
# Writes the fuzzer's first inputs into FOLDER: every operation, with bodies at the lengths where a limit lies.
set -eu
bytes() { for value; do printf '%b' "\\$(printf %04o $((value & 255)))"; done; }

mkdir -p "$1"
for op in {1..8} {16..25}; do
  for length in 8 16 24 128 152 768 4096 4112 32768; do
    {
      bytes $length $((length >> 8)) 0 0 0 0 0 0 "$op"
      head -c 15 /dev/zero
      case $op in
        3 | 4 | 5) bytes 0 0 0 0 0 0 0 0 0 16 0 0 0 0 0 0 0 0 ;;
        16 | 19) head -c 24 /dev/zero && printf 'a\0' ;;
        7 | 8 | 25) head -c 18 /dev/zero ;;
        *) printf 'a\0' ;;
      esac
    } >"$1/$op-$length"
  done
done
