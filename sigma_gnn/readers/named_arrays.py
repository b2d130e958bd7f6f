"""Which of a graph's named arrays are features, labels, a split or edge data."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from sigma_gnn.dgl_support.container import as_numbers
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.readers import report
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
    known = {"feat": FEATURE_KEYS, "label": LABEL_KEYS}.items()
    found = {name: lowered[key] for name, usual in known for key in reversed(usual) if key in lowered}
    return found | split_keys(keys)


def vertex_data_of(
    arrays: Mapping[str, Rows], keys: Mapping[str, str], count: int, path: object
) -> dict[str, Rows]:
    """The arrays that `vertex_keys` names, checked, and in the forms that training reads."""
    data = {}
    for name, key in keys.items():
        rows, source = arrays[key], f"{path} ({key})"
        if name == "feat":
            data[name] = as_features(rows, count, source)
            continue
        values = as_numbers(np.asarray(rows)) if rows.shape else np.empty(())
        data[name] = (as_labels if name == "label" else as_mask_or_members)(values, count, source)
        if name != "label" and values.ndim == 2 and min(values.shape) > 1:
            report.left(path, "splits", ["after the first"])
    return data


def edge_data_of(
    arrays: Mapping[str, Rows], used: Iterable[str], num_vertices: int, num_edges: int, path: object
) -> dict[str, Rows]:
    """Of the arrays that nothing has used, those with a row for each edge. The rest is reported."""
    data, unused = {}, sorted(set(arrays) - set(used))
    for key in unused:
        with suppress(InputError):  # pickled objects, which are never loaded
            fits = arrays[key].shape[:1] == (num_edges,) and arrays[key].dtype.kind not in "cmMOSU"
            if fits and (num_edges != num_vertices or _ABOUT_EDGES.search(key)):
                data[key] = arrays[key]
    report.left(path, "array", (repr(key) for key in unused if key not in data))
    return data
