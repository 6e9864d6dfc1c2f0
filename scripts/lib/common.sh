# shellcheck shell=bash disable=SC2034
# Shared by the scripts. Everything here writes to stderr and leaves the working
# directory alone, so both still belong to the program that a script runs.

root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/../.." && pwd -P)
build_dir=$(realpath -m -- "${BUILD_DIR:-$root/build}")
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}

# shellcheck source=scripts/lib/packages.sh
source "$root/scripts/lib/packages.sh"

say() { printf '%s: %s\n' "${0##*/}" "$*" >&2; }

die() {
  say "$@"
  exit 1
}

have() { command -v "$1" >/dev/null; }

# install_packages PACKAGE... installs those that are missing.
install_packages() {
  if ! have dpkg-query || ! have apt-get; then
    say "this is not a Debian system, so nothing is installed for you." \
      "The build needs the equivalents of: $*"
    return
  fi

  local package missing=()
  for package; do
    if ! dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null |
      grep -x installed >/dev/null; then
      missing+=("$package")
    fi
  done
  ((${#missing[@]})) || return 0

  local apt=(env DEBIAN_FRONTEND=noninteractive
    apt-get -q -o DPkg::Lock::Timeout=120)
  if ((EUID != 0)); then
    have sudo || die "packages are missing and there is no sudo. As root, run:" \
      "apt-get update && apt-get install ${missing[*]}"
    apt=(sudo "${apt[@]}")
  fi
  say "installing ${missing[*]}"
  # One broken third-party source fails the update but seldom the install.
  "${apt[@]}" update >&2 || say "apt-get update failed; trying the old lists"
  "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >&2 ||
    die "could not install ${missing[*]} (the names are those of Debian 12)"
}

# configure DIR [CMAKE_OPTION...]
configure() {
  local dir=$1
  shift
  have cmake || die "cmake is not installed"
  # A directory that is configured already keeps its generator.
  [[ -f $dir/CMakeCache.txt ]] || set -- -G Ninja "$@"
  cmake -S "$root" -B "$dir" --log-level=WARNING "$@" >&2
}

# build DIR [TARGET...] builds the targets, or everything.
build() {
  local dir=$1
  shift
  cmake --build "$dir" --parallel "$jobs" --target "${@:-all}" >&2
}
