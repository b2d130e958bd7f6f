# The SIGMA paper's training study on vertex partitions (its section 5.2), with sigma-plus added.
# It needs the `baselines` and `train` extras. The paper trained on the GPUs of two servers: for that,
# add --cluster configs/cluster/two-servers-4xl40s.yaml.
# Cuttana runs where its program is on the PATH (docs/algorithms.md), and is shown as absent where not.
title: GraphSAGE under DistDGL
datasets: [amazon-computers, flickr, twitch, ogbn-arxiv, reddit, ogbn-products]
systems: [distdgl]
balance_training: false  # as in the paper: vertices and edges only
algorithms:
  [{name: sigma-plus, label: sigma-plus, balance_training: true},  # ours, as it comes
   sigma, random, ldg, fennel, cuttana, heistream, buffcut, metis, kahip]
num_parts: 2
seeds: [0, 1, 2]
training:
  epochs: 100
  eval_every: 0
  checkpoint_every: 0
  keep: last
  # Plain DistDGL. The other defaults are the paper's too.
  engine: dgl
  fetch: rows
  feature_cache: 0
  prefetch: 0
time_limit: 43200
keep_shards: false
