"""For PyG: import these from `sigma_gnn.pyg`, in place of `torch_geometric.loader`."""

from sigma_gnn.api.pyg_clusters import ClusterData, ClusterLoader
from sigma_gnn.api.pyg_loaders import LinkNeighborLoader, NeighborLoader

__all__ = ["ClusterData", "ClusterLoader", "LinkNeighborLoader", "NeighborLoader"]
