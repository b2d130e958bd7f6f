"""A layer of your own in full-batch training: a gated mean, on DistGNN shards. It needs only torch.

sigma-gnn partition --dataset demo --system distgnn --out partitions/split
sigma-gnn train --partitions partitions/split --script examples/full_batch_layer.py
"""

import sys

import torch
from torch import nn
from torch.nn import functional

import sigma_gnn

graph = sigma_gnn.open_shards(*sys.argv[1:2])
sources, targets = graph.edge_index


class GatedMean(nn.Module):
    def __init__(self, in_width: int, out_width: int) -> None:
        super().__init__()
        self.own, self.message, self.gate = (nn.Linear(in_width, out_width) for _ in range(3))

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        gates = self.gate(rows)
        weights = (gates[sources] + gates[targets]).sigmoid()
        by_edge = torch.cat([weights * self.message(rows)[sources], weights], dim=1)
        # This rank has only some of a vertex's edges. Its replicas add up what each has summed.
        partial = by_edge.new_zeros(len(rows), by_edge.shape[1]).index_add(0, targets, by_edge)
        sums, totals = graph.sum_replicas(partial).chunk(2, dim=1)
        return self.own(rows) + sums / (totals + 1e-6)


torch.manual_seed(0)  # All ranks start from the same weights.
model = nn.Sequential(GatedMean(graph.num_features, 16), nn.ReLU(), GatedMean(16, graph.num_classes))
optimizer = torch.optim.Adam(model.parameters(), lr=0.02)
num_training = graph.sum_ranks(graph.train_mask.sum())

for epoch in range(1, 41):
    optimizer.zero_grad()
    logits = model(graph.x)
    loss = functional.cross_entropy(logits[graph.train_mask], graph.y[graph.train_mask], reduction="sum")
    (loss / num_training).backward()
    graph.sum_gradients(model)
    optimizer.step()
    if epoch % 10 == 0:
        print(f"epoch {epoch}: loss {graph.sum_ranks(loss) / num_training:.6f}")

right = graph.sum_ranks((logits.argmax(dim=1) == graph.y)[graph.test_mask].sum())
print(f"test accuracy {right / graph.sum_ranks(graph.test_mask.sum()):.4f}")
