"""For PyG: `from sigma_gnn.pyg import ClusterData, ClusterLoader`, in place of `torch_geometric.loader`."""

from sigma_gnn.api.pyg_clusters import ClusterData, ClusterLoader

__all__ = ["ClusterData", "ClusterLoader"]
