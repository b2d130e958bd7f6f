# The SIGMA paper's training study on edge partitions (its section 5.2), with sigma-plus added.
# It needs the `train` extra. The paper trained on the CPUs of two servers: for that,
# add --cluster configs/cluster/two-servers-4xl40s.yaml.
# HeiStreamE runs where its program is on the PATH (docs/algorithms.md), and is shown as absent where not.
title: GraphSAGE under DistGNN
datasets: [amazon-computers, flickr, twitch, ogbn-arxiv, reddit]
systems: [distgnn]
algorithms: [sigma-plus, sigma, random, dbh, hdrf, 2ps, heistream-e, hep, fsm]
num_parts: 4
seeds: [0, 1, 2]
# Every epoch does all its sums, as in the paper. The other defaults are the paper's too.
training: {epochs: 100, eval_every: 0, checkpoint_every: 0, keep: last, reuse_sums: false}
time_limit: 43200
keep_shards: false
