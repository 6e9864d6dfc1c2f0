# shellcheck shell=bash disable=SC2154
# Set-up and lint of the Go and Node examples. Java needs neither: Maven fetches
# what it lacks and compiles with warnings as errors. Requires common.sh.

install_node_modules() {
  local dir=$root/clients/node
  [[ $dir/node_modules/.package-lock.json -nt $dir/package-lock.json ]] ||
    npm ci --prefix "$dir" --no-audit --no-fund >&2
}

# These chain their steps because a caller that tests the status turns -e off.
lint_go() (
  cd "$root/clients/go" && go generate && go vet . &&
    diff -u /dev/null <(gofmt -d ./*.go 2>&1)
)

lint_node() {
  install_node_modules && npm run --prefix "$root/clients/node" --silent lint
}
