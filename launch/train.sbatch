#!/usr/bin/env bash
# A Slurm template for either system. Adjust the resources, then from the project's folder:
#   sbatch launch/train.sbatch --partitions DIR --out runs/first
# Keep --gpus-per-node equal to gpus_per_host in the cluster file. DistGNN needs no GPUs.
#SBATCH --job-name=sigma-gnn
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=48
#SBATCH --gpus-per-node=2
# For each node. Without it a job gets the site's default, which may not even hold torch.
#SBATCH --mem=96G
#SBATCH --time=02:00:00
# SIGTERM a minute before the limit, so that the run saves its metrics and cleans up.
#SBATCH --signal=B:TERM@60
# A requeued job goes on from its checkpoint, and adds to its log.
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# Slurm runs a copy of this file, so its own path says nothing.
root="${SIGMA_GNN_ROOT:-$SLURM_SUBMIT_DIR}"
# shellcheck source=launch/python.sh
source "$root/launch/python.sh"

exec "$python" -m sigma_gnn.train --cluster "$root/configs/cluster/slurm.yaml" "$@"
