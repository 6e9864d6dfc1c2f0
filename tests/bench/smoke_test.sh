#!/usr/bin/env bash
# Usage: smoke_test.sh DEPCACHE_BENCH
#
# Runs each subcommand at a small size, and checks what does not depend on speed.
set -euo pipefail

bench=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# expect STATUS PATTERN ARGUMENT...
expect() {
  local status=0 output
  output=$("$bench" "${@:3}" 2>&1) || status=$?
  if ((status != $1)) || ! [[ $output =~ $2 ]]; then
    printf '%s\n' "depcache-bench ${*:3}" "expected status $1 and: $2" \
      "got status $status and:" "$output" >&2
    exit 1
  fi
}

# Four passes over 1,000 keys.
for ((i = 0; i < 4000; i++)); do
  printf -v key '\\x00\\x00\\x%02x\\x%02x' $((i % 1000 / 256)) $((i % 1000 % 256))
  printf '%b' "$key"
done >"$work/trace"

expect 0 'fills +1,000.*hit ratio +75\.00%' \
  replay "$work/trace" --invalidate-every 0 --in-flight 1
expect 0 'invalidations +40.*evictions +0' \
  replay "$work/trace" --invalidate-every 100
expect 0 'evictions +[1-9]' replay "$work/trace" --memory 1MiB --value-size 4k
expect 0 '2,000 items.*tag .*namespace ' invalidate --items 2000 --rounds 2
expect 0 'chain +2,000 .*fan-out +2,000 ' cascade --items 2000
expect 0 '100 dependencies.*first Get' fan-in --dependencies 100 --rounds 2
expect 0 'fills +500.*refused +[0-9]' refusals --writes-per-second 500 --seconds 1
expect 0 'items +2,000.*save.*load' restart --items 2000

quick=(--items 2000 --sample-ms 20)
expect 0 'untagged .* memcached .*3 shared tags .* Redis' footprint --items 2000
expect 0 '"row": "resident memory after churn, above idle", "ours": [0-9.]+, "peer": 2, ' \
  churn --memory 2MiB --json
# A loop that fits always hits after its first pass. One that does not defeats LRU.
expect 0 '"peer": 0, "peer_name": "exact LRU".*at 1,000 items", "ours": 75, "peer": 75,.*"ours": 75, "peer": 75, "peer_name": "memcached"' \
  hit-ratio "$work/trace" --capacity 500,2000 --json
expect 0 'p99 during a tag.*p99 during a cascade.*p99 during table' disturb "${quick[@]}"
expect 0 'uniform reads .*Zipf reads ' core "${quick[@]}"
expect 0 'Gets/s +[1-9].* unary calls' batching "${quick[@]}"
expect 0 '1 caller +calls/s +[1-9].*64 callers +calls/s +[1-9]' durable "${quick[@]}"

PATH=$work expect 1 'memcached did not start' footprint --items 10
expect 1 'more --memory' invalidate --items 50000 --memory 1MiB
expect 1 'absent.*No such file' replay "$work/absent"
expect 1 'memory is "lots"' cascade --memory lots
expect 2 'rounds' invalidate --rounds 0
