"""The trainers of pyg_loaders.py: one PyG model, on plain DistDGL's loader or on ours.

They take requests as those of network_trainer.py do.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

import torch
from common import await_request
from torch import Tensor, distributed, nn
from torch_geometric.nn import SAGEConv

import sigma_gnn
from sigma_gnn.pyg import NeighborLoader

FANOUTS, BATCH_SIZE, CLASSES = [25, 25], 1024, 50

#: The inputs, each layer's edges and number of targets, and the labels.
Batch = tuple[Tensor, list[tuple[Tensor, int]], Tensor]


class Sage(nn.Module):
    def __init__(self, in_width: int, hidden: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList([SAGEConv(in_width, hidden), SAGEConv(hidden, CLASSES)])

    def forward(self, rows: Tensor, blocks: list[tuple[Tensor, int]]) -> Tensor:
        for number, (layer, (edges, targets)) in enumerate(zip(self.layers, blocks, strict=True)):
            rows = rows.relu() if number else rows
            rows = layer((rows, rows[:targets]), edges)
        return rows


def ours(part_config: str) -> Callable[[], Iterator[Batch]]:
    loader = NeighborLoader(
        sigma_gnn.open_shards(part_config), FANOUTS, "train_mask", batch_size=BATCH_SIZE, shuffle=True
    )

    def batches() -> Iterator[Batch]:
        for batch in loader:
            nodes, edges = batch.num_sampled_nodes, batch.num_sampled_edges
            blocks = [(batch.edge_index[:, : sum(edges[:hops])], sum(nodes[:hops])) for hops in (2, 1)]
            yield batch.x, blocks, batch.y[: batch.batch_size]

    return batches


def distdgls(part_config: str) -> Callable[[], Iterator[Batch]]:
    import dgl

    dgl.distributed.initialize(None)
    distributed.init_process_group("gloo")
    graph = dgl.distributed.DistGraph(
        json.loads(Path(part_config).read_text())["graph_name"], part_config=part_config
    )
    seeds = dgl.distributed.node_split(graph.ndata["train_mask"], graph.get_partition_book(), force_even=True)
    sampler = dgl.dataloading.NeighborSampler(FANOUTS)
    loader = dgl.dataloading.DistNodeDataLoader(graph, seeds, sampler, batch_size=BATCH_SIZE, shuffle=True)

    def batches() -> Iterator[Batch]:
        for inputs, outputs, blocks in loader:
            edges = [(torch.stack(block.edges()).long(), block.num_dst_nodes()) for block in blocks]
            yield graph.ndata["feat"][inputs], edges, graph.ndata["label"][outputs].long()

    return batches


def main(part_config: str, requests: str, engine: str) -> None:
    batches = (ours if engine == "native" else distdgls)(part_config)
    (width,) = {batch[0].shape[1] for batch in batches()}  # A whole epoch, so that both start warm.
    for number in count():
        if not (request := await_request(Path(requests, f"{number}.json"))):
            return
        model = nn.parallel.DistributedDataParallel(Sage(width, request["settings"]["hidden"]))
        optimizer = torch.optim.Adam(model.parameters())
        epoch = list(batches()) if request["mode"] == "model alone" else batches()
        distributed.barrier()
        began = time.perf_counter()
        for rows, blocks, labels in epoch:
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(rows, blocks), labels).backward()
            optimizer.step()
        print("ANSWER", json.dumps({"seconds": time.perf_counter() - began}))


if __name__ == "__main__":
    main(*sys.argv[1:])
