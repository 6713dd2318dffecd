# shellcheck shell=bash
# Sourced by the other scripts. `use_environment EXTRAS` makes .venv from the pinned versions,
# if that is not yet done, and activates it. PYTHON picks the interpreter, VENV the folder.

use_environment() {
    cd "$(dirname "${BASH_SOURCE[0]}")/.." || return
    local venv=${VENV:-.venv} stamp
    if [ ! -x "$venv/bin/pip" ]; then
        local python
        for python in ${PYTHON:-python3 python3.13 python3.12 python3.11} ""; do
            "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
        done
        if [ -z "$python" ]; then
            echo "error: Python 3.11 or later is needed. Install it, or set PYTHON to it." >&2
            exit 2
        fi
        "$python" -m venv "$venv"
    fi
    # shellcheck disable=SC1091
    . "$venv/bin/activate"
    stamp=$venv/installed-$(echo "$1" | cat - pyproject.toml scripts/pins.txt | cksum | cut -d' ' -f1)
    if [ ! -e "$stamp" ]; then
        echo "Installing vampbench[$1] into $venv"
        python -m pip install --quiet --no-compile --constraint scripts/pins.txt --editable ".[$1]"
        # pip would compile on one core, and the packages' own tests too. A file that does not
        # compile matters only if it is imported.
        python -m compileall -qq -j 0 -x '/site-packages/.*/tests/' "$venv/lib" || true
        touch "$stamp"
    fi
}
