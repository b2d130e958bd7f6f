"""Which of a file's named arrays are features, labels, a split or edge data, as in npz, mat and pt files."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_data import free_name
from sigma_gnn.readers.tables.column_names import split_role
from sigma_gnn.readers.vertex_data.vertex_arrays import (
    FEATURE_KEYS,
    LABEL_KEYS,
    as_features,
    as_labels,
    as_mask_or_members,
)

_ABOUT_EDGES = re.compile(r"(?i)edge|^e_|^w$|weight|^data$")


def split_keys(keys: Iterable[str]) -> dict[str, str]:
    """For `train_mask`, `val_mask` and `test_mask`, the first key that means it, such as idx_train."""
    found: dict[str, str] = {}
    for key in sorted(keys, key=lambda key: "mask" not in key):
        if role := split_role(key):
            found.setdefault(f"{role}_mask", key)
    return found


def vertex_keys(keys: Iterable[str]) -> dict[str, str]:
    """For each name that training reads, the key of the array that gives it."""
    keys = list(keys)
    lowered = {key.lower(): key for key in reversed(keys)} | {key: key for key in keys}
    found = {
        name: next((lowered[key] for key in known if key in lowered), None)
        for name, known in (("feat", FEATURE_KEYS), ("label", LABEL_KEYS))
    }
    return {name: key for name, key in found.items() if key} | split_keys(keys)


def vertex_data_of(
    arrays: Mapping[str, Rows], keys: Mapping[str, str], count: int, path: Path
) -> dict[str, Rows]:
    """The arrays that `vertex_keys` names, checked."""
    data = {}
    for name, key in keys.items():
        rows, source = arrays[key], f"{path} ({key})"
        if name == "feat":
            data[name] = as_features(rows, count, source)
        else:
            values = np.asarray(rows) if rows.shape else np.empty(())
            data[name] = (as_labels if name == "label" else as_mask_or_members)(values, count, source)
            if name != "label" and values.ndim == 2 and min(values.shape) > 1:
                report.left(path, "splits", ["after the first"])
    return data


def with_edge_arrays(graph: Graph, arrays: Mapping[str, Rows], keys: Iterable[str], path: Path) -> Graph:
    """Of the arrays that nothing else uses, kept edges get those with a row each. The rest is reported."""
    data, taken, keys = dict(graph.edge_data), set(graph.edge_data), list(keys)
    edge_keys = [key for key in keys if _is_edge_data(graph, arrays, key)]
    report.left(path, "array", (repr(key) for key in keys if key not in edge_keys))
    if graph.given_edges is None or graph.is_typed:
        report.left(
            path, "edge array", map(repr, edge_keys), "" if graph.is_typed else "--keep-edges keeps edge data"
        )
        return graph
    if edge_keys:
        report.read(path, f"edge data {report.listed(list(map(repr, edge_keys)))}")
    return replace(graph, edge_data=data | {free_name(key, taken): arrays[key] for key in edge_keys})


def _is_edge_data(graph: Graph, arrays: Mapping[str, Rows], key: str) -> bool:
    try:
        rows = arrays[key]
    except InputError:  # pickled objects, which are never loaded
        return False
    if rows.shape[:1] != (graph.cleaning.input_edges,) or rows.dtype.kind in "cmMOSU":
        return False
    return len(rows) != graph.num_vertices or bool(_ABOUT_EDGES.search(key))
