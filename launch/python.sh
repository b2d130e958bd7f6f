# shellcheck shell=bash disable=SC2154
# Sourced by the launch scripts, which set $root. Sets $python: $PYTHON, else the project's .venv, else python3.
if [[ -n "${PYTHON:-}" ]]; then
    python="$PYTHON"
elif [[ -x "$root/.venv/bin/python" ]]; then
    python="$root/.venv/bin/python"
else
    python=python3
fi
if ! command -v "$python" >/dev/null; then
    echo "error: there is no Python at '$python'. Set PYTHON to one that has sigma-gnn installed." >&2
    exit 1
fi
# What the launcher imports. torch and DGL are checked later, on the hosts that need them.
missing="$("$python" -c '
from importlib.util import find_spec
print(", ".join(name for name in ("numpy", "psutil", "pydantic", "rich", "yaml") if not find_spec(name)))')"
if [[ -n "$missing" ]]; then
    echo "error: '$python' lacks $missing. Run $root/scripts/setup.sh, or set PYTHON to one with sigma-gnn." >&2
    exit 1
fi
export PYTHONPATH="$root${PYTHONPATH:+:$PYTHONPATH}"
