"""Your own model under DistDGL, with a feature cache and prefetching: the three lines marked below.

    sigma-gnn partition --dataset demo --system distdgl --out partitions/demo
    sigma-gnn train --partitions partitions/demo --script examples/own_model.py -- {graph_name} {part_config}

The rest is an ordinary DistDGL script. It also runs under DGL's launcher, and on shards that DGL wrote.
"""

import argparse

import dgl
import torch
from dgl.nn import GATConv
from torch.nn import functional

import sigma_gnn


class Attention(torch.nn.Module):
    def __init__(self, num_features: int, num_classes: int) -> None:
        super().__init__()
        self.first = GATConv(num_features, 8, num_heads=2, residual=True, allow_zero_in_degree=True)
        self.second = GATConv(16, num_classes, num_heads=1, residual=True, allow_zero_in_degree=True)

    def forward(self, blocks: list, features: torch.Tensor) -> torch.Tensor:
        hidden = functional.elu(self.first(blocks[0], features).flatten(1))
        return self.second(blocks[1], hidden).squeeze(1)


def main(arguments: argparse.Namespace) -> None:
    dgl.distributed.initialize(arguments.ip_config)
    torch.distributed.init_process_group("gloo")
    g = dgl.distributed.DistGraph(arguments.graph_name, part_config=arguments.part_config)
    seeds = dgl.distributed.node_split(g.ndata["train_mask"], g.get_partition_book())
    sampler = dgl.dataloading.NeighborSampler([25, 25])
    loader_class = getattr(dgl.distributed, "DistNodeDataLoader", None) or dgl.dataloading.DistNodeDataLoader
    loader = loader_class(g, seeds, sampler, batch_size=arguments.batch_size, shuffle=True)

    num_classes = int(g.ndata["label"][torch.arange(g.num_nodes())].max()) + 1
    model = torch.nn.parallel.DistributedDataParallel(Attention(g.ndata["feat"].shape[1], num_classes))
    optimizer = torch.optim.Adam(model.parameters(), lr=0.01)

    features = sigma_gnn.CachedTensor(g.ndata["feat"], loader, size=0.25)  # added
    loader = sigma_gnn.PrefetchingLoader(loader, features, g.ndata["label"])  # added
    for epoch in range(1, arguments.epochs + 1):
        with model.join():
            for _, _, blocks, inputs, labels in loader:  # changed: the batch brings its rows
                loss = functional.cross_entropy(model(blocks, inputs), labels.long())
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
        print(f"epoch {epoch}: loss {loss.item():.4f}")
    print(f"The cache served {features.hits} remote rows, and {features.misses} were fetched.")
    print(f"The loop waited {loader.waited_seconds:.2f} s for its batches.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("graph_name")
    parser.add_argument("part_config")
    parser.add_argument("--ip-config", default="ip_config.txt")
    parser.add_argument("--epochs", type=int, default=5)
    parser.add_argument("--batch-size", type=int, default=1024)
    main(parser.parse_args())
