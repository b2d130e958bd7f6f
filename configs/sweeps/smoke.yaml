# The whole path on a small generated graph: partition, train on both systems, report.
# It needs the `train` extra and no network. Its times say little, as the graph is tiny.
title: Smoke test on the generated demo graph
datasets: [demo]
systems:
  distdgl:
    algorithms: [sigma-plus, random]
    num_parts: 2
    # With the default batches, two hops reach nearly all of so small a graph, however it is split.
    training: {epochs: 5, learning_rate: 0.03, batch_size: 64, fanouts: [5, 5]}
  distgnn:
    algorithms: [sigma-plus, sigma, random]
    num_parts: 2
    training: {epochs: 30, learning_rate: 0.03}
time_limit: 600
