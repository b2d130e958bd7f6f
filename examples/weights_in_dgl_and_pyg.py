"""A run's weights in DGL's layers and in PyG's, which then give the run's own predictions.

Usage: python examples/weights_in_dgl_and_pyg.py [FOLDER]     (needs the `train` and `pyg` extras)
"""

import sys
from pathlib import Path

import numpy as np
import torch
from pyarrow import parquet
from torch_geometric import nn as pyg

import sigma_gnn
from sigma_gnn.dgl_support.importing import import_dgl

dgl = import_dgl()
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/weights")
graph = sigma_gnn.load_dataset("demo")
shards = sigma_gnn.partition_vertices(graph, 2).write(folder / "shards")

features, one_way = (
    torch.tensor(np.asarray(graph.vertex_data["feat"])),
    torch.tensor(np.array(graph.edges()[:2])),
)
edges = torch.cat([one_way, one_way.flip(0)], dim=1).long()
plain = dgl.graph(tuple(edges), num_nodes=graph.num_vertices)


def in_dgl(model: str, weights: dict, inputs: torch.Tensor, width: int, is_last: bool) -> torch.Tensor:
    if model == "sage":
        layer = dgl.nn.SAGEConv(inputs.shape[1], width, "mean")
        layer.load_state_dict(weights)
        return layer(plain, inputs)
    if model == "gcn":
        layer = dgl.nn.GraphConv(inputs.shape[1], width)
        layer.load_state_dict({"weight": weights["lin.weight"].T, "bias": weights["bias"]})
        return layer(dgl.add_self_loop(plain), inputs)
    layer = dgl.nn.GATConv(inputs.shape[1], weights["att_src"].shape[2], num_heads=4, bias=False)
    layer.load_state_dict(
        {"fc.weight": weights["lin.weight"], "attn_l": weights["att_src"], "attn_r": weights["att_dst"]}
    )
    heads = layer(dgl.add_self_loop(plain), inputs)
    return (heads.mean(dim=1) if is_last else heads.flatten(1)) + weights["bias"]


def in_pyg(model: str, weights: dict, inputs: torch.Tensor, width: int, is_last: bool) -> torch.Tensor:
    if model == "sage":
        layer = pyg.SAGEConv(inputs.shape[1], width)
        names = {
            "fc_neigh.weight": "lin_l.weight",
            "fc_self.bias": "lin_l.bias",
            "fc_self.weight": "lin_r.weight",
        }
        weights = {names[name]: values for name, values in weights.items()}
    elif model == "gcn":
        layer = pyg.GCNConv(inputs.shape[1], width)
    else:
        layer = pyg.GATConv(inputs.shape[1], weights["att_src"].shape[2], heads=4, concat=not is_last)
    layer.load_state_dict(weights)
    return layer(inputs, edges)


for model in ("sage", "gcn", "gat"):
    run = sigma_gnn.run_training(
        shards, folder / model, model=model, aggregator="mean", epochs=5, predictions=True
    )
    state = torch.load(run["out"] / "model.pt")
    ours = parquet.read_table(run["out"] / "predictions.parquet")["confidence"].to_numpy()
    for library in (in_dgl, in_pyg):
        values = features
        for index in range(2):
            own = {
                name.split(".", 2)[2]: each
                for name, each in state.items()
                if name.startswith(f"layers.{index}.")
            }
            width = len(own["fc_self.bias" if model == "sage" else "bias"])
            values = library(model, own, values.relu() if index else values, width, is_last=index == 1)
        difference = np.abs(values.softmax(dim=1).amax(dim=1).detach().numpy() - ours).max()
        print(f"{model} {library.__name__}: the confidences differ by {difference:.5f} at most")
