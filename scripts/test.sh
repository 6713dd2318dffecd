#!/usr/bin/env bash
# Runs the quick tests. Arguments go to pytest: `-m slow` runs the others.
set -euo pipefail
. "$(dirname "$0")/environment.sh"
use_environment dev
unset PYTHONDONTWRITEBYTECODE # or each of the many processes that tests start compiles vampbench anew

# A store syncs every file that it writes, which on a disk takes a fifth of the tests' time. So their
# files go to memory, if that has 4 GB free and may hold programs. Set TMPDIR to choose otherwise.
if [ -z "${TMPDIR:-}" ] && [ "$(df -Pk /dev/shm 2>/dev/null | awk 'END {print $4 + 0}')" -gt 4000000 ] &&
    ! grep -q ' /dev/shm .*noexec' /proc/mounts; then
    TMPDIR=$(mktemp -d -p /dev/shm)
    export TMPDIR
    trap 'rm -rf "$TMPDIR"' EXIT
fi
pytest --numprocesses 2 --dist worksteal "$@"
