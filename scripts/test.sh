#!/usr/bin/env bash
# Set up and run the tests. Options go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/setup.sh train,baselines,dask,dev
exec .venv/bin/python -m pytest --numprocesses 2 --dist loadfile "$@"
