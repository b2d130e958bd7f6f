"""A relational GraphSAGE on a typed graph under DistDGL, with a feature cache and prefetching.

    sigma-gnn partition --dataset mag-shaped:0.01 --system distdgl --out partitions/mag
    sigma-gnn train --partitions partitions/mag --script examples/typed_model.py -- {graph_name} {part_config}

It classifies the type that has `label`. Types with `feat` may differ in width; the others start from ones.
"""

import argparse
from collections.abc import Iterable

import dgl
import torch
from dgl.nn import HeteroGraphConv, SAGEConv
from torch import nn

import sigma_gnn

HIDDEN = 32


class RelationalSage(nn.Module):
    def __init__(self, widths: dict[str, int], relations: list[tuple], target: str, num_classes: int) -> None:
        super().__init__()
        self.target = target
        self.inputs = nn.ModuleDict({kind: nn.Linear(width, HIDDEN) for kind, width in widths.items()})
        self.layers = nn.ModuleList(
            HeteroGraphConv({relation: SAGEConv(HIDDEN, HIDDEN, "mean") for relation in relations})
            for _ in range(2)
        )
        self.output = nn.Linear(HIDDEN, num_classes)

    def forward(self, blocks: list, features: dict[str, torch.Tensor]) -> torch.Tensor:
        hidden = {kind: torch.ones(blocks[0].num_src_nodes(kind), HIDDEN) for kind in blocks[0].srctypes}
        hidden |= {kind: self.inputs[kind](rows.float()) for kind, rows in features.items()}
        for layer, block in zip(self.layers, blocks, strict=True):
            gathered = layer(block, hidden)
            own = {kind: hidden[kind][: block.num_dst_nodes(kind)] for kind in block.dsttypes}
            hidden = {
                kind: rows + torch.relu(gathered[kind]) if kind in gathered else rows
                for kind, rows in own.items()
            }
        return self.output(hidden[self.target])


def batches(g: dgl.distributed.DistGraph, target: str, mask: str, batch_size: int) -> Iterable:
    """This trainer's share of the vertices in a mask, with two hops of sampled neighbours."""
    seeds = dgl.distributed.node_split(g.nodes[target].data[mask], g.get_partition_book(), ntype=target)
    loader_class = getattr(dgl.distributed, "DistNodeDataLoader", None) or dgl.dataloading.DistNodeDataLoader
    sampler = dgl.dataloading.NeighborSampler([10, 10])
    return loader_class(g, {target: seeds}, sampler, batch_size=batch_size, shuffle=True)


def main(arguments: argparse.Namespace) -> None:
    dgl.distributed.initialize(arguments.ip_config)
    torch.distributed.init_process_group("gloo")
    g = dgl.distributed.DistGraph(arguments.graph_name, part_config=arguments.part_config)
    target = next(kind for kind in g.ntypes if "label" in g.nodes[kind].data)
    tables = {kind: g.nodes[kind].data["feat"] for kind in g.ntypes if "feat" in g.nodes[kind].data}
    labels = {target: g.nodes[target].data["label"]}
    training, test = (batches(g, target, mask, arguments.batch_size) for mask in ("train_mask", "test_mask"))

    features = {kind: sigma_gnn.CachedTensor(table, training, size=0.25) for kind, table in tables.items()}
    training, test = (sigma_gnn.PrefetchingLoader(loader, features, labels) for loader in (training, test))

    widths = {kind: table.shape[1] for kind, table in tables.items()}
    num_classes = int(labels[target][torch.arange(g.num_nodes(target))].max()) + 1
    model = RelationalSage(widths, g.canonical_etypes, target, num_classes)
    shared = nn.parallel.DistributedDataParallel(model, find_unused_parameters=True)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.01)
    for epoch in range(1, arguments.epochs + 1):
        with shared.join():
            for _, _, blocks, inputs, classes in training:
                loss = nn.functional.cross_entropy(shared(blocks, inputs), classes[target].long())
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
        print(f"epoch {epoch}: loss {loss.item():.4f}")

    right_and_all = torch.zeros(2)
    with torch.no_grad():
        for _, _, blocks, inputs, classes in test:
            right = model(blocks, inputs).argmax(1) == classes[target]
            right_and_all += torch.tensor([right.sum(), len(right)])
    torch.distributed.all_reduce(right_and_all)
    print(f"test accuracy: {right_and_all[0] / right_and_all[1]:.4f}")
    print(f"The caches served {sum(table.hits for table in features.values())} remote rows.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("graph_name")
    parser.add_argument("part_config")
    parser.add_argument("--ip-config", default="ip_config.txt")
    parser.add_argument("--epochs", type=int, default=5)
    parser.add_argument("--batch-size", type=int, default=256)
    main(parser.parse_args())
