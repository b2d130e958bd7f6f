"""PyG's GAT for vertices, on shards: in one process, under torchrun, or under our launcher.

sigma-gnn partition --dataset demo --system distdgl --out partitions/demo
python examples/pyg_gat.py partitions/demo
torchrun --standalone --nproc-per-node 2 examples/pyg_gat.py partitions/demo
sigma-gnn train --partitions partitions/demo --script examples/pyg_gat.py --engine native
"""

import sys

import torch
from torch.nn import functional
from torch.nn.parallel import DistributedDataParallel
from torch_geometric.nn import GAT

import sigma_gnn
from sigma_gnn.pyg import NeighborLoader

graph = sigma_gnn.open_shards(*sys.argv[1:2])
training = NeighborLoader(graph, [10, 10], input_nodes="train_mask", batch_size=64, shuffle=True)
testing = NeighborLoader(graph, [-1, -1], input_nodes="test_mask", batch_size=256)

model = GAT(graph.num_features, 32, num_layers=2, out_channels=graph.num_classes, heads=4)
parallel, optimizer = DistributedDataParallel(model), torch.optim.Adam(model.parameters(), lr=0.01)

for epoch in range(1, 11):
    for batch in training:
        optimizer.zero_grad()
        logits = parallel(batch.x, batch.edge_index)[: batch.batch_size]
        loss = functional.cross_entropy(logits, batch.y[: batch.batch_size])
        loss.backward()
        optimizer.step()
    print(f"epoch {epoch}: loss {loss:.4f}")

model.eval()
counts = torch.zeros(2)
with torch.no_grad():
    for batch in testing:
        is_right = (model(batch.x, batch.edge_index).argmax(dim=1) == batch.y)[: batch.batch_size]
        counts += torch.tensor([is_right.sum(), len(is_right)])
torch.distributed.all_reduce(counts)  # Each rank has had its share of the vertices.
print(f"test accuracy {counts[0] / counts[1]:.4f}")
