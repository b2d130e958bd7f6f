#!/usr/bin/env bash
# Train GraphSAGE under DistDGL, on this machine or, with --cluster, on several. See --help.
[ -n "${BASH_VERSION:-}" ] || exec bash "$0" "$@"
set -euo pipefail
root="$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")"
# shellcheck source=launch/python.sh
source "$root/launch/python.sh"

# exec, so that signals reach the launcher itself. A later --config replaces this one.
exec "$python" -m sigma_gnn.train --system distdgl --engine dgl --config "$root/configs/distdgl.yaml" "$@"
