"""`partition_graph`, which stands in for `dgl.distributed.partition_graph`."""

import inspect
import os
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
from sigma_gnn.api.record import summary
from sigma_gnn.dgl_support.container import FORMAT_BITS
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.dgl_support.container_writer import change_formats
from sigma_gnn.errors import BalanceWarning, InputError, SigmaError
from sigma_gnn.shards import dgl_graphs, layout
from sigma_gnn.shards.distdgl.writer import write_distdgl
from sigma_gnn.shards.typed_graph import TypedGraph
from sigma_gnn.shards.write import check_name, write_config, write_record
from sigma_gnn.support import progress
from sigma_gnn.support.files import check_output_folder, output_folder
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
        use_graphbolt: Convert the parts with `dgl_partition_to_graphbolt` as well.
        **kwargs: That converter's keywords; `seed`, `vertex_imbalance`, `edge_imbalance` and `threads`;
            and the algorithm's parameters, such as `effort`.

    Returns:
        With `return_mapping`, two tensors; for a heterogeneous graph, two dictionaries of them by type.
    """
    started = time.perf_counter()
    graphbolt = {name: kwargs.pop(name) for name in _GRAPHBOLT_KEYWORDS if name in kwargs}
    threads = kwargs.pop("threads", None)
    request = _request(part_method, num_parts, balance_edges, objtype, kwargs)
    num_parts = request.num_parts
    num_hops = _whole_number("num_hops", num_hops, minimum=min(1, num_parts - 1))
    trainers = _whole_number("num_trainers_per_machine", num_trainers_per_machine, minimum=1)
    formats = _checked_formats(graph_formats)
    check_name(graph_name)
    out = Path(out_path)
    check_output_folder(
        out, layout.FOLDER_KIND, beside_others=True, names=(f"{graph_name}.json", "part0/graph.dgl")
    )
    typed = dgl_graphs.typed_graph(g)
    converter = _graphbolt_converter() if use_graphbolt else None

    with using_threads(threads), progress.recording_phases() as phase_seconds:
        classes = dgl_graphs.balance_classes(typed, balance_ntypes)
        graph = dgl_graphs.simple_graph(typed)
        result = solve(graph, request, balance_training=balance_ntypes is None, vertex_types=classes)
        if trainers > 1:
            from sigma_gnn.algorithms.trainers import assign_trainers

            trainer_ids = assign_trainers(graph, result.assignment, num_parts, trainers, request.seed)
            typed = typed.with_trainer_ids(trainer_ids)
        if not request.algorithm.promises_capacities and balance_ntypes is None:
            result = replace(result, warnings=())  # Nobody asked it to balance the graph's own types.

        with output_folder(out, layout.FOLDER_KIND, beside_others=True) as staged:
            parts = write_distdgl(typed, result.assignment, num_parts, staged, out, num_hops)
            own = {"edges": "given", "trainers_per_machine": trainers}
            config = write_config(staged, graph_name, result.algorithm, parts, own)
            written = layout.find_layout(config)
            if formats != {"coo"}:
                for part in range(num_parts):
                    change_formats(written.part(part).graph, sorted(formats))
            if converter:
                if "graph_formats" in inspect.signature(converter).parameters:  # since DGL 2.4
                    graphbolt["graph_formats"] = graph_formats
                converter(str(config), **graphbolt)
            mappings = _mappings(typed, written) if return_mapping else None
            seconds = time.perf_counter() - started
            write_record(staged, graph_name, summary(result, "distdgl", phase_seconds, seconds))
    for message in result.warnings:
        warnings.warn(message, BalanceWarning, stacklevel=2)
    if gap := _first_empty_table(typed, parts):
        warnings.warn(
            f"{gap}, a type with features. The shards are valid, but DGL's own servers fail on an empty "
            "table. Start them with `sigma-gnn train --script`, which mends that, or use fewer parts.",
            stacklevel=2,
        )
    return mappings


def _request(
    method: str, num_parts: int, balance_edges: bool, objtype: str, keywords: Mapping[str, Any]
) -> Request:
    if objtype not in _OBJECTIVES:
        raise InputError(f"objtype is {objtype!r}. Give 'cut' or 'vol'.")
    algorithm = find_algorithm(DEFAULT_ALGORITHM if method == "metis" else method, "vertex")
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


def _checked_formats(formats: str | Sequence[str] | None) -> set[str]:
    chosen = {formats} if isinstance(formats, str) else set(formats or ["coo"])
    if not chosen <= FORMAT_BITS.keys():
        raise InputError(f"graph_formats is {formats!r}. Choose from: {', '.join(FORMAT_BITS)}.")
    return chosen


def _graphbolt_converter() -> Any:
    from sigma_gnn.dgl_support.importing import graphbolt_problem, import_dgl

    problem, converter = graphbolt_problem(), "dgl_partition_to_graphbolt"
    if not hasattr(import_dgl().distributed, converter):
        problem = f"this DGL has no {converter}"
    if problem:
        raise SigmaError(
            f"use_graphbolt needs DGL's GraphBolt, but {problem}. Install a torch that your DGL was built "
            "for (2.2.1 for DGL 2.1.0), or leave use_graphbolt out."
        )
    return getattr(import_dgl().distributed, converter)


def _first_empty_table(graph: TypedGraph, config: Mapping[str, Any]) -> str | None:
    for key, types in (("node_map", graph.vertex_types), ("edge_map", graph.edge_types)):
        for name, ranges in config[key].items():
            for part, (first, end) in enumerate(ranges):
                if first == end and types[name].data:
                    return f"Part {part} has no {name!r}"
    return None


def _mappings(graph: TypedGraph, written: layout.Layout) -> tuple[Any, Any]:
    import torch

    def joined(file: str) -> dict[str, Any]:
        parts = [read_tensors(getattr(written.part(part), file)) for part in range(written.num_parts)]
        return {
            kind: torch.from_numpy(np.concatenate([arrays[kind].read() for arrays in parts]))
            for kind in parts[0]
        }

    vertices, edges = joined("orig_nids"), joined("orig_eids")
    if graph.is_homogeneous:
        return next(iter(vertices.values())), next(iter(edges.values()))
    return vertices, {tuple(kind.split(":")): ids for kind, ids in edges.items()}
