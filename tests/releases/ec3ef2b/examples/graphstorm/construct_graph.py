"""GraphStorm's `gconstruct`, with sigma-gnn in the place of METIS. It takes the same flags.

python examples/graphstorm/construct_graph.py --conf-file graph.json --output-dir out --num-parts 2 ...
"""

import runpy

import dgl
import torch
from graphstorm.gconstruct import utils

import sigma_gnn

partition_bare_graph = utils.partition_graph


def partition_with_training_edges(
    g: dgl.DGLGraph, node_data: dict, edge_data: dict, *arguments: object, **keywords: object
) -> None:
    """`gconstruct` keeps all data out of the graph, where the partitioner would not see the edges' masks."""
    for relation, data in edge_data.items():
        if "train_mask" in data:
            g.edges[relation].data["train_mask"] = torch.as_tensor(data["train_mask"][:])
    partition_bare_graph(g, node_data, edge_data, *arguments, **keywords)


if __name__ == "__main__":
    dgl.distributed.partition_graph = sigma_gnn.partition_graph
    utils.partition_graph = partition_with_training_edges
    runpy.run_module("graphstorm.gconstruct.construct_graph", run_name="__main__", alter_sys=True)
