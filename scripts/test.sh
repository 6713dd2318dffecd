#!/usr/bin/env bash
# Runs the quick tests. Arguments go to pytest: `-m slow` runs the others.
set -euo pipefail
. "$(dirname "$0")/environment.sh"
use_environment dev
unset PYTHONDONTWRITEBYTECODE # or each of the many processes that tests start compiles vampbench anew
exec pytest --numprocesses 2 --dist worksteal "$@"
