#!/usr/bin/env bash
# Runs the quick tests. Arguments go to pytest: `-m slow` runs the others.
set -euo pipefail
. "$(dirname "$0")/environment.sh"
use_environment dev
exec pytest --numprocesses 2 --dist worksteal "$@"
