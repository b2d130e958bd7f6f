"""Streaming graph partitioning, balanced in vertices and edges, for distributed GNN training."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sigma_gnn.errors import BalanceWarning, InputError, SigmaError

if TYPE_CHECKING:
    from sigma_gnn.api.dropin import partition_graph
    from sigma_gnn.api.partitioning import partition_edges, partition_vertices
    from sigma_gnn.api.result import Partition
    from sigma_gnn.api.training import predict, run_training
    from sigma_gnn.graph import Graph
    from sigma_gnn.readers.datasets.named import load_dataset
    from sigma_gnn.readers.load import load_graph
    from sigma_gnn.training.distdgl.cache import CachedTensor as CachedTensor
    from sigma_gnn.training.distdgl.prefetch import PrefetchingLoader as PrefetchingLoader
    from sigma_gnn.training.opened.opening import open_shards as open_shards

__version__ = "0.2.0"
__all__ = [
    "BalanceWarning",
    "Graph",
    "InputError",
    "Partition",
    "SigmaError",
    "load_dataset",
    "load_graph",
    "partition_edges",
    "partition_graph",
    "partition_vertices",
    "predict",
    "run_training",
]

# Imported on first use, so that `--help` and the launchers do not wait for numba.
_HOMES = {
    "Graph": "sigma_gnn.graph",
    "Partition": "sigma_gnn.api.result",
    "load_dataset": "sigma_gnn.readers.datasets.named",
    "load_graph": "sigma_gnn.readers.load",
    "partition_edges": "sigma_gnn.api.partitioning",
    "partition_graph": "sigma_gnn.api.dropin",
    "partition_vertices": "sigma_gnn.api.partitioning",
    "predict": "sigma_gnn.api.training",
    "run_training": "sigma_gnn.api.training",
    # Not in __all__, because `import *` must work without torch.
    "CachedTensor": "sigma_gnn.training.distdgl.cache",
    "PrefetchingLoader": "sigma_gnn.training.distdgl.prefetch",
    "open_shards": "sigma_gnn.training.opened.opening",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sigma_gnn' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
