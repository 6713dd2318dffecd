#!/usr/bin/env bash
# Runs the paper's experiment and draws its figures. Arguments go to `vampbench run`.
set -euo pipefail
. "$(dirname "$0")/environment.sh"
use_environment sklearn
exec vampbench run "$@"
