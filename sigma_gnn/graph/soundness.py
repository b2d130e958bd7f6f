"""What a finished graph must be like, by whichever route it came, to be worth partitioning."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph.core import Graph
from sigma_gnn.graph.rows import ArrayRows, InStep, Rows
from sigma_gnn.graph.schema import Schema, VertexType

MASK_NAMES = ("train_mask", "val_mask", "test_mask")
_SCREENED_ROWS = 256
# In a graph of a few vertices, a feature may follow the label by luck.
_MOST_CHANCE = 0.02
_LEAST_TARGETS = 8


def checked(graph: Graph) -> Graph:
    """The graph, with flat masks. One without edges, or whose labels can teach nothing, is refused."""
    if not graph.num_edges:
        raise InputError(
            f"{graph.name} has no edges between two different vertices, so there is nothing to partition. "
            "Check that the input is complete, and that the right columns are its ends."
        )
    graph = _with_flat_masks(graph)
    _check_classes(graph)
    for name, links in graph.edge_types.items():
        _check_masks(links.data, f"{graph.name}: the {name} edge" if graph.is_typed else "The edge", None)
    for name, kind in graph.vertex_types.items():
        owner = f"{graph.name}: {name}" if graph.is_typed and name != "_N" else f"{graph.name}: vertex"
        _check_masks(kind.data, owner, kind.original_ids)
        if {"feat", "label"} <= kind.data.keys() and (
            leaks := leaking(kind.data["feat"], kind.data["label"])
        ):
            raise InputError(
                f"{owner} labels are among the features, in column {', '.join(map(str, leaks[:12]))} "
                "(counted from 0), so a model would only copy them. Remove that from the features."
            )
    return graph


def _with_flat_masks(graph: Graph) -> Graph:
    """The same object, unless it has a mask of the shape (n, 1)."""

    def flat(data: Mapping[str, Rows]) -> dict[str, Rows]:
        return {
            n: ArrayRows(np.asarray(data[n])[:, 0])
            for n in MASK_NAMES
            if n in data and data[n].shape[1:] == (1,)
        }

    vertices, edges = graph.vertex_types, graph.edge_types
    if not any(flat(kind.data) for kinds in (vertices, edges) for kind in kinds.values()):
        return graph
    if graph.schema is None:
        vertex_data, edge_data = ({**data, **flat(data)} for data in (graph.vertex_data, graph.edge_data))
        return replace(graph, vertex_data=vertex_data, edge_data=edge_data)
    vertices = {name: replace(kind, data={**kind.data, **flat(kind.data)}) for name, kind in vertices.items()}
    edges = {name: replace(kind, data={**kind.data, **flat(kind.data)}) for name, kind in edges.items()}
    return replace(graph, schema=Schema(vertices, edges))


def _check_masks(data: Mapping[str, Rows], element: str, ids: np.ndarray | None) -> None:
    masks = {name: np.asarray(data[name]) for name in MASK_NAMES if name in data}
    for (first, one), (second, other) in combinations(masks.items(), 2):
        comparable = one.shape == other.shape and {one.dtype.kind, other.dtype.kind} <= set("biuf")
        if comparable and (both := np.logical_and(one, other)).any():
            row = np.argwhere(both)[0, 0]
            raise InputError(
                f"{element} {row if ids is None else ids[row]} is in more than one of train, val and test "
                f"({np.count_nonzero(both):,} are in both {first} and {second}). Keep each in one."
            )


def _check_classes(graph: Graph) -> None:
    """Types may have a class each, so their labels are judged together."""
    seen: set[object] = set()
    for kind in graph.vertex_types.values():
        for label in _extreme_labels(kind):
            seen.add(label)
            if len(seen) > 1:
                return
    if seen:
        raise InputError(
            f"{graph.name} has a single class, {seen.pop()!r}, which teaches nothing; a negative number "
            "means unlabelled. Give two classes or more, numbered from 0, or leave the labels out."
        )


def _extreme_labels(kind: VertexType) -> Iterator[object]:
    labels = kind.data.get("label")
    if labels is None or labels.dtype.kind not in "biuf":
        return
    if labels.row_bytes != labels.dtype.itemsize:  # Several targets for each vertex are no classes.
        yield from range(labels.row_bytes)
        return
    for chunk in labels.chunks():
        if len(known := chunk[_is_labelled(chunk)]):
            for label in (known.min().item(), known.max().item()):
                yield kind.class_names[int(label)] if kind.class_names else label


def _is_labelled(labels: np.ndarray) -> np.ndarray:
    return ~np.isnan(labels) if labels.dtype.kind == "f" else labels >= 0


def leaking(features: Rows, labels: Rows) -> list[int]:
    """The columns that give the label away: copies of it, other codes for its classes, or their flags.

    The first rows clear nearly all columns, and more are read only while some remain suspect.
    """
    if labels.dtype.kind not in "biuf" or labels.row_bytes != labels.dtype.itemsize or not features.row_bytes:
        return []
    search = _Search(features.row_bytes // features.dtype.itemsize)
    answers = InStep(chunk.reshape(-1) for chunk in labels.chunks())
    for chunk in filter(len, features.chunks()):
        given, rows = answers.take(len(chunk)), chunk.reshape(len(chunk), -1)
        rows = rows.view(np.uint16) if rows.dtype.names else rows  # bfloat16
        labelled = np.flatnonzero(_is_labelled(given))
        screened = np.zeros(len(labelled), bool)
        screened[:: len(labelled) // _SCREENED_ROWS + 1] = True
        for chosen in (labelled[screened], labelled[~screened]):
            if len(chosen) and not search.goes_on(rows, chosen, given[chosen]):
                return []
    return search.found()


class _Search:
    """Keeps the columns that have had one value within each class, and those that have equalled the label."""

    def __init__(self, width: int) -> None:
        self.columns, self.is_copy = np.arange(width), np.ones(width, bool)
        self.classes = np.empty(0)
        self.counts: np.ndarray = np.empty(0)
        #: Of each class, in those columns.
        self.values = np.empty((0, width))
        #: How many columns have few enough values to follow the label by luck.
        self.rivals = 0

    def goes_on(self, rows: np.ndarray, chosen: np.ndarray, labels: np.ndarray) -> bool:
        values = rows[np.ix_(chosen, self.columns)]
        self.is_copy &= (values == labels[:, None]).all(axis=0)
        values = np.concatenate([self.values, values])
        self.classes, firsts, codes = np.unique(np.append(self.classes, labels), True, True)
        self.counts = np.bincount(codes, np.append(self.counts, np.ones(len(labels))))
        if not self.rivals:
            changes = np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0)
            self.rivals = max(1, int(((changes > 0) & (changes < len(firsts))).sum()))
        kept = (values == values[firsts][codes]).all(axis=0)
        self.columns, self.is_copy, self.values = (
            self.columns[kept],
            self.is_copy[kept],
            values[firsts][:, kept],
        )
        if 2 * len(firsts) > len(codes) >= _SCREENED_ROWS // 2 and not self.is_copy.any():
            return False  # Measurements have no classes to recode.
        return bool(kept.any()) and len({row.tobytes() for row in self.values + 0.0}) == len(firsts)

    def found(self) -> list[int]:
        if len(self.classes) < 2:
            return []
        if self.is_copy.any() and len(self.classes) >= _LEAST_TARGETS:
            return self.columns[self.is_copy].tolist()
        # Each further vertex of a class repeats its value about as often as the class occurs.
        chance = self.rivals * np.exp(((self.counts - 1) * np.log(self.counts / self.counts.sum())).sum())
        varies = (self.values != self.values[0]).any(axis=0)
        return self.columns[varies].tolist() if chance < _MOST_CHANCE else []
