# shellcheck shell=bash
# Sourced by the other scripts. `use_environment EXTRAS` makes .venv from the pinned versions,
# if that is not yet done, and activates it. PYTHON picks the interpreter, VENV the folder, and
# PINS another file of versions; PINS=/dev/null takes the newest ones.

use_environment() {
    cd "$(dirname "${BASH_SOURCE[0]}")/.." || return
    local venv=${VENV:-.venv} pins=${PINS:-scripts/pins.txt} stamp
    if [ ! -x "$venv/bin/pip" ]; then
        local python
        for python in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11} ""; do
            "$python" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' \
                2>/dev/null && break
        done
        if [ -z "$python" ]; then
            echo "error: Python 3.11 to 3.14 is needed. Install one, or set PYTHON to it." >&2
            exit 2
        fi
        "$python" -m venv "$venv"
    fi
    # shellcheck disable=SC1091
    . "$venv/bin/activate"
    stamp=$venv/installed-$(echo "$1" | cat - pyproject.toml "$pins" | cksum | cut -d' ' -f1)
    if [ ! -e "$stamp" ]; then
        echo "Installing vampbench[$1] into $venv"
        python -m pip install --quiet --no-compile --constraint "$pins" --editable ".[$1]"
        # Version 0.2 kept compiled code in its package, and what pip leaves of that would hide this.
        local left
        for left in "$venv"/lib/python*/site-packages/pipeline; do
            if [ -d "$left/kernel/__pycache__" ] && [ ! -e "$left/__init__.py" ]; then
                rm -r "$left"
            fi
        done
        # pip would compile on one core, and the packages' own tests too. A file that does not
        # compile matters only if it is imported.
        python -m compileall -qq -j 0 -x '/site-packages/.*/tests/' "$venv/lib" || true
        touch "$stamp"
    fi
}
