"""The multilevel partitioner: coarsening a graph, and refining a partition at each level."""
