"""Checking that shards which agree with themselves hold all of a graph, and nothing else."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np

from sigma_gnn.dgl_support.container import BFLOAT16, StoredArray
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.shards.checks.digests import absorb, row_digests
from sigma_gnn.shards.checks.distgnn_checks import original_ids_of
from sigma_gnn.shards.description import without_data
from sigma_gnn.shards.edge_stream import EdgeStream
from sigma_gnn.shards.layout import EDGE_TYPE, OMITTED_KEY, Layout
from sigma_gnn.shards.original_ids import read_original_ids, vertex_numbers
from sigma_gnn.shards.parts import CHUNK_EDGES, Check, IdRanges, Part

_OTHER_SPELLINGS = {"feat": "features", "label": "labels"}
_REMEDY = "Give the graph and the reading flags that made the shards, or write them again."


@dataclass
class Coverage:
    """What a comparison with a graph took in, and what it could not."""

    compared: list[str] = field(default_factory=list)
    not_compared: list[str] = field(default_factory=list)


def input_rounds(
    layout: Layout, parts: list[Part], graph: Graph, coverage: Coverage
) -> Iterator[list[Check]]:
    """Rounds of checks. Each relies on all earlier rounds having passed. Fills `coverage` on the way."""
    graph = _as_stored(layout, graph, coverage)
    yield [partial(_check_sizes, layout, graph)]
    comparison = _Comparison(layout, parts, graph)
    yield [comparison.check_vertices, *(partial(comparison.check_edges, kind) for kind in graph.edge_types)]
    coverage.compared += ["vertices", *["their IDs"] * bool(layout.own), "edges"]
    coverage.not_compared += [f"{left} (left unread)" for left in graph.reading.left]
    yield [*comparison.vertex_data_checks(coverage), *comparison.edge_data_checks(coverage)]


def _differs(cause: str) -> InputError:
    return InputError(f"The shards and the graph differ: {cause}. {_REMEDY}")


def _as_stored(layout: Layout, graph: Graph, coverage: Coverage) -> Graph:
    """The graph without what the shards were meant to lack."""
    if not graph.is_typed:
        return graph
    if layout.system == "distdgl" and list(layout.config.get("etypes") or [EDGE_TYPE]) != [EDGE_TYPE]:
        omitted = (layout.record() or {}).get(OMITTED_KEY, [])
        coverage.not_compared += [f"the data of {kind} (left out of the shards)" for kind in omitted]
        return without_data(graph, omitted)
    keep_edges = layout.own.get("edges") != "simple"
    if not keep_edges and (len(graph.edge_types) > 1 or any(kind.data for kind in graph.edge_types.values())):
        coverage.not_compared.append("the edges' types and data (left out by flattening)")
    return graph.flattened(keep_edges)


def _check_sizes(layout: Layout, graph: Graph) -> None:
    stored_vertices, stored_edges = (_stored_counts(layout, element) for element in ("node", "edge"))
    vertices = {name: kind.count for name, kind in graph.vertex_types.items()}
    edges = {name: kind.count for name, kind in graph.edge_types.items()}
    if not graph.is_typed and len(stored_vertices) == len(stored_edges) == 1:
        ours, theirs = (
            [*stored_vertices.values(), *stored_edges.values()],
            [*vertices.values(), *edges.values()],
        )
        if ours != theirs:
            message = "they have {:,} vertices and {:,} directed edges, and it has {:,} and {:,}"
            raise _differs(message.format(*ours, *theirs))
    else:
        _check_type_sizes(stored_vertices, vertices, "vertices")
        _check_type_sizes(stored_edges, edges, "edges")
    for name, kind in graph.vertex_types.items() if layout.own else ():
        stored = read_original_ids(layout, name if graph.is_typed else None)
        if not np.array_equal(_or_numbers(stored, kind.count), _or_numbers(kind.original_ids, kind.count)):
            raise _differs("their vertex IDs are not the same" + f" for type {name!r}" * graph.is_typed)
        names = layout.own.get("vertex_types", {}).get(name, layout.own).get("class_names")
        if names and kind.class_names and tuple(names) != kind.class_names:
            raise _differs("their classes have other names" + f" for type {name!r}" * graph.is_typed)


def _stored_counts(layout: Layout, element: str) -> dict[str, int]:
    if layout.system == "distgnn":
        return {"": layout.config[f"num_{element}s"]}
    ranges = IdRanges.of(layout, element)
    return dict(zip(ranges.types, ranges.counts.sum(axis=0).tolist(), strict=True))


def _check_type_sizes(stored: Mapping[str, int], given: Mapping[str, int], elements: str) -> None:
    for name in (*given, *stored):
        if name not in stored or name not in given:
            raise _differs(f"{'they have' if name in given else 'it has'} no {elements} of type {name!r}")
        if stored[name] != given[name]:
            raise _differs(
                f"they have {stored[name]:,} {elements} of type {name!r}, and it has {given[name]:,}"
            )


def _or_numbers(ids: np.ndarray | None, count: int) -> np.ndarray:
    return np.arange(count) if ids is None else ids


class _Comparison:
    """Shards and a graph that have the same types, of the same sizes, in any order."""

    def __init__(self, layout: Layout, parts: list[Part], graph: Graph) -> None:
        self.layout, self.parts, self.graph = layout, parts, graph
        self.vertex_ranges = IdRanges.of(layout, "node")
        self.edge_ranges = IdRanges.of(layout, "edge") if layout.system == "distdgl" else None
        self._id_tables = cache(read_tensors)
        #: For each part, the graph's number of each of its local vertices.
        self.vertices = self._input_vertices()

    @cached_property
    def stored_edges(self) -> np.ndarray:
        """Both ends of each edge, in the order of the edge data: by part, and for DistDGL by edge ID."""
        return _stored_edges(self.parts, self.vertices)

    def check_vertices(self) -> None:
        """Libra leaves out the vertices that have no edge."""
        held = np.zeros(self.graph.num_vertices, bool)
        for numbers in self.vertices:
            held[numbers] = True
        if not held.all():
            example = self._named(int(held.argmin()))
            raise _differs(f"they lack {np.count_nonzero(~held):,} of its vertices, such as {example}")

    def check_edges(self, kind: str) -> None:
        if kind in self._types_in_order:
            return
        stored, given = self._edges_of(kind)
        if (place := _first_difference(stored, given)) is not None:
            u, v = map(self._named, divmod(int(min(stored[place], given[place])), 1 << 32))
            verb = "add" if stored[place] < given[place] else "lack"
            raise _differs(f"they {verb} an edge{self._of_type(kind)} from {u} to {v}")
        if self.layout.system == "distdgl" and self.layout.own:
            raise _differs(
                f"they hold its edges{self._of_type(kind)}, but orig_eids does not lead back to them"
            )

    def vertex_data_checks(self, coverage: Coverage) -> list[Check]:
        stored, renamed, checks = self.parts[0].vertex_data, self.layout.own.get("renamed", {}), {}
        for kind, vertices in self.graph.vertex_types.items():
            for name, rows in vertices.data.items():
                spellings = [renamed.get(name, name), _OTHER_SPELLINGS.get(name, name)]
                keys = [self.vertex_ranges.table_name(kind, spelling) for spelling in spellings]
                key = next((key for key in keys if key in stored), keys[0])
                checks[key] = partial(self._check_vertex_data, kind, rows, key)
        return _covered(checks, stored, "vertex", coverage)

    def edge_data_checks(self, coverage: Coverage) -> list[Check]:
        checks = {}
        for kind, edges in self.graph.edge_types.items():
            for name, rows in edges.data.items():
                key = self.edge_ranges.table_name(kind, name) if self.edge_ranges else name
                checks[key] = partial(self._check_edge_data, kind, rows, key)
        return _covered(checks, self.parts[0].edge_data, "edge", coverage)

    def _named(self, vertex: int) -> str:
        name, kind = next(item for item in self.graph.vertex_types.items() if vertex < item[1].span.stop)
        own = vertex - kind.first if kind.original_ids is None else kind.original_ids[vertex - kind.first]
        return f"{name} {own}" if self.graph.is_typed else str(own)

    def _of_type(self, kind: str) -> str:
        return f" of type {kind!r}" if self.graph.is_typed else ""

    def _original_numbers(self, path: Path | None, kind: str) -> StoredArray | None:
        """A type's `orig_nids` or `orig_eids`. A plain graph's type may have any name there."""
        if path is None:
            raise InputError(
                f"{self.layout.root} keeps no original IDs (orig_nids.dgl), as DGL's partition_graph writes "
                "none, so it cannot be compared with a graph. Leave --graph out: the shards agree with one "
                "another."
            )
        tables = self._id_tables(path)
        return tables.get(kind) if self.graph.is_typed else next(iter(tables.values()))

    def _input_vertices(self) -> list[np.ndarray]:
        if self.layout.system == "distgnn":
            return [vertex_numbers(self.layout, original_ids_of(part)) for part in self.parts]
        kinds = self.vertex_ranges.types if self.graph.is_typed else list(self.graph.vertex_types)
        stored = [
            table.read() + self.graph.vertex_types[kind].first
            for part in self.parts
            for kind in kinds
            if (table := self._original_numbers(part.files.orig_nids, kind)) is not None
        ]
        by_new_id = vertex_numbers(self.layout, np.concatenate(stored))
        return [by_new_id[part.global_ids(len(by_new_id))] for part in self.parts]

    def _edges_of(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """Fresh copies of a type's edges: as stored, part after part, and as given."""
        stream = EdgeStream.of_graph(self.graph, kind)
        spans = [range(len(self.stored_edges))]
        if self.edge_ranges and self.graph.is_typed:
            spans = [self.edge_ranges.of_type(part.index, kind) for part in self.parts]
        stored = scratch_array(sum(map(len, spans)), np.uint64)
        np.concatenate([self.stored_edges[span.start : span.stop] for span in spans], out=stored)
        return stored, _given_edges(stream)

    @cached_property
    def _types_in_order(self) -> set[str]:
        """Those of which each edge is the one that its original ID names. That needs no sort, and no disk."""
        ranges = self.edge_ranges
        if not (ranges and self.parts[0].files.orig_eids):
            return set()
        kinds = ranges.types if self.graph.is_typed else list(self.graph.edge_types)
        streams = {kind: EdgeStream.of_graph(self.graph, kind) for kind in kinds}
        for part, numbers in zip(self.parts, self.vertices, strict=True):
            for chunk in part.edge_chunks():
                ids = chunk.read(part.edge_field("_ID"))
                if not len(owned := ids[chunk.owned]):
                    continue
                first, last = ranges.locate(np.array([owned.min(), owned.max()]))[1]
                for number in range(first, last + 1):
                    kind, span = kinds[number], ranges.of_type(part.index, ranges.types[number])
                    chosen = (ids >= span.start) & (ids < span.stop)
                    table, rows = self._original_numbers(part.files.orig_eids, kind), ids[chosen] - span.start
                    if kind in streams and table is not None and len(rows):
                        originals = table.read(rows.min(), rows.max() + 1)[rows - rows.min()]
                        src, dst = numbers[chunk.src[chosen]], numbers[chunk.dst[chosen]]
                        if not streams[kind].has_at(originals, src, dst):
                            del streams[kind]
        return set(streams)

    def _check_vertex_data(self, kind: str, rows: Rows, key: str) -> None:
        dtype, span = _common_type(key, rows, self.parts[0].vertex_data), self.graph.vertex_types[kind].span
        expected = row_digests(rows.chunks(), dtype)
        for part, numbers in zip(self.parts, self.vertices, strict=True):
            owned = numbers if part.is_vertex_cut else numbers[part.vertex_field("inner_node") != 0]
            owned = owned[(owned >= span.start) & (owned < span.stop)]
            wrong = owned[row_digests(part.vertex_data[key].chunks(), dtype) != expected[owned - span.start]]
            if len(wrong):
                where = f"{len(wrong):,} row(s) of {part.files.node_feats}"
                raise _differs(
                    f"{key!r} has other values in {where}, such as that of vertex {self._named(wrong[0])}"
                )

    def _check_edge_data(self, kind: str, rows: Rows, key: str) -> None:
        dtype = _common_type(key, rows, self.parts[0].edge_data)
        stored, given = self._edges_of(kind)
        _absorb_rows(stored, (chunk for part in self.parts for chunk in part.edge_data[key].chunks()), dtype)
        if _first_difference(stored, _absorb_rows(given, rows.chunks(), dtype)) is not None:
            raise _differs(f"the edges' {key!r} has other values")


def _covered(
    checks: Mapping[str, Check], stored: Iterable[str], element: str, coverage: Coverage
) -> list[Check]:
    coverage.compared += [f"{element} data {key}" for key in checks]
    coverage.not_compared += [
        f"{element} data {key} (the graph was read without it)"
        for key in stored
        if key not in checks and key.rpartition("/")[2] != "trainer_id"
    ]
    return list(checks.values())


def _packed(src: np.ndarray, dst: np.ndarray) -> np.ndarray:
    return (src.astype(np.int64) << 32 | dst).view(np.uint64)


def _stored_edges(parts: list[Part], vertices: list[np.ndarray]) -> np.ndarray:
    keys = scratch_array(sum(part.edges.num_edges for part in parts), np.uint64)
    done = 0
    for part, numbers in zip(parts, vertices, strict=True):
        for chunk in part.edge_chunks():
            packed = _packed(numbers[chunk.src[chunk.owned]], numbers[chunk.dst[chunk.owned]])
            if part.is_vertex_cut:
                keys[done : done + len(packed)] = packed
            else:
                keys[chunk.read(part.edge_field("_ID"))[chunk.owned]] = packed
            done += len(packed)
    return keys[:done]


def _given_edges(stream: EdgeStream) -> np.ndarray:
    keys = scratch_array(len(stream), np.uint64)
    for span in stream.spans(1):
        keys[span] = _packed(*stream.read(span))
    return keys


def _first_difference(first: np.ndarray, second: np.ndarray) -> int | None:
    """Sort both, and find the first place at which they differ."""
    first.sort()
    second.sort()
    for start in range(0, len(first), CHUNK_EDGES):
        span = slice(start, start + CHUNK_EDGES)
        for offset in np.flatnonzero(first[span] != second[span])[:1].tolist():
            return start + offset
    return None


def _common_type(name: str, rows: Rows, stored: Mapping[str, StoredArray]) -> np.dtype:
    """A type that holds the values of both, so that no loss can hide in a conversion."""
    if name not in stored:
        raise _differs(f"they have no {name!r}")
    if stored[name].shape[1:] != rows.shape[1:]:
        raise _differs(f"a row of {name!r} has the shape {stored[name].shape[1:]}, not {rows.shape[1:]}")
    return np.result_type(
        *(np.float32 if kind == BFLOAT16 else kind for kind in (rows.dtype, stored[name].dtype))
    )


def _absorb_rows(keys: np.ndarray, chunks: Iterable[np.ndarray], dtype: np.dtype) -> np.ndarray:
    start = 0
    for rows in chunks:
        absorb(keys[start : start + len(rows)], row_digests([rows], dtype))
        start += len(rows)
    return keys
