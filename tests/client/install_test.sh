#!/usr/bin/env bash
# Usage: install_test.sh BUILD_DIR CPP_PAGE [CMAKE_FLAG...]
#
# Installs the library, then builds and runs the example of the C++ page
# against it.
set -euo pipefail

build=$1
page=$2
work=$(mktemp -d)
server=

clean_up() {
  if [[ -n $server ]] && kill "$server"; then wait "$server" || true; fi
  rm -rf "$work"
}
trap clean_up EXIT

# block LANGUAGE prints the page's code in that language.
block() {
  sed -n "/^\`\`\`$1\$/,/^\`\`\`\$/p" "$page" | sed '/^```/d'
}

block cmake >"$work/CMakeLists.txt"
block cpp >"$work/main.cc"
block text >"$work/expected"
cmake --install "$build" --prefix "$work/prefix" --component development
cmake -S "$work" -B "$work/build" -G Ninja -DCMAKE_PREFIX_PATH="$work/prefix" "${@:3}"
cmake --build "$work/build"

: >"$work/log"
"$build/bin/depcached" --listen 127.0.0.1:0 --data-dir "$work/data" 2>"$work/log" &
server=$!
until [[ $(<"$work/log") =~ listening\ on\ (127\.0\.0\.1:[0-9]+) ]]; do
  kill -0 "$server"
  sleep 0.05
done
"$work/build/example" "${BASH_REMATCH[1]}" | diff "$work/expected" -
