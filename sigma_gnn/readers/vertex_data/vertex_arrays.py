"""Features, labels and splits that come as arrays, checked and brought into the form that shards hold."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

import numpy as np

from sigma_gnn.dgl_support.container import BFLOAT16, as_numbers
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.graph.rows import ArrayRows, Rows
from sigma_gnn.graph.soundness import MASK_NAMES

#: What other tools call them. The first that a file has is taken.
FEATURE_KEYS = ("feat", "features", "feature", "node_features", "node_feat", "attr_matrix", "x")
LABEL_KEYS = ("label", "labels", "node_labels", "node_label", "y")
# Smaller features are checked at once. Larger ones are read only once, on their way into the shards.
_CHECKED_EARLY_BYTES = 32 << 20


class _Features(Rows):
    """Numbers in a type that holds them all. One that is not finite is refused."""

    def __init__(self, rows: Rows, dtype: np.dtype, source: object, first_row: int = 0) -> None:
        self._rows, self.dtype, self._source, self._first_row = rows, dtype, source, first_row
        self.shape = rows.shape if len(rows.shape) > 1 else (len(rows), 1)

    def sections(self) -> list[Rows]:
        sections = self._rows.sections()
        starts = accumulate(map(len, sections), initial=self._first_row)
        return [
            _Features(rows, self.dtype, self._source, at) for rows, at in zip(sections, starts, strict=False)
        ]

    def chunks(self) -> Iterator[np.ndarray]:
        start = self._first_row
        for given in map(as_numbers, self._rows.chunks()):
            chunk = given.astype(self.dtype, copy=False).reshape(len(given), *self.shape[1:])
            if not (finite := np.isfinite(chunk)).all():
                row, column = np.argwhere(~finite.reshape(len(chunk), -1))[0]
                raise InputError(
                    f"{self._source}: row {start + row:,}, column {column:,} (counted from 0) is "
                    f"{str(given[row].flat[column]).replace('nan', 'NaN')}. Features must be finite."
                )
            start += len(chunk)
            yield chunk


def check_length(shape: tuple[int, ...], num_vertices: int, source: object) -> None:
    if shape[:1] != (num_vertices,):
        raise InputError(
            f"{source} has {shape[0] if shape else 'no'} rows, but the graph has {num_vertices} vertices. "
            "Give a row for each vertex."
        )


def lossless_type(dtype: np.dtype, chunks: Iterable[np.ndarray]) -> np.dtype:
    """Float32, which models take, if it holds each of these values exactly; otherwise their own type."""
    exact = (np.array_equal(chunk.astype(np.float32).astype(dtype), chunk) for chunk in chunks)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.dtype(np.float32 if np.can_cast(dtype, np.float32) or all(exact) else dtype)


def as_features(rows: Rows, num_vertices: int, source: object) -> Rows:
    """Half precision stays. So does a wide type, if float32 would change it or it is too large to tell."""
    check_length(rows.shape, num_vertices, source)
    if rows.dtype.kind not in "biuf" and rows.dtype != BFLOAT16:
        raise InputError(f"{source} holds {rows.dtype} values. Features must be real numbers.")
    # DistDGL's server cannot hold bfloat16, all of whose values float32 has.
    is_narrow = rows.dtype == BFLOAT16 or (rows.dtype != np.float16 and np.can_cast(rows.dtype, np.float32))
    features = _Features(rows, np.dtype(np.float32) if is_narrow else rows.dtype, source)
    if len(rows) * features.row_bytes <= _CHECKED_EARLY_BYTES:
        for _ in features.chunks():
            pass
        if features.dtype.itemsize > 2:
            features.dtype = lossless_type(features.dtype, features.chunks())
    return features


def are_whole(values: np.ndarray) -> bool:
    """Whether all are whole numbers that int64 holds, or NaN."""
    known = values[~np.isnan(values)] if values.dtype.kind == "f" else np.empty(0)
    return bool(((known == np.rint(known)) & (np.abs(known) < np.float64(2**63))).all())


def as_targets(values: np.ndarray) -> np.ndarray:
    """A single column becomes a vector, and one-hot rows class numbers, with NaN for a row of zeros."""
    if values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim == 2 and values.size and np.isin(values, (0, 1)).all() and values.sum(1).max() <= 1:
        return np.where(values.any(1), values.argmax(1), np.nan)
    return values


def as_labels(values: np.ndarray, num_vertices: int, source: object) -> Rows:
    """Whole numbers as int64, with -1 for NaN. Regression targets keep their type."""
    check_length(values.shape, num_vertices, source)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source} holds {values.dtype} values. Give a class number for each vertex.")
    values = as_targets(values)
    # Where -1 may be a class, it cannot stand for a gap too.
    if not are_whole(values) or ((gaps := np.isnan(values)).any() and (values < 0).any()):
        return ArrayRows(values)
    return ArrayRows((np.where(gaps, -1, values) if gaps.any() else values).astype(np.int64))


def has_signed_labels(graph: Graph) -> bool:
    """Whether a file's own classes have negative numbers that are not plainly the -1 for none."""
    labels = None if graph.class_names else graph.vertex_data.get("label")
    if not isinstance(labels, ArrayRows) or labels.shape[1:] or labels.dtype.kind not in "if":
        return False
    values = labels.array
    if values.dtype.kind == "i" and values.min() == -1:
        return values.max() <= 1 and len(np.unique(values)) == 2
    return bool((values < 0).any()) and are_whole(values)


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


def check_vertices(vertices: np.ndarray, num_vertices: int, source: object) -> np.ndarray:
    """The numbers of existing vertices, as int64."""
    if not vertices.size:
        return np.empty(0, np.int64)
    if vertices.dtype.kind not in "iu":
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
