#!/usr/bin/env bash
# Usage: run_example.sh DEPCACHED go|node|java
#
# Generates the language's stubs, runs its tests against a new server, then runs
# its example and compares the output with expected.txt.
set -euo pipefail
# shellcheck source=scripts/lib/common.sh
source "$(dirname -- "$(realpath -- "$0")")/../../scripts/lib/common.sh"
# shellcheck source=scripts/lib/examples.sh
source "$root/scripts/lib/examples.sh"

readonly skipped=77

require() {
  local tool
  for tool; do
    if have "$tool"; then continue; fi
    [[ -z ${REQUIRE_TEST_TOOLS:-} ]] || die "$tool is not on PATH"
    say "skipped: $tool is not on PATH"
    exit "$skipped"
  done
}

start_server() {
  : >"$work/log"
  "$depcached" --listen 127.0.0.1:0 --data-dir "$work/data" \
    --warm-restart off 2>"$work/log" &
  server=$!
  until [[ $(<"$work/log") =~ listening\ on\ (127\.0\.0\.1:[0-9]+) ]]; do
    kill -0 "$server" || die "the server did not start: $(<"$work/log")"
    sleep 0.05
  done
  export DEPCACHE_SERVER=${BASH_REMATCH[1]}
}

clean_up() {
  if [[ -n $server ]] && kill "$server"; then wait "$server" || true; fi
  rm -rf "$work"
}

(($# == 2)) || die "usage: run_example.sh DEPCACHED go|node|java"
depcached=$(realpath -- "$1")
work=$(mktemp -d)
server=
trap clean_up EXIT
start_server
cd "$root/clients/$2"

case $2 in
  go)
    require go protoc
    go generate
    go test -count=1 .
    go run . >"$work/output"
    ;;
  node)
    require node npm
    install_node_modules
    npm run --silent build
    npm test --silent
    npm start --silent >"$work/output"
    ;;
  java)
    require javac mvn
    mvn --batch-mode --quiet test exec:exec -Dexec.outputFile="$work/output"
    ;;
  *) die "there is no example in \"$2\"" ;;
esac
diff -u "$root/tests/examples/expected.txt" "$work/output"
