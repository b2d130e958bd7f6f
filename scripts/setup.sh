#!/usr/bin/env bash
# Make .venv and install the project into it, with the tested versions. Usage: scripts/setup.sh [EXTRAS]
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
extras=${1:-train}

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.12 python3.11 python3.10; do
        if "$candidate" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info < (3, 13))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "error: DGL needs Python 3.10 to 3.12, and none was found. Install one, or set PYTHON to it." >&2
    return 1
}

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    python=$(find_python)
    "$python" -m venv --clear .venv
fi

# The folder is part of the stamp because an editable install does not survive a move.
stamp=".venv/installed-$({ pwd -P; echo "$extras"; cat pyproject.toml constraints.txt; } | cksum | tr ' ' -)"
if [[ ! -e $stamp ]]; then
    echo "installing sigma-gnn[$extras] into .venv ..." >&2
    .venv/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[$extras]" >&2
    touch "$stamp"
fi
