#!/usr/bin/env bash
# Set up, partition the demo graph, train on both systems and write a report. Options go to the sweep.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/setup.sh train
exec .venv/bin/sigma-gnn sweep configs/sweeps/smoke.yaml "$@"
