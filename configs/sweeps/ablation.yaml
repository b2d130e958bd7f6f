# What SIGMA's clustering and its replication term (tau; vertex partitions only) each contribute.
# The vertices arrive shuffled, so that each seed is a different stream.
title: "SIGMA's ablation: clustering and the replication term"
datasets: [amazon-computers, flickr, ogbn-arxiv]
num_parts: [4, 32]
seeds: [0, 1, 2]
balance_training: false  # as in the paper: vertices and edges only
systems:
  distdgl:
    algorithms:
      - name: sigma
        label: sigma
        parameters: {clustering: [true, false], tau: [0.5, 0], stream_order: random}
  distgnn:
    algorithms:
      - name: sigma
        label: sigma
        parameters: {clustering: [true, false], stream_order: random}
