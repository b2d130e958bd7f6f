# For launch/train.sbatch: the hosts are those of the job's allocation.
launcher: slurm
shared_filesystem: true

trainers_per_host: 2
gpus_per_host: 2
