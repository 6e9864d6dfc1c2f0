#!/usr/bin/env bash
# Usage: run_tests.sh DEPCACHED PYTEST_ARGUMENT...
#
# Runs pytest in the pinned environment. Tests find the server in $DEPCACHED.
set -euo pipefail
# shellcheck source=scripts/lib/common.sh
source "$(dirname -- "$(realpath -- "$0")")/../../scripts/lib/common.sh"
# shellcheck source=scripts/lib/tools.sh
source "$root/scripts/lib/tools.sh"
# shellcheck source=scripts/lib/python.sh
source "$root/scripts/lib/python.sh"

readonly skipped=77

if ! have_python && [[ -z ${REQUIRE_TEST_TOOLS:-} ]]; then
  say "skipped: needs python3 with its venv module"
  exit "$skipped"
fi
need_python
generate_python_stubs
DEPCACHED=$(realpath -- "$1") exec python3 -m pytest -q "${@:2}"
