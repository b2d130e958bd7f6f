# The SIGMA paper's quality study (its section 5.1), with sigma-plus and four more peers added.
# It needs the `baselines` and `train` extras. Cuttana and HeiStreamE run where their programs are on the
# PATH (docs/algorithms.md), and are shown as absent where not.
title: Partition quality
datasets: [amazon-computers, flickr, twitch, ogbn-arxiv, reddit, ogbn-products]
num_parts: [2, 4, 8, 16, 32]
seeds: [0, 1, 2]
balance_training: false  # as in the paper: vertices and edges only
systems:
  distdgl:
    algorithms:
      [sigma-plus, sigma, random, ldg, fennel, cuttana, heistream, buffcut, metis, metis-two-constraint,
       kahip, kaminpar]
  distgnn:
    algorithms: [sigma-plus, sigma, random, dbh, hdrf, 2ps, heistream-e, libra, ne, hep, fsm]
