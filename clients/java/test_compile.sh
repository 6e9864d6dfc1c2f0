#!/usr/bin/env bash
# Checks that callers of `check compile` who start together cause one build. It runs
# a copy of that script, with a stand-in for Maven.
set -euo pipefail
# shellcheck source=scripts/lib/common.sh
source "$(dirname -- "$(realpath -- "$0")")/../../scripts/lib/common.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

mkdir -p bin protos scripts clients/java/src
cp -r "$root/scripts/lib" scripts
cp "$root/clients/java/"{check,pom.xml} clients/java
cat >bin/mvn <<'END'
#!/bin/sh
sleep 0.5
echo build >>target/builds
: >target/classpath
END
chmod +x bin/mvn

PATH=$work/bin:$PATH clients/java/check compile &
PATH=$work/bin:$PATH clients/java/check compile
wait $!
[[ $(<clients/java/target/builds) == build ]] || die "two callers caused two builds"
