#!/usr/bin/env bash
# Set up and run the tests. Options go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/setup.sh train,baselines,dask,dev
# The tests start hundreds of processes, which would each compile the package where Python may not cache it.
.venv/bin/python -m compileall -q sigma_gnn
if [[ " $* " != *" -m "* ]]; then
    echo "Leaving out the tests marked slow: clusters, faults, long runs and real peers. -m '' runs them too." >&2
fi
exec .venv/bin/python -m pytest --numprocesses 2 --dist loadfile -m "not slow" "$@"
