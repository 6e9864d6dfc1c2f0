#!/usr/bin/env bash
# Usage: run_sessions.sh DEPCACHED MARKDOWN_FILE...
#
# Runs the files' "sh session" blocks, in one shell, against a new server.
# Comment lines under a command are its expected output, in which white space
# does not count and "..." matches anything. A command without any must succeed.
# TOKEN in a command stands for the last fill token printed, which a reader
# would paste. The depcache command is taken from beside DEPCACHED.
set -euo pipefail

readonly documented_address=127.0.0.1:50051
readonly skipped=77

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

start_server() {
  : >"$work/log"
  "$1" --listen 127.0.0.1:0 --data-dir "$work/data" 2>"$work/log" &
  server=$!
  until [[ $(<"$work/log") =~ listening\ on\ (127\.0\.0\.1:[0-9]+) ]]; do
    kill -0 "$server" || fail "the server did not start:" "$(<"$work/log")"
    sleep 0.05
  done
  address=${BASH_REMATCH[1]}
}

clean_up() {
  if [[ -n $server ]] && kill "$server"; then wait "$server" || true; fi
  rm -rf "$work"
}

# matches OUTPUT EXPECTED
# Ignores case and underscores too: JSON has two spellings of a field's name.
matches() {
  local output=${1//[[:space:]_]/} pattern=${2//[[:space:]_]/}
  pattern=${pattern//\[/\\[}
  pattern=${pattern//.../*}
  # shellcheck disable=SC2053
  [[ ${output,,} == ${pattern,,} ]]
}

# run COMMAND EXPECTED
run() {
  local status=0 output typed=${1//TOKEN/$fill_token}
  eval "${typed//"$documented_address"/$address}" >"$work/out" 2>&1 || status=$?
  output=$(<"$work/out")
  if [[ $output =~ \"fill_token\":\ *\"([^\"]+) ]]; then fill_token=${BASH_REMATCH[1]}; fi
  if [[ -n $2 ]]; then
    matches "$output" "$2" || fail "$1" "expected: $2" "got: $output"
    checked=$((checked + 1))
  elif ((status != 0)); then
    fail "$1" "failed: $output"
  fi
}

run_file() {
  local line command='' expected='' in_session=false
  checked=0
  while IFS= read -r -u 3 line; do
    if ! $in_session; then
      [[ $line != '```sh session' ]] || in_session=true
    elif [[ $line == '# '* ]]; then
      expected+=${line#\# }$'\n'
    elif [[ $line == ' '* ]]; then
      command+=$'\n'$line
    else
      run "$command" "$expected"
      command=$line expected=
      if [[ $line == '```' ]]; then in_session=false command=; fi
    fi
  done 3<"$1"
  ((checked > 0)) || fail "$1 has no session with expected output"
  echo "$1: $checked outputs as documented"
}

if ! command -v grpcurl >/dev/null; then
  [[ -z ${REQUIRE_TEST_TOOLS:-} ]] || fail "grpcurl is not on PATH"
  echo "skipped: grpcurl is not on PATH"
  exit "$skipped"
fi

work=$(mktemp -d)
server=
fill_token=
trap clean_up EXIT
start_server "$1"
PATH=$(dirname -- "$1"):$PATH
export DEPCACHE_SERVER=$address
for file in "${@:2}"; do run_file "$file"; done
