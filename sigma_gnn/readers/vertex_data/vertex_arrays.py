"""Features, labels and splits that come as arrays, checked and brought into the form that shards hold."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from sigma_gnn.dgl_support.container import BFLOAT16, as_numbers
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.graph.rows import ArrayRows, Rows

MASK_NAMES = ("train_mask", "val_mask", "test_mask")
#: What other tools call them. The first that a file has is taken.
FEATURE_KEYS = ("feat", "features", "feature", "node_features", "node_feat", "attr_matrix", "x")
LABEL_KEYS = ("label", "labels", "node_labels", "node_label", "y")
# Smaller features are checked at once. Larger ones are read only once, on their way into the shards.
_CHECKED_EARLY_BYTES = 32 << 20


class _Features(Rows):
    """Numbers as float32, or in half precision where they come so. One that is not finite is refused."""

    def __init__(self, rows: Rows, source: object, first_row: int = 0) -> None:
        self._rows, self._source, self._first_row = rows, source, first_row
        self.shape = rows.shape if len(rows.shape) > 1 else (len(rows), 1)
        # DistDGL's server cannot hold bfloat16, all of whose values float32 has.
        self.dtype = np.dtype(np.float16 if rows.dtype == np.float16 else np.float32)

    def sections(self) -> list[Rows]:
        sections = self._rows.sections()
        starts = accumulate(map(len, sections), initial=self._first_row)
        return [_Features(rows, self._source, start) for rows, start in zip(sections, starts, strict=False)]

    def chunks(self) -> Iterator[np.ndarray]:
        start = self._first_row
        for given in map(as_numbers, self._rows.chunks()):
            with np.errstate(over="ignore"):
                chunk = given.astype(self.dtype, copy=False).reshape(len(given), *self.shape[1:])
            if not (finite := np.isfinite(chunk)).all():
                row, column = np.argwhere(~finite.reshape(len(chunk), -1))[0]
                value = given[row].flat[column]
                raise InputError(
                    f"{self._source}: row {start + row:,}, column {column:,} (counted from 0) is "
                    f"{'NaN' if np.isnan(value) else value}. Features must be finite as float32: replace it."
                )
            start += len(chunk)
            yield chunk


def check_length(shape: tuple[int, ...], num_vertices: int, source: object) -> None:
    if shape[:1] != (num_vertices,):
        raise InputError(
            f"{source} has {shape[0] if shape else 'no'} rows, but the graph has {num_vertices} vertices. "
            "Give a row for each vertex."
        )


def as_features(rows: Rows, num_vertices: int, source: object) -> Rows:
    check_length(rows.shape, num_vertices, source)
    if rows.dtype.kind not in "biuf" and rows.dtype != BFLOAT16:
        raise InputError(f"{source} holds {rows.dtype} values. Features must be real numbers.")
    features = _Features(rows, source)
    if len(features) * features.row_bytes <= _CHECKED_EARLY_BYTES:
        for _ in features.chunks():
            pass
    return features


def as_labels(values: np.ndarray, num_vertices: int, source: object) -> Rows:
    """Class numbers, with -1 for NaN and negatives. Multi-label and regression targets stay as they are."""
    check_length(values.shape, num_vertices, source)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source} holds {values.dtype} values. Give a class number for each vertex.")
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim == 2 and values.size and np.isin(values, (0, 1)).all() and values.sum(1).max() <= 1:
        values = np.where(values.any(1), values.argmax(1), -1)
    if values.dtype.kind == "f":
        known = np.where(np.isnan(values), -1, values)
        if not ((known == np.rint(known)) & (np.abs(known) < 2.0**63)).all():
            return ArrayRows(values.astype(np.float32))
        values = known
    return ArrayRows(np.maximum(values.astype(np.int64), -1))


def as_mask(values: np.ndarray, num_vertices: int, source: object) -> Rows:
    """A flag for each vertex. Of several splits side by side, the first."""
    if values.ndim == 2 and values.size:
        values = values[:, 0] if len(values) == num_vertices else values[0]
    check_length(values.shape, num_vertices, source)
    if values.ndim != 1 or values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
        raise InputError(f"{source} is not a mask. Give 0 or 1 for each vertex.")
    return ArrayRows(values.astype(bool))


def is_mask(values: np.ndarray) -> bool:
    """Whether these are flags, and no list of vertices. [0, 1] is the list."""
    return values.dtype.kind == "b" or (
        values.dtype.kind in "iuf" and values.size > 2 and bool(np.isin(values, (0, 1)).all())
    )


def are_members(values: np.ndarray) -> bool:
    """Whether these are the numbers of some vertices, each once."""
    listed = values.ndim == 1 and (values.dtype.kind in "iu" or not values.size)
    return listed and len(np.unique(values)) == len(values)


def as_mask_or_members(values: np.ndarray, num_vertices: int, source: object) -> Rows:
    """A flag for each vertex, from flags or from the numbers of the vertices that have it."""
    if not are_members(values) or len(values) == num_vertices <= 2:
        return as_mask(values, num_vertices, source)
    mask = np.zeros(num_vertices, bool)
    mask[check_vertices(values, num_vertices, source)] = True
    return ArrayRows(mask)


def unlabelled_numbers(unlabelled: Sequence[str | int] | None) -> list[int]:
    """Those of the labels that mean none which are class numbers."""
    return [
        int(text) for label in unlabelled or () if (text := str(label).strip()).isdecimal() and len(text) < 19
    ]


def without_classes(graph: Graph, unlabelled: Sequence[str | int]) -> Graph:
    """The graph with some of its own labels made to mean none."""
    labels = np.asarray(graph.vertex_data.get("label", ()))
    if labels.ndim != 1 or labels.dtype.kind != "i":
        raise InputError(
            f"--unlabelled names classes, and {graph.name} has none. Add --labels, or leave it out."
        )
    kept = np.where(np.isin(labels, unlabelled_numbers(unlabelled)), -1, labels)
    return replace(graph, vertex_data={**graph.vertex_data, "label": ArrayRows(kept)})


def check_vertices(vertices: np.ndarray, num_vertices: int, source: object) -> np.ndarray:
    """The numbers of existing vertices, as int64."""
    if vertices.size and vertices.dtype.kind not in "iu":
        raise InputError(f"{source} holds {vertices.dtype} values. Give the numbers of vertices.")
    if (outside := (vertices < 0) | (vertices >= num_vertices)).any():
        raise InputError(
            f"{source} names vertex {vertices[outside][0]}, but the graph has {num_vertices} vertices, "
            "counted from 0. Check that the files belong together."
        )
    return vertices.astype(np.int64)


def masks_of_members(members: Sequence[np.ndarray], num_vertices: int, source: object) -> dict[str, Rows]:
    """The three masks, given the training, validation and test vertices."""
    masks = np.zeros((len(MASK_NAMES), num_vertices), bool)
    for mask, vertices in zip(masks, members, strict=True):
        mask[check_vertices(vertices, num_vertices, source)] = True
    return {name: ArrayRows(mask) for name, mask in zip(MASK_NAMES, masks, strict=True)}


def random_split(labels: np.ndarray, seed: int) -> dict[str, Rows]:
    """Masks that deal the labelled vertices 60/20/20 into training, validation and test."""
    labelled = labels >= 0 if labels.dtype.kind in "iu" else ~np.isnan(labels)
    candidates = np.flatnonzero(labelled.all(axis=tuple(range(1, labels.ndim))))
    cuts = [round(share * len(candidates)) for share in (0.6, 0.8)]
    return masks_of_members(
        np.split(np.random.default_rng(seed).permutation(candidates), cuts), len(labels), ""
    )
