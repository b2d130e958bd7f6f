"""A typed PyG model through `to_hetero`, for the links of a relation that has a split.

    sigma-gnn partition --graph schema.yaml --reverse-edges --system distdgl --out partitions/shop
    sigma-gnn train --partitions partitions/shop --script examples/pyg_typed_links.py --engine native \\
        -- {partitions} user:buys:item
"""

import sys

import torch
from torch import nn
from torch.nn import functional
from torch.nn.parallel import DistributedDataParallel
from torch_geometric.data import HeteroData
from torch_geometric.nn import GraphSAGE, to_hetero

import sigma_gnn
from sigma_gnn.pyg import LinkNeighborLoader

WIDTH = 32
graph, relation = sigma_gnn.open_shards(sys.argv[1]), tuple(sys.argv[2].split(":"))


class LinkModel(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.inputs = nn.ModuleDict(
            {
                kind: nn.Linear(width, WIDTH) if width else nn.Embedding(graph.num_nodes_dict[kind], WIDTH)
                for kind, width in graph.num_features.items()
            }
        )
        self.layers = to_hetero(GraphSAGE(WIDTH, WIDTH, num_layers=2), graph.metadata())

    def forward(self, batch: HeteroData) -> torch.Tensor:
        inputs = {kind: each(batch[kind].get("x", batch[kind].n_id)) for kind, each in self.inputs.items()}
        outputs, (sources, targets) = (
            self.layers(inputs, batch.edge_index_dict),
            batch[relation].edge_label_index,
        )
        return (outputs[relation[0]][sources] * outputs[relation[2]][targets]).sum(dim=1)


def loader(mask: str) -> LinkNeighborLoader:
    return LinkNeighborLoader(
        graph, [10, 10], (relation, mask), neg_sampling="binary", batch_size=64, shuffle=True
    )


model, training = LinkModel(), loader("train_mask")
parallel = DistributedDataParallel(model, find_unused_parameters=True)
optimizer = torch.optim.Adam(model.parameters(), lr=0.01)
for epoch in range(1, 11):
    for batch in training:
        optimizer.zero_grad()
        loss = functional.binary_cross_entropy_with_logits(parallel(batch), batch[relation].edge_label)
        loss.backward()
        optimizer.step()
    print(f"epoch {epoch}: loss {loss:.4f}")

counts = torch.zeros(2)
with torch.no_grad():
    for batch in loader("test_mask"):
        links, others = model(batch).chunk(2)
        counts += torch.tensor([(links[:, None] > others).sum(), len(links) * len(others)])
torch.distributed.all_reduce(counts)
print(f"test ROC AUC {counts[0] / counts[1]:.4f}")
