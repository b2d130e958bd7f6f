"""`partition_graph`, which stands in for `dgl.distributed.partition_graph`."""

import os
import re
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.algorithms.registry import DEFAULT_ALGORITHM, find_algorithm
from sigma_gnn.algorithms.request import Request, check_request
from sigma_gnn.algorithms.spec import Parameter
from sigma_gnn.api.partitioning import solve
from sigma_gnn.api.result import summary, trainer_ids_of
from sigma_gnn.dgl_support.container import FORMAT_BITS
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.errors import BalanceWarning, InputError
from sigma_gnn.graph import Graph
from sigma_gnn.graph.soundness import checked
from sigma_gnn.shards import dgl_graphs, layout
from sigma_gnn.shards.description import empty_table_warning, types_with_empty_tables
from sigma_gnn.shards.distdgl.topology import Topology
from sigma_gnn.shards.write import check_name, write_shards
from sigma_gnn.support import progress
from sigma_gnn.support.files import check_output_folder
from sigma_gnn.support.threads import using_threads

_OBJECTIVES = {"cut": "cut", "vol": "halo"}
_GRAPHBOLT_KEYWORDS = ("store_eids", "store_inner_node", "store_inner_edge", "n_jobs")
#: What METIS allows, in every dimension that it balances.
_IMBALANCE = 0.03


def partition_graph(
    g: Any,
    graph_name: str,
    num_parts: int,
    out_path: str | os.PathLike[str],
    num_hops: int = 1,
    part_method: str = "metis",
    balance_ntypes: Any = None,
    balance_edges: bool = False,
    return_mapping: bool = False,
    num_trainers_per_machine: int = 1,
    objtype: str = "cut",
    graph_formats: str | Sequence[str] | None = None,
    use_graphbolt: bool = False,
    **kwargs: Any,
) -> tuple[Any, Any] | None:
    """Partition a DGLGraph and write DistDGL shards. Arguments and results are those of DGL's function.

    Args:
        g: A homogeneous or heterogeneous graph. It is left unchanged, and its edges are stored as given.
        graph_name: Names the JSON file, and the `DistGraph` that serves the shards.
        num_parts: The number of machines.
        out_path: The output folder. Files in it that sigma-gnn did not write are never replaced.
        num_hops: How many hops of halo each part holds.
        part_method: `metis`, DGL's default, selects sigma-plus. Other vertex algorithms go by name.
        balance_ntypes: A class for each vertex, or such tensors by vertex type. Each class is balanced.
        balance_edges: Balance the parts' edges too.
        return_mapping: Return the original vertex IDs and edge IDs, in the order of the new ones.
        num_trainers_per_machine: Split each part among this many trainers, and store `trainer_id`.
        objtype: Minimise cut edges (`cut`) or halo copies (`vol`).
        graph_formats: Any of `coo`, `csr` and `csc`; by default `coo`.
        use_graphbolt: Write GraphBolt's topology, with `dgl_partition_to_graphbolt`.
        **kwargs: That converter's keywords; `seed`, `vertex_imbalance`, `edge_imbalance`, `threads`
            and `balance_training`; and the algorithm's parameters, such as `effort`.

    Returns:
        With `return_mapping`, two tensors; for a heterogeneous graph, two dictionaries of them by type.

    Example:
        >>> import dgl, sigma_gnn
        >>> ring = dgl.graph(([0, 1, 2, 3], [1, 2, 3, 0]))
        >>> vertices, edges = sigma_gnn.partition_graph(ring, "ring", 2, "shards", return_mapping=True)
        >>> sorted(vertices.tolist())
        [0, 1, 2, 3]
    """
    started = time.perf_counter()
    converter_keywords = {name: kwargs.pop(name) for name in _GRAPHBOLT_KEYWORDS if name in kwargs}
    threads, balance_training = kwargs.pop("threads", None), kwargs.pop("balance_training", True)
    request = _request(part_method, num_parts, balance_edges, objtype, kwargs)
    topology = Topology(
        _whole_number("num_hops", num_hops, minimum=min(1, request.num_parts - 1)),
        _checked_formats(graph_formats),
        wide_ids=True,
        graphbolt=use_graphbolt,
        keep_dgl_graph=use_graphbolt and _dgl_keeps_both_graphs(),
        graphbolt_keywords=converter_keywords,
    )
    trainers = _whole_number("num_trainers_per_machine", num_trainers_per_machine, minimum=1)
    check_name(graph_name)
    out, first_files = Path(out_path), (f"{graph_name}.json", "part0/graph.dgl")
    check_output_folder(out, layout.FOLDER_KIND, beside_others=True, names=first_files)
    topology.check()

    with using_threads(threads), progress.recording_phases() as phase_seconds:
        graph = checked(dgl_graphs.graph_of_dgl(g))
        result = solve(
            graph,
            request,
            balance_training=balance_training and balance_ntypes is None,
            balance_training_edges=balance_training,
            vertex_types=None
            if balance_ntypes is None
            else dgl_graphs.balance_classes(graph, balance_ntypes),
        )
        config = write_shards(
            graph,
            result.assignment,
            out,
            system="distdgl",
            mode="vertex",
            num_parts=result.num_parts,
            name=graph_name,
            record=lambda: summary(result, "distdgl", phase_seconds, time.perf_counter() - started),
            algorithm=result.algorithm,
            trainer_ids=trainer_ids_of(result, "distdgl", trainers),
            trainers_per_machine=trainers,
            topology=topology,
            beside_others=True,
        )
    for message in result.warnings:
        warnings.warn(message, BalanceWarning, stacklevel=2)
    if gaps := types_with_empty_tables(graph, result.by_type):
        warnings.warn(empty_table_warning(gaps), stacklevel=2)
    return _mappings(graph, layout.find_layout(config)) if return_mapping else None


def _request(
    method: str, num_parts: int, balance_edges: bool, objtype: str, keywords: Mapping[str, Any]
) -> Request:
    if objtype not in _OBJECTIVES:
        raise InputError(f"objtype is {objtype!r}. Give 'cut' or 'vol'.")
    # DGL never looks at the method for one part, and GraphStorm then passes "None".
    is_default = method == "metis" or (num_parts == 1 and method in (None, "None"))
    algorithm = find_algorithm(DEFAULT_ALGORITHM if is_default else method, "vertex")
    parameters = dict(keywords)
    parameters.pop("reshuffle", None)  # Scripts from before DGL 1.0 pass it, and DGL ignores it too.
    if any(parameter.name == "objective" for parameter in algorithm.parameters):
        parameters.setdefault("objective", _OBJECTIVES[objtype])
    request = check_request(
        "vertex",
        algorithm.name,
        num_parts,
        parameters.pop("vertex_imbalance", _IMBALANCE),
        parameters.pop("edge_imbalance", _IMBALANCE),
        parameters.pop("seed", 0),
        parameters,
    )
    if balance_edges or "edge_imbalance" in keywords:
        return request
    return replace(request, edge_imbalance=float(request.num_parts))  # One part may hold every edge.


def _whole_number(name: str, value: Any, minimum: int) -> int:
    try:
        return Parameter(name, minimum, "", minimum=minimum).check(value)
    except InputError:
        raise InputError(f"{name} is {value!r}. Give a whole number, {minimum} or more.") from None


def _checked_formats(formats: str | Sequence[str] | None) -> tuple[str, ...] | None:
    chosen = {formats} if isinstance(formats, str) else set(formats or ())
    if not chosen <= FORMAT_BITS.keys():
        raise InputError(f"graph_formats is {formats!r}. Choose from: {', '.join(FORMAT_BITS)}.")
    return tuple(sorted(chosen)) or None


def _dgl_keeps_both_graphs() -> bool:
    """Older DGL leaves `graph.dgl` beside GraphBolt's file. Newer DGL refuses a part that has both."""
    return [int(number) for number in re.findall(r"\d+", import_dgl().__version__)[:2]] < [2, 5]


def _mappings(graph: Graph, written: layout.Layout) -> tuple[Any, Any]:
    import torch

    def joined(file: str) -> dict[str, Any]:
        parts = [read_tensors(getattr(written.part(part), file)) for part in range(written.num_parts)]
        return {
            kind: torch.from_numpy(np.concatenate([arrays[kind].read() for arrays in parts]))
            for kind in parts[0]
        }

    vertices, edges = joined("orig_nids"), joined("orig_eids")
    if len(graph.vertex_types) == len(graph.edge_types) == 1:
        return next(iter(vertices.values())), next(iter(edges.values()))
    return vertices, {tuple(kind.split(":")): ids for kind, ids in edges.items()}
