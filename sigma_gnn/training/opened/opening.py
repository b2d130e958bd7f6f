"""`sigma_gnn.open_shards`."""

import os
from pathlib import Path

import torch
from torch import distributed

from sigma_gnn.errors import InputError
from sigma_gnn.training.opened.files import find_files
from sigma_gnn.training.opened.sampled import SampledGraph
from sigma_gnn.training.opened.split import SplitGraph
from sigma_gnn.training.worker.bootstrap import BACKEND_VARIABLE
from sigma_gnn.training.worker.process_group import wake_without_preempting


def open_shards(
    folder: str | os.PathLike[str] | None = None, *, cache: float = 0.25
) -> SampledGraph | SplitGraph:
    """This rank's view of a graph in shards, for a model of your own. Every rank must call it.

    It joins torchrun's process group, unless you have. Outside torchrun it starts a group of one, which
    holds all the parts.

    Args:
        folder: The shards, or their JSON file. Under `sigma-gnn train --script`, by default those of the run.
        cache: For DistDGL shards, how many vertices of other parts a rank keeps for each of its own.

    Returns:
        Of DistDGL shards, a graph for the loaders of `sigma_gnn.pyg`. Of DistGNN shards, one for full-batch
        layers. [Your own PyG model](pyg.md) describes both.

    Example:
        >>> import sigma_gnn
        >>> from sigma_gnn.pyg import NeighborLoader
        >>> shards = sigma_gnn.partition_vertices(sigma_gnn.load_dataset("demo"), 2).write("shards")
        >>> loader = NeighborLoader(sigma_gnn.open_shards(shards), [5, 5], "train_mask", batch_size=64)
        >>> next(iter(loader)).batch_size
        64
    """
    if "DGL_ROLE" in os.environ:
        raise InputError("open_shards does not run beside DGL's servers. Pass --engine native.")
    if not isinstance(cache, int | float) or not 0 <= cache < float("inf"):
        raise InputError(f"cache is {cache!r}. Give a number from 0 up, such as 0.25.")
    files = find_files(None if folder is None else Path(folder))
    if not distributed.is_initialized():
        _join()
    size, parts = distributed.get_world_size(), files.num_parts
    if size > parts and (size % parts or files.system == "distgnn"):
        multiple = ", or a multiple of it" * (files.system == "distdgl")
        raise InputError(f"{size} ranks do not fit {parts} part(s). Start {parts} or fewer{multiple}.")
    return SplitGraph(files) if files.system == "distgnn" else SampledGraph(files, cache)


def _join() -> None:
    uses_nccl = torch.cuda.is_available() and os.environ.get(BACKEND_VARIABLE) != "gloo"
    backend = "cpu:gloo,cuda:nccl" if uses_nccl else "gloo"
    if "RANK" in os.environ:
        wake_without_preempting()
        distributed.init_process_group(backend)
    else:
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")  # It listens even when it is alone.
        distributed.init_process_group(backend, store=distributed.HashStore(), rank=0, world_size=1)
