#!/usr/bin/env bash
# Usage: smoke_test.sh BUILD_DIR
#
# Runs every kind of CPU row against the real servers, at a tiny size.
set -euo pipefail
export BUILD_DIR=$1
bench=$(dirname -- "$(realpath -- "$0")")/../../../scripts/bench
output=$(mktemp -d)
trap 'rm -rf "$output"' EXIT

# expect_rows COUNT OPTION...
expect_rows() {
  local count=$1
  shift
  "$bench" --no-build --items 2000 --runs 1 --seconds 0.01 \
    --output "$output" "$@"
  [[ $(grep -cE '\| (met|missed) +\|$' "$output/performance.md") == "$count" ]]
  python3 -c 'import sys, xml.dom.minidom as m; m.parse(sys.argv[1])' \
    "$output/performance.svg"
}

expect_rows 7 --only uniform
expect_rows 3 --only mix-zipf,port32-zipf,unary-zipf --connections 1

if "$bench" --no-build --only port1 --depcached /bin/false \
  --output "$output" 2>"$output/errors"; then
  exit 1
fi
grep 'depcached did not start' "$output/errors"
