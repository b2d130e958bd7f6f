"""Cluster-GCN on Cora with PyG. Only the import of ClusterData differs from the usual recipe.

python examples/cluster_gcn.py DIR

PyG keeps Cora in DIR/Cora/raw, and downloads it if it is not there.
"""

import sys

import torch
from torch_geometric.datasets import Planetoid
from torch_geometric.loader import ClusterLoader
from torch_geometric.nn import GCN
from torch_geometric.transforms import NormalizeFeatures

from sigma_gnn.pyg import ClusterData  # was: from torch_geometric.loader import ClusterData

torch.manual_seed(0)
dataset = Planetoid(sys.argv[1], "Cora", transform=NormalizeFeatures())
data = dataset[0]
batches = ClusterLoader(ClusterData(data, num_parts=128), batch_size=32, shuffle=True)

model = GCN(dataset.num_features, 16, num_layers=2, out_channels=dataset.num_classes, dropout=0.5)
optimizer = torch.optim.Adam(model.parameters(), lr=0.01, weight_decay=5e-4)
for _ in range(50):
    for batch in batches:
        optimizer.zero_grad()
        scores = model(batch.x, batch.edge_index)
        torch.nn.functional.cross_entropy(scores[batch.train_mask], batch.y[batch.train_mask]).backward()
        optimizer.step()

model.eval()
right = model(data.x, data.edge_index).argmax(dim=1) == data.y
print(f"test accuracy: {right[data.test_mask].float().mean():.3f}")
