# shellcheck shell=bash disable=SC2154
# The Python of the tests and the linters. Requires common.sh and tools.sh.

have_python() { python3 -c 'import ensurepip, venv' 2>/dev/null; }

# Installs the pinned packages once, outside the checkout, and puts their
# virtualenv on PATH. A change of the pins or of Python makes a new one.
need_python() {
  have_python || die "needs python3 with its venv module (python3-venv)"
  local pins=$root/clients/python/requirements-dev.txt digest
  digest=$({ python3 -VV && cat "$pins"; } | sha256sum)
  local dir=$tools_dir/python-${digest:0:12}
  mkdir -p "$tools_dir"
  (
    flock 9
    [[ ! -f $dir/complete ]] || exit 0
    say "installing Python packages into $dir"
    python3 -m venv --clear "$dir" &&
      "$dir/bin/pip" install --quiet --disable-pip-version-check -r "$pins" &&
      touch "$dir/complete"
  ) 9>"$dir.lock" >&2 || die "could not install the packages of $pins"
  PATH=$dir/bin:$PATH
}

# Installs the packages that a file pins, once, and prints a directory for
# PYTHONPATH. For what only a few tests need. Requires need_python.
python_extras() {
  local pins=$1 digest
  digest=$({ python3 -VV && cat "$pins"; } | sha256sum)
  local dir=$tools_dir/python-extras-${digest:0:12}
  (
    flock 9
    [[ ! -f $dir/complete ]] || exit 0
    say "installing Python packages into $dir"
    python3 -m pip install --quiet --disable-pip-version-check --no-compile \
      --no-warn-conflicts --upgrade --target "$dir" -r "$pins" &&
      touch "$dir/complete"
  ) 9>"$dir.lock" >&2 || die "could not install the packages of $pins"
  echo "$dir"
}

# python_source NAME VERSION FOLDER unpacks one folder of a package's source
# distribution, once, and prints the directory that it is relative to. Requires
# need_python.
python_source() {
  local name=$1 version=$2 folder=$3
  local dir=$tools_dir/$name-$version-${folder//\//-}
  (
    flock 9
    [[ ! -f $dir/complete ]] || exit 0
    say "fetching the source of $name $version into $dir"
    python3 -m pip download --quiet --disable-pip-version-check --no-deps \
      --no-binary "$name" --dest "$dir" "$name==$version" &&
      tar -xzf "$dir/$name-$version.tar.gz" -C "$dir" --no-same-owner \
        --strip-components 1 "$name-$version/$folder" &&
      touch "$dir/complete"
  ) 9>"$dir.lock" >&2 || die "could not fetch the source of $name $version"
  echo "$dir"
}

# Writes the client's stubs beside its sources, where git ignores them.
generate_python_stubs() { python3 "$root/clients/python/hatch_build.py"; }
