# shellcheck shell=bash
# Tools that Debian does not package. Each need_* function installs a pinned
# version once, outside the checkout, and puts it on PATH. Requires common.sh.

buf_version=1.75.0
etcd_version=3.6.17
grpcurl_version=1.9.1
memcached_exporter_version=0.15.0

tools_dir=${XDG_CACHE_HOME:-$HOME/.cache}/depcache/tools

# From npm, which has it prebuilt: compiling buf takes minutes.
need_buf() {
  local dir=$tools_dir/buf-$buf_version
  if [[ ! -x $dir/node_modules/.bin/buf ]]; then
    have npm || die "installing buf needs npm"
    say "installing buf $buf_version into $dir"
    npm install --prefix "$dir" --no-audit --no-fund \
      "@bufbuild/buf@$buf_version" >&2
  fi
  PATH=$dir/node_modules/.bin:$PATH
}

# A current etcd, to test against besides Debian's. `go install` refuses its
# module, which has replace directives, so an empty module requires it.
need_etcd() {
  local dir=$tools_dir/etcd-$etcd_version module=go.etcd.io/etcd/server/v3
  if [[ ! -x $dir/etcd ]]; then
    have go || die "installing etcd needs Go"
    say "installing etcd $etcd_version into $dir"
    mkdir -p "$dir"
    printf 'module etcd\n\nrequire %s v%s\n' "$module" "$etcd_version" >"$dir/go.mod"
    CGO_ENABLED=0 go -C "$dir" build -mod=mod -o etcd "$module" >&2
  fi
  PATH=$dir:$PATH
}

# need_go_program PACKAGE VERSION
need_go_program() {
  local name=${1##*/}
  local dir=$tools_dir/$name-$2
  if [[ ! -x $dir/$name ]]; then
    have go || die "installing $name needs Go"
    say "installing $name $2 into $dir"
    GOBIN=$dir go install "$1@v$2"
  fi
  PATH=$dir:$PATH
}

need_grpcurl() {
  need_go_program github.com/fullstorydev/grpcurl/cmd/grpcurl "$grpcurl_version"
}

need_memcached_exporter() {
  need_go_program github.com/prometheus/memcached_exporter/cmd/memcached_exporter \
    "$memcached_exporter_version"
}
