# The SIGMA paper's training study on vertex partitions (its section 5.2), with sigma-plus added.
# It needs the `baselines` and `train` extras. The paper trained on the GPUs of two servers: for that,
# add --cluster configs/cluster/two-servers-4xl40s.yaml.
title: GraphSAGE under DistDGL
datasets: [amazon-computers, flickr, twitch, ogbn-arxiv, reddit, ogbn-products]
systems: [distdgl]
algorithms: [sigma-plus, sigma, random, ldg, fennel, heistream, buffcut, metis, kahip]
num_parts: 2
seeds: [0, 1, 2]
training: {epochs: 100, eval_every: 0, checkpoint_every: 0}  # the other defaults are the paper's too
time_limit: 43200
keep_shards: false
