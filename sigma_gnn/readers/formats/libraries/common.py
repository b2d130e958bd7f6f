"""What the formats that a library reads have in common."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import build_graph, refuse_options
from sigma_gnn.readers.edges.edge_data import free_name
from sigma_gnn.readers.ids.numbering import as_original_ids
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.packing import Unpacked
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES

#: For each attribute, a value for each vertex or edge, or None.
Attributes = Mapping[str, Sequence[Any]]


def library(name: str, path: Path, extra: str = "formats") -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"Reading {path} needs {name} ({error}). In a clone of sigma_gnn, run pip install '.[{extra}]'."
        ) from None


def safe_torch(path: Path) -> Any:
    """Before version 2.6, a file could get past the checks of torch's loader for weights."""
    torch = library("torch", path, "train")
    if tuple(map(int, re.findall(r"\d+", torch.__version__)[:2])) < (2, 6):
        raise InputError(f"Reading {path} safely needs torch 2.6 or later. Install that, or save it as npy.")
    return torch


@contextmanager
def explaining_failure(path: Path, kind: str) -> Iterator[None]:
    """A library meets a broken file with any error at all."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = str(error).strip().split("\n")[0][:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind} ({cause}). Mend it or copy it again; or, if it is of another "
            "format, name that with --format."
        ) from None


def whole_file(path: Path, kind: str) -> bytes:
    with explaining_failure(path, kind), ExitStack() as stack:
        stream = Unpacked(path, stack)
        return b"".join(iter(lambda: stream.read(1 << 22), b""))


def attributed_graph(
    ids: Sequence[Any],
    edges: Any,
    of_vertices: Attributes,
    of_edges: Attributes,
    options: ReadOptions,
    path: Path,
) -> Graph:
    """A graph with its attributes of numbers as data. `edges` are pairs of positions in `ids`."""
    refuse_options(options, path, "weight_column", "string_ids")
    names = _checked_ids(ids, options, path)
    order = np.argsort(names, kind="stable")
    ends = np.argsort(order)[np.array(edges, np.int64).reshape(-1, 2)]
    edge_arrays, weights = _arrays(of_edges), []
    if (wanted := options.weight_column) is not None:
        if wanted not in edge_arrays:
            raise InputError(
                f"{path} has no numbers {wanted!r} on its edges. {suggestion(str(wanted), edge_arrays)}"
            )
        weights = [edge_arrays.pop(str(wanted))]
    graph = build_graph([(ends[:, 0], ends[:, 1], *weights)], len(ends), len(names), options, path)
    report.read(path, "vertices and edges")

    kept = edge_arrays if options.keep_edges else {}
    remedy = "" if options.keep_edges or not edge_arrays else "--keep-edges keeps those of numbers"
    report.left(path, "edge attribute", (repr(key) for key in of_edges if key not in (*kept, wanted)), remedy)
    taken = set(graph.edge_data)
    edge_data = {
        **graph.edge_data,
        **{free_name(key, taken): ArrayRows(array) for key, array in kept.items()},
    }
    vertex_data = _vertex_data(of_vertices, order, path)
    return replace(
        graph, original_ids=as_original_ids(names[order]), vertex_data=vertex_data, edge_data=edge_data
    )


def _checked_ids(ids: Sequence[Any], options: ReadOptions, path: Path) -> np.ndarray:
    texts = [str(name) for name in ids]
    if not texts:
        raise InputError(f"{path} has no vertices. Check that it was saved in full.")
    if len(set(texts)) < len(texts):
        raise InputError(f"{path} gives two vertices the same ID. Give each its own.")
    plain = all(
        text.removeprefix("-").isdecimal() and len(text) < 19 and str(int(text)) == text for text in texts
    )
    return np.array(texts, object).astype(np.int64 if plain and not options.string_ids else object)


def _vertex_data(attributes: Attributes, order: np.ndarray, path: Path) -> dict[str, Rows]:
    """Under their own names. Those that training reads must be what it takes them for."""
    fitting = {"label": "i", "feat": "", **dict.fromkeys(MASK_NAMES, "b")}
    data: dict[str, Rows] = {
        name: ArrayRows(array[order])
        for name, array in _arrays(attributes).items()
        if array.dtype.kind in fitting.get(name, "bif") and "/" not in name and name[:1] not in "_"
    }
    if data:
        report.read(path, f"vertex data {report.listed(list(map(repr, data)))}")
    report.left(path, "vertex attribute", (repr(name) for name in attributes if name not in data))
    return data


def _arrays(attributes: Attributes) -> dict[str, np.ndarray]:
    """The attributes that are numbers wherever they are given. A gap is NaN."""
    arrays = {}
    for name, values in attributes.items():
        if all(
            value is None or (isinstance(value, int | float) and not abs(value) >= 2**63) for value in values
        ):
            array = np.array([np.nan if value is None else value for value in values])
            small = array.dtype.kind == "f" and not (np.abs(array) >= 2**24).any()
            arrays[str(name)] = array.astype(np.float32) if small else array
    return arrays
