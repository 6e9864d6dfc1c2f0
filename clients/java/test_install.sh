#!/usr/bin/env bash
# Installs the library in both ways that docs/clients/java.md gives, and runs the
# page's example in a project outside the checkout. `check test` runs this, with
# the jar built and a server at $DEPCACHE_SERVER.
set -euo pipefail
# shellcheck source=scripts/lib/common.sh
source "$(dirname -- "$(realpath -- "$0")")/../../scripts/lib/common.sh"

readonly here=$root/clients/java page=$root/docs/clients/java.md
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

maven() {
  mvn --batch-mode --quiet -Dmaven.repo.local="$work/repository" "$@" >&2
}

# Shares the downloads of the user's repository, but not the library.
empty_repository() {
  rm -rf repository
  mkdir repository
  find ~/.m2/repository -mindepth 1 -maxdepth 1 ! -name depcache \
    -exec ln -s {} repository \;
}

# expect CLASS FILE runs the class, which must print what the file holds.
expect() {
  maven -f project compile exec:exec -Dmain.class="$1" -Dexec.outputFile="$work/output"
  diff -u "$2" output
}

mkdir project
cp -r "$here/example/pom.xml" "$here/example/src" project
# shellcheck disable=SC2016 # The backticks are Markdown's.
sed -n '/^```java$/,/^```$/{/^```/!p}' "$page" >project/src/main/java/Prices.java
sed -n 's|.*println.* // ||p' project/src/main/java/Prices.java >prices.txt
[[ -s prices.txt ]] || die "the page's example shows no output"

empty_repository
maven org.apache.maven.plugins:maven-install-plugin:3.1.4:install-file \
  -Dfile="$(echo "$here"/target/depcache-client-*.jar)"
expect Prices prices.txt
expect Shop "$here/example/expected.txt"
say "installed from the jar"

# The working tree is what is under test, so the clone is of a copy of it.
mkdir -p origin/clients/java
cp -r "$root/protos" origin
cp -r "$here/pom.xml" "$here/src" origin/clients/java
git -C origin init --quiet
git -C origin add .
git -C origin -c user.name=test -c user.email=test@invalid commit --quiet -m Copy
git clone --quiet "file://$work/origin" depcache
empty_repository
maven -f depcache/clients/java install -Dmaven.test.skip
expect Prices prices.txt
say "installed from a clone"
