#!/usr/bin/env bash
# DOLFINx's wheel needs Python 3.12 or later. Set PEER_PYTHON if none is found.
set -euo pipefail
cd "$(dirname "$0")/.."

recent_python() {
    for candidate in ${PEER_PYTHON:-} python3.12 python3.13 python3 "$HOME"/.pyenv/versions/3.1[2-9]*/bin/python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2> /dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "No Python 3.12 or later was found; name one in PEER_PYTHON." >&2
    return 1
}

install() {
    local folder=$1
    shift
    [[ -e $folder/installed ]] && return
    "$(recent_python)" -m venv "$folder"
    "$folder/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
    touch "$folder/installed"
}

install .venv-dolfinx dolfinx-solver-real meshio
install .venv-ngsolve ngsolve numpy
