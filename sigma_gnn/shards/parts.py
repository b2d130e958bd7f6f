"""Opening the parts of DistDGL and DistGNN shards, ours or DGL's own. Only headers are read at first."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import StoredRelation, Tensors, damaged, read_graphs, read_tensors
from sigma_gnn.errors import InputError
from sigma_gnn.shards.layout import EDGE_TYPE, REPLICA_FIELDS, VERTEX_TYPE, Layout, PartFiles
from sigma_gnn.support import progress

CHUNK_EDGES = 1 << 20
#: Raises an InputError that says what is wrong.
Check = Callable[[], None]


@dataclass(frozen=True)
class IdRanges:
    """The new IDs that the JSON gives to each part, and within a part to each type."""

    types: list[str]
    counts: np.ndarray  # by part and type

    @classmethod
    def of(cls, layout: Layout, element: str) -> "IdRanges":
        """Read `node_map` or `edge_map`. Older files and DistGNN's hold running totals, not ranges."""
        key = f"{element}_map"
        listed = layout.config.get(key)
        only_type = VERTEX_TYPE if element == "node" else EDGE_TYPE
        by_type: dict[str, Any] = listed if isinstance(listed, dict) else {only_type: listed}
        try:
            numbers = layout.config.get(f"{element[0]}types") or {only_type: 0}
            types = sorted(by_type, key=numbers.__getitem__)
            lists = [by_type[kind] for kind in types]
            pairs = [ids if isinstance(ids[0], list) else list(pairwise([0, *ids])) for ids in lists]
            bounds = np.array(pairs, np.int64).reshape(len(types), layout.num_parts, 2).swapaxes(0, 1)
        except (TypeError, ValueError, LookupError, AttributeError, OverflowError):
            raise damaged(layout.config_path, f"its {key} has no range for each type and part") from None
        counts = bounds[..., 1] - bounds[..., 0]
        if not types or (counts < 0).any() or (np.cumsum(counts) != bounds[..., 1].ravel()).any():
            raise damaged(layout.config_path, f"the ranges of its {key} do not follow one another")
        ranges, total = cls(types, counts), layout.config[f"num_{element}s"]
        if layout.system == "distdgl" and ranges.total != total:
            raise damaged(layout.config_path, f"its {key} covers {ranges.total:,} of {total:,} {element}s")
        return ranges

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def table_name(self, kind: str, name: str) -> str:
        """The key of a type's table in a `Part`."""
        return f"{kind}/{name}" if len(self.types) > 1 else name

    def of_part(self, part: int) -> range:
        return range(int(self.counts[:part].sum()), int(self.counts[: part + 1].sum()))

    def of_type(self, part: int, kind: str) -> range:
        number = self.types.index(kind)
        first = self.of_part(part).start + int(self.counts[part, :number].sum())
        return range(first, first + int(self.counts[part, number]))

    def locate(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part and the type number of each ID."""
        return np.divmod(np.searchsorted(np.cumsum(self.counts), ids, "right"), len(self.types))


class EdgeChunk(NamedTuple):
    """Some of a part's edges, under its local vertex IDs."""

    start: int
    src: np.ndarray
    dst: np.ndarray
    owned: np.ndarray

    def read(self, array: StoredArray) -> np.ndarray:
        """These edges' rows of an array that has one for each of the part's edges."""
        return array.read(self.start, self.start + len(self.src))


@dataclass(frozen=True)
class Part:
    index: int
    files: PartFiles
    is_vertex_cut: bool
    #: The new IDs of the vertices that it owns, or of its replicas.
    id_range: range
    edges: StoredRelation
    #: What the graph file holds for each vertex.
    vertex_fields: Tensors
    #: The files of features. Names read `type/name`, unless there is only one type.
    vertex_data: Tensors
    edge_data: Tensors

    @property
    def num_vertices(self) -> int:
        return self.edges.num_sources

    def vertex_field(self, name: str) -> np.ndarray:
        return _integer_column(self.files.graph, self.vertex_fields, name).read().astype(np.int64)

    def edge_field(self, name: str) -> StoredArray:
        return _integer_column(self.files.graph, self.edges.data, name)

    def edge_chunks(self) -> Iterator[EdgeChunk]:
        for number, (src, dst) in enumerate(self.edges.edge_chunks(CHUNK_EDGES)):
            chunk = EdgeChunk(number * CHUNK_EDGES, src, dst, np.ones(len(src), bool))
            if not self.is_vertex_cut:
                chunk = chunk._replace(owned=chunk.read(self.edge_field("inner_edge")) != 0)
            yield chunk

    def global_ids(self, total: int) -> np.ndarray:
        """For each local vertex an ID below `total` that all its copies share: its new ID, or its root's."""
        if self.is_vertex_cut:
            roots = self.vertex_field("lf")
            ids = np.where(roots < 0, np.arange(self.id_range.start, self.id_range.stop), roots)
        else:
            ids = self.vertex_field("_ID")
        if ids.min(initial=0) < 0 or ids.max(initial=-1) >= total:
            raise damaged(self.files.graph, f"a vertex has an ID outside 0 to {total - 1}")
        return ids


def open_part(layout: Layout, vertices: IdRanges, index: int) -> Part:
    """A part whose files are there and whole, and hold as many vertices as the JSON says."""
    files, is_vertex_cut = layout.part(index), layout.system == "distgnn"
    for path in (files.graph, files.node_feats, files.edge_feats):
        if path is not None:
            require_file(path)
    graphs = read_graphs(files.graph)
    if [(len(graph.num_vertices), len(graph.relations)) for graph in graphs] != [(1, 1)]:
        raise damaged(files.graph, "it does not hold exactly one homogeneous graph")
    (edges,), (fields,) = graphs[0].relations, graphs[0].vertex_data.values()
    vertex_data = _without_only_type(read_tensors(files.node_feats), layout.config.get("ntypes"))
    if files.edge_feats is None:
        vertex_data = {name: array for name, array in vertex_data.items() if name not in REPLICA_FIELDS}
        edge_data = edges.data
    else:
        edge_data = _without_only_type(read_tensors(files.edge_feats), layout.config.get("etypes"))
    part = Part(index, files, is_vertex_cut, vertices.of_part(index), edges, fields, vertex_data, edge_data)
    _integer_column(files.graph, fields, "lf" if is_vertex_cut else "_ID")
    owned = part.num_vertices if is_vertex_cut else np.count_nonzero(part.vertex_field("inner_node"))
    expected = len(part.id_range)
    require(owned == expected, files.graph, f"it has {owned:,} vertices of its own, not {expected:,}")
    return part


def owned_edges(
    parts: Iterable[Part], total: int, phase: progress.Phase
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The ends of the edges that the parts own, under their `global_ids`."""
    for part in parts:
        ids = part.global_ids(total)
        for chunk in part.edge_chunks():
            yield ids[chunk.src[chunk.owned]], ids[chunk.dst[chunk.owned]]
            phase.advance(len(chunk.src))


def require_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path} is missing. Copy or write it again.")


def require(condition: bool | np.ndarray, path: Path, cause: str) -> None:
    """Fail, blaming this file, unless the condition holds everywhere."""
    if not np.all(condition):
        raise InputError(f"{path} does not fit the other files: {cause}. Copy or write the shards again.")


def are_distinct(values: np.ndarray) -> bool:
    """By sorting. `np.unique` hashes, which is far slower for millions."""
    ordered = np.sort(values)
    return not (ordered[1:] == ordered[:-1]).any()


def _without_only_type(tensors: Tensors, types: dict[str, int] | None) -> Tensors:
    if types is None or len(types) != 1:
        return tensors
    return {name.removeprefix(f"{next(iter(types))}/"): array for name, array in tensors.items()}


def _integer_column(path: Path, tensors: Tensors, name: str) -> StoredArray:
    array = tensors.get(name)
    if array is None or len(array.shape) != 1 or array.dtype.kind not in "iu":
        raise damaged(path, f"it has no list of integers named {name!r}")
    return array
