# shellcheck shell=bash
# Tools that Debian does not package. Each need_* function installs a pinned
# version once, outside the checkout, and puts it on PATH. Requires common.sh.

buf_version=1.75.0
grpcurl_version=1.9.1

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

need_grpcurl() {
  local dir=$tools_dir/grpcurl-$grpcurl_version
  if [[ ! -x $dir/grpcurl ]]; then
    have go || die "installing grpcurl needs Go"
    say "installing grpcurl $grpcurl_version into $dir"
    GOBIN=$dir go install \
      "github.com/fullstorydev/grpcurl/cmd/grpcurl@v$grpcurl_version"
  fi
  PATH=$dir:$PATH
}
