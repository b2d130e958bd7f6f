"""The data, IDs and edges of several types as those of one, for systems that know no types."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph.csr import EdgeList
from sigma_gnn.graph.rows import ArrayRows, JoinedRows, Rows
from sigma_gnn.graph.schema import EdgeType, VertexType
from sigma_gnn.graph.scratch import scratch_array

_LABELS, _NO_LABEL = ("label", "labels"), -1


def joined_edges(types: Mapping[str, EdgeType], edges_of: Callable[[str], EdgeList]) -> EdgeList:
    edges = EdgeList(*scratch_array((2, sum(kind.count for kind in types.values())), np.int32))
    start = 0
    for name, kind in types.items():
        for joined, ends in zip(edges, edges_of(name), strict=True):
            joined[start : start + kind.count] = ends
        start += kind.count
    return edges


def joined_ids(types: Mapping[str, VertexType]) -> np.ndarray | None:
    if len(types) == 1:
        return next(iter(types.values())).original_ids
    names = [
        f"{name}:{own}"
        for name, kind in types.items()
        for own in (range(kind.count) if kind.original_ids is None else kind.original_ids.tolist())
    ]
    return np.array(names, object)


def with_common_classes(
    types: Mapping[str, VertexType],
) -> tuple[Mapping[str, VertexType], tuple[str, ...] | None]:
    """Classes of one name are one class. Types that number them differently are renumbered."""
    labelled = {name: kind for name, kind in types.items() if "label" in kind.data}
    if len(distinct := {kind.class_names for kind in labelled.values()}) <= 1:
        return types, next(iter(distinct), None)
    if None in distinct:
        raise InputError(
            f"Of the types {', '.join(labelled)}, some have named classes and some numbered ones, which "
            "cannot be flattened into one label. Give labels of one kind, or for one type only."
        )
    if any(kind.data["label"].shape[1:] for kind in labelled.values()):
        raise InputError(
            f"The types {', '.join(labelled)} have different tags. Give labels for one type only."
        )
    names = sorted({name for kind in labelled.values() for name in kind.class_names or ()})
    number_of, renumbered = {name: number for number, name in enumerate(names)}, dict(types)
    for name, kind in labelled.items():
        numbers = np.array([*(number_of[own] for own in kind.class_names or ()), _NO_LABEL])
        labels = ArrayRows(numbers[np.asarray(kind.data["label"])])
        renumbered[name] = replace(kind, data={**kind.data, "label": labels})
    return renumbered, tuple(names)


def joined_data(types: Mapping[str, VertexType] | Mapping[str, EdgeType]) -> dict[str, Rows]:
    kinds: list[VertexType | EdgeType] = [types[name] for name in types]
    data: dict[str, Rows] = {}
    for name in dict.fromkeys(name for kind in kinds for name in kind.data):
        tables = [kind.data.get(name) for kind in kinds]
        shape, dtype = _common_form(name, [rows for rows in tables if rows is not None])
        filler = _NO_LABEL if name in _LABELS else 0
        if filler and any(rows is None for rows in tables):
            dtype = np.result_type(dtype, np.int8)
        data[name] = JoinedRows(
            [
                _Padded(rows, (kind.count, *shape), dtype, filler)
                for rows, kind in zip(tables, kinds, strict=True)
            ]
        )
    if len(kinds) > 1:
        numbers = [_Padded(None, (kind.count,), np.dtype(np.int32), at) for at, kind in enumerate(kinds)]
        data["_TYPE" if "type" in data else "type"] = JoinedRows(numbers)
    return data


def _common_form(name: str, tables: Sequence[Rows]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape of a row, and a number type that holds every table's values."""
    shapes, dtypes = {rows.shape[1:] for rows in tables}, {rows.dtype for rows in tables}
    if len(dtypes) > 1 and any(dtype.kind not in "biuf" for dtype in dtypes):
        raise InputError(
            f"The types' {name!r} have no number type in common, so they cannot be flattened. "
            "Give all of them the same one."
        )
    return shapes.pop() if len(shapes) == 1 else (max(map(math.prod, shapes)),), np.result_type(*dtypes)


class _Padded(Rows):
    """A type's rows, widened with a filler; or only the filler, for a type that has none."""

    def __init__(self, rows: Rows | None, shape: tuple[int, ...], dtype: np.dtype, filler: int) -> None:
        self._rows, self.shape, self.dtype, self._filler = rows, shape, dtype, filler

    def chunks(self) -> Iterator[np.ndarray]:
        step = self.chunk_rows
        if self._rows is None:
            yield from (self._filled(stop - start) for start, stop in self.spans(step))
            return
        for chunk in self._rows.chunks():
            for start in range(0, len(chunk), step):
                rows = chunk[start : start + step]
                padded, width = self._filled(len(rows)), math.prod(rows.shape[1:])
                padded.reshape(len(rows), -1)[:, :width] = rows.reshape(len(rows), width)
                yield padded

    def sections(self) -> list[Rows]:
        if self._rows is None:
            return [self]
        return [
            _Padded(rows, (len(rows), *self.shape[1:]), self.dtype, self._filler)
            for rows in self._rows.sections()
        ]

    def _filled(self, count: int) -> np.ndarray:
        return np.full((count, *self.shape[1:]), self._filler, self.dtype)
