"""PyG's `ClusterData`, with our partitioner in the place of METIS."""

import hashlib
import math
import sys
from typing import Any, Literal

import numpy as np

from sigma_gnn.algorithms.registry import DEFAULT_ALGORITHM
from sigma_gnn.algorithms.request import MAX_PARTS
from sigma_gnn.api.partitioning import partition_vertices
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers.objects import graph_from_object

try:
    import torch
    from torch_geometric import loader  # type: ignore[import-untyped]
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"sigma_gnn.pyg needs {error.name}. Install it: pip install torch 'torch-geometric>=2.6'",
        name=error.name,
    ) from error

ClusterLoader = loader.ClusterLoader
# Otherwise PyG warns when it reads saved clusters, and falls back on a load that can run code.
if hasattr(torch.serialization, "add_safe_globals"):
    torch.serialization.add_safe_globals([loader.cluster.Partition])


class ClusterData(loader.ClusterData):
    """Split a graph into clusters for PyG's `ClusterLoader`. It needs neither pyg-lib nor torch-sparse.

    Args:
        data: A PyG `Data`. Its edges may be directed.
        num_parts: The number of clusters.
        recursive: Accepted for PyG's sake. It chooses between two modes of METIS, and changes nothing here.
        save_dir: Keep the clusters in this folder, and reuse them while the graph and the settings stay.
        filename: The name of that file. A file that is named is reused whatever it was made from.
        log: Say when the clusters are computed.
        keep_inter_cluster_edges: A single cluster keeps the edges that leave it.
        sparse_format: `csr` or `csc`.
        algorithm: `sigma-plus`, `sigma` or a baseline.
        edge_imbalance: How far a cluster may exceed the mean in summed degree. By default only vertices
            are balanced, as in PyG.
        balance_training: Give each cluster its share of `data.train_mask`.
        **options: Others of `partition_vertices`, such as `seed` and `effort`.

    Example:
        >>> import torch
        >>> from torch_geometric.data import Data
        >>> from sigma_gnn.pyg import ClusterData, ClusterLoader
        >>> ring = torch.stack([torch.arange(12), torch.arange(12).roll(1)])
        >>> clusters = ClusterData(Data(x=torch.ones(12, 5), edge_index=ring), num_parts=4, log=False)
        >>> [batch.num_nodes for batch in ClusterLoader(clusters, batch_size=2)]
        [6, 6]
    """

    def __init__(
        self,
        data: Any,
        num_parts: int,
        recursive: bool = False,
        save_dir: str | None = None,
        filename: str | None = None,
        log: bool = True,
        keep_inter_cluster_edges: bool = False,
        sparse_format: Literal["csr", "csc"] = "csr",
        *,
        algorithm: str = DEFAULT_ALGORITHM,
        edge_imbalance: float | None = None,
        balance_training: bool = False,
        **options: Any,
    ) -> None:
        if hasattr(type(data), "edge_types"):
            raise InputError("PyG's ClusterLoader takes no types. Pass data.to_homogeneous().")
        if sparse_format not in ("csr", "csc"):
            raise InputError(f"sparse_format is {sparse_format!r}. Give 'csr' or 'csc'.")
        graph = graph_from_object(data)
        options |= {
            "algorithm": algorithm,
            "edge_imbalance": num_parts if edge_imbalance is None else edge_imbalance,
            "balance_training": balance_training,
        }
        if save_dir is not None and filename is None:
            filename = f"sigma-{_digest(graph, options)}-{sparse_format}.pt"
        self._request: tuple[Graph, dict[str, Any], bool] = graph, options, log
        super().__init__(
            data, num_parts, recursive, save_dir, filename, False, keep_inter_cluster_edges, sparse_format
        )
        del self._request  # A loader's workers get a copy of this object.

    def _metis(self, edge_index: torch.Tensor, num_nodes: int) -> torch.Tensor:
        """Where PyG asks for the cluster of each vertex."""
        graph, options, log = self._request
        if log:
            print(f"Computing {self.num_parts} clusters with {options['algorithm']}...", file=sys.stderr)
        return torch.from_numpy(_clusters(graph, self.num_parts, options)).to(edge_index.device)


def _clusters(graph: Graph, count: int, options: dict[str, Any]) -> np.ndarray:
    """More clusters than a partition can have are made in two steps: a few groups, and then each group's."""
    if not isinstance(count, int | np.integer) or not MAX_PARTS < count <= graph.num_vertices:
        return partition_vertices(graph, count, **options).parts
    shares = np.array_split(np.arange(count), math.ceil(count / MAX_PARTS))
    evenly: dict[str, Any] = {**options, "vertex_imbalance": 0.0}
    groups = partition_vertices(graph, len(shares), **evenly).parts
    clusters, (src, dst) = np.empty_like(groups), graph.edges()
    masks = {name: rows for name, rows in graph.vertex_data.items() if name == "train_mask"}
    for group, numbers in enumerate(shares):
        members = groups == group
        local, inside = np.cumsum(members) - 1, members[src] & members[dst]
        data = {name: np.asarray(rows)[members] for name, rows in masks.items()}
        piece = Graph.from_edges(local[src[inside]], local[dst[inside]], local[-1] + 1, vertex_data=data)
        own = {name: _rows_of(value, members) for name, value in options.items()}
        clusters[members] = numbers[partition_vertices(piece, len(numbers), **own).parts]
    return clusters


def _rows_of(option: Any, members: np.ndarray) -> Any:
    if isinstance(option, dict):
        return {name: _rows_of(value, members) for name, value in option.items()}
    return np.asarray(option)[members] if np.ndim(option) else option


def _digest(graph: Graph, options: dict[str, Any]) -> str:
    """Changes with anything that the saved clusters and their order of edges depend on."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, dict):
            for name in sorted(value):
                add(name)
                add(value[name])
        else:
            digest.update(np.asarray(value).tobytes() if np.ndim(value) else repr(value).encode())

    assert graph.given_edges is not None
    mask = graph.vertex_data.get("train_mask") if options["balance_training"] else None
    add({**options, **graph.given_edges._asdict(), "count": graph.num_vertices, "train_mask": mask})
    return digest.hexdigest()[:16]
