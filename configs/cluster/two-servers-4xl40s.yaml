# The SIGMA paper's set-up: two servers, each with 48 cores and two L40S GPUs.
#   launch/distdgl.sh   2 parts; a server and two trainers a host, each trainer on its own GPU
#   launch/distgnn.sh   4 parts; two workers a host, on the CPUs
# Fill in the two host names, as you would give them to ssh. docs/cluster.md explains every key.
hosts:
  - server1
  - server2

trainers_per_host: 2
gpus_per_host: 2
samplers_per_trainer: 0
threads_per_trainer: 20
threads_per_server: 4

work_dir: ~/sigma-gnn-work    # each host gets a copy of its own shards here
shared_filesystem: false

# python: ~/sigma_gnn/.venv/bin/python    # default: the path of the Python that launches
# interface: eth0                         # default: the one that ssh reaches
# ssh_options: -p 2222 -i ~/.ssh/cluster
