"""PyG's two neighbour loaders, on our sampler: for a graph in memory, or for opened shards."""

from copy import copy
from typing import Any

import numpy as np
import torch
from torch_geometric import loader
from torch_geometric.sampler import NegativeSampling

from sigma_gnn.api.pyg_sampling import MemorySampler
from sigma_gnn.api.pyg_shard_loaders import LinkLoader, VertexLoader
from sigma_gnn.errors import InputError
from sigma_gnn.support.recycling import recycled_array
from sigma_gnn.training.opened.sampled import SampledGraph
from sigma_gnn.training.opened.split import SplitGraph

#: With the one value of each that we do take.
_LACKING = {
    "replace": False,
    "disjoint": False,
    "directed": True,
    "temporal_strategy": "uniform",
    **dict.fromkeys(("input_time", "edge_label_time", "time_attr", "weight_attr", "neighbor_sampler")),
}


def _is_bidirectional(data: Any, options: dict[str, Any]) -> bool:
    """Takes the sampler's options out, and refuses those that we lack."""
    if isinstance(data, SplitGraph):
        raise InputError("DistGNN shards cannot be sampled. Partition with --system distdgl.")
    for name, default in _LACKING.items():
        if (value := options.pop(name, default)) is not default and (default is None or value != default):
            raise InputError(
                f"sigma_gnn.pyg's loaders do not support {name}. Leave it out, or take PyG's loader."
            )
    options.pop("is_sorted", None)
    kind = options.pop("subgraph_type", "directional")
    if (kind := getattr(kind, "value", kind)) not in ("directional", "bidirectional"):
        raise InputError(f"subgraph_type {kind!r} is not supported. Take 'directional' or 'bidirectional'.")
    return kind == "bidirectional"


class _Recycling:
    """Gathers `x` itself, since PyG would spend most of a batch's time on page faults there."""

    data: Any
    transform: Any

    def filter_fn(self, out: Any) -> Any:
        bare = copy(self)
        bare.data, bare.transform, features = copy(self.data), None, {}
        if torch.utils.data.get_worker_info() is None:  # A worker gathers into shared memory.
            for store in bare.data.node_stores:
                x = store.get("x")
                is_plain = type(x) is torch.Tensor and x.layout == torch.strided and x.is_cpu and x.numel()
                is_by_row = is_plain and store.is_node_attr("x") and self.data.__cat_dim__("x", x, store) == 0
                if is_by_row and not x.requires_grad:
                    features[store._key], store.x = x, x.new_empty((len(x), 0))
        batch = super(_Recycling, bare).filter_fn(out)  # type: ignore[misc]
        for kind, x in features.items():
            ids = out.node if kind is None else out.node[kind]
            memory = torch.from_numpy(recycled_array((len(ids) * x[0].nbytes,), np.uint8))
            rows = x.new_empty(0).set_(memory.untyped_storage(), 0, (len(ids), *x.shape[1:]))
            (batch if kind is None else batch[kind]).x = torch.index_select(x, 0, ids, out=rows)
        return batch if self.transform is None else self.transform(batch)


class NeighborLoader(_Recycling, loader.NodeLoader):
    """PyG's `NeighborLoader`, with no need of pyg-lib or torch-sparse. [Your own PyG model](pyg.md) has more.

    Args:
        data: A `Data`, a `HeteroData`, or what `sigma_gnn.open_shards` gives.
        num_neighbors: As in PyG: a number for each hop, or such a list for each edge type.
        input_nodes: As in PyG. On opened shards a mask's name, a type, or a pair of both.
        **options: PyG's others, such as `batch_size` and `shuffle`. One that we lack is an error.

    Example:
        >>> import torch
        >>> from torch_geometric.data import Data
        >>> from sigma_gnn.pyg import NeighborLoader
        >>> path = Data(x=torch.eye(4), edge_index=torch.tensor([[1, 2, 3], [0, 1, 2]]))
        >>> next(iter(NeighborLoader(path, [5, 5]))).n_id.tolist()
        [0, 1, 2]
    """

    def __new__(
        cls, data: Any = None, num_neighbors: Any = None, input_nodes: Any = None, **options: Any
    ) -> Any:
        if not isinstance(data, SampledGraph):
            return super().__new__(cls)
        return VertexLoader(data, num_neighbors, _is_bidirectional(data, options), input_nodes, **options)

    def __init__(self, data: Any, num_neighbors: Any, input_nodes: Any = None, **options: Any) -> None:
        sampler = MemorySampler(data, num_neighbors, _is_bidirectional(data, options))
        super().__init__(data, sampler, input_nodes, **options)


class LinkNeighborLoader(_Recycling, loader.LinkLoader):
    """PyG's `LinkNeighborLoader`, with no need of pyg-lib or torch-sparse.

    Args:
        data: A `Data`, a `HeteroData`, or what `sigma_gnn.open_shards` gives.
        num_neighbors: As in PyG: a number for each hop, or such a list for each edge type.
        edge_label_index: As in PyG. On opened shards a mask's name, an edge type, or a pair of both.
        edge_label: As in PyG. On opened shards the name of some edge data.
        **options: PyG's others, such as `neg_sampling` and `batch_size`. One that we lack is an error.

    Example:
        >>> import torch
        >>> from torch_geometric.data import Data
        >>> from sigma_gnn.pyg import LinkNeighborLoader
        >>> path = Data(x=torch.eye(4), edge_index=torch.tensor([[1, 2, 3], [0, 1, 2]]))
        >>> next(iter(LinkNeighborLoader(path, [5], neg_sampling="binary"))).edge_label.tolist()
        [1.0, 0.0]
    """

    def __new__(
        cls,
        data: Any = None,
        num_neighbors: Any = None,
        edge_label_index: Any = None,
        edge_label: Any = None,
        **options: Any,
    ) -> Any:
        if not isinstance(data, SampledGraph):
            return super().__new__(cls)
        negatives = options.pop("neg_sampling", None)
        if ratio := options.pop("neg_sampling_ratio", None):
            negatives = NegativeSampling("binary", ratio)
        both_ways = _is_bidirectional(data, options)
        return LinkLoader(data, num_neighbors, both_ways, edge_label_index, edge_label, negatives, **options)

    def __init__(
        self,
        data: Any,
        num_neighbors: Any,
        edge_label_index: Any = None,
        edge_label: Any = None,
        **options: Any,
    ) -> None:
        sampler = MemorySampler(data, num_neighbors, _is_bidirectional(data, options))
        super().__init__(data, sampler, edge_label_index, edge_label, **options)
