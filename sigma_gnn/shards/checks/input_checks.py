"""Checking that shards which agree with themselves hold all of a graph, and nothing else."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from sigma_gnn.dgl_support.container import BFLOAT16, StoredArray
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.shards.checks.digests import absorb, row_digests
from sigma_gnn.shards.checks.distgnn_checks import original_ids_of
from sigma_gnn.shards.edge_stream import EdgeStream
from sigma_gnn.shards.layout import Layout
from sigma_gnn.shards.original_ids import read_original_ids, vertex_numbers
from sigma_gnn.shards.parts import CHUNK_EDGES, Check, IdRanges, Part
from sigma_gnn.support import progress

_OTHER_SPELLINGS = {"feat": "features", "label": "labels"}
_REMEDY = "Give the graph and the reading flags that made the shards, or write them again."


def input_rounds(layout: Layout, parts: list[Part], graph: Graph) -> Iterator[list[Check]]:
    """Rounds of checks. Each relies on all earlier rounds having passed."""
    stream = EdgeStream.of_graph(graph)
    yield [partial(_check_sizes, layout, graph, stream)]
    vertices = _input_vertices(layout, parts)
    yield [
        partial(_check_vertices, vertices, graph),
        partial(_check_edges, layout, parts, vertices, graph, stream),
    ]
    renamed = layout.own.get("renamed", {})
    stored_names = {name: _stored_name(renamed.get(name, name), parts[0]) for name in graph.vertex_data}
    if unmatched := sorted(parts[0].vertex_data.keys() - {*stored_names.values(), "trainer_id"}):
        progress.note(f"Not compared, since the graph was read without it: {', '.join(unmatched)}.")
    yield [
        *(partial(_check_vertex_data, parts, vertices, graph, *names) for names in stored_names.items()),
        *(partial(_check_edge_data, parts, vertices, stream, name) for name in stream.data),
    ]


def _differs(cause: str) -> InputError:
    return InputError(f"The shards and the graph differ: {cause}. {_REMEDY}")


def _stored_name(name: str, part: Part) -> str:
    other = _OTHER_SPELLINGS.get(name, name)
    return other if name not in part.vertex_data and other in part.vertex_data else name


def _check_sizes(layout: Layout, graph: Graph, stream: EdgeStream) -> None:
    if max(len(layout.config.get(key, ())) for key in ("ntypes", "etypes")) > 1:
        raise InputError(
            f"{layout.root} holds a heterogeneous graph, which --graph cannot. Leave --graph out."
        )
    stored, given = (
        (layout.config["num_nodes"], layout.config["num_edges"]),
        (graph.num_vertices, len(stream)),
    )
    if stored != given:
        raise _differs(
            "they have {:,} vertices and {:,} directed edges, and it has {:,} and {:,}".format(
                *stored, *given
            )
        )
    ids = read_original_ids(layout)
    if layout.own and not np.array_equal(
        _or_numbers(ids, stored[0]), _or_numbers(graph.original_ids, given[0])
    ):
        raise _differs("their vertex IDs are not the same")


def _or_numbers(ids: np.ndarray | None, count: int) -> np.ndarray:
    return np.arange(count) if ids is None else ids


def _only_table(path: Path | None, layout: Layout) -> StoredArray:
    if path is None:
        raise InputError(
            f"{layout.root} keeps no original IDs (orig_nids.dgl), as DGL's partition_graph writes none, "
            "so it cannot be compared with a graph. Leave --graph out: the shards agree with one another."
        )
    return next(iter(read_tensors(path).values()))


def _input_vertices(layout: Layout, parts: list[Part]) -> list[np.ndarray]:
    """For each part, the graph's number of each of its local vertices."""
    if layout.system == "distgnn":
        return [vertex_numbers(layout, original_ids_of(part)) for part in parts]
    stored = np.concatenate([_only_table(part.files.orig_nids, layout).read() for part in parts])
    by_new_id = vertex_numbers(layout, stored)
    return [by_new_id[part.global_ids(len(stored))] for part in parts]


def _check_vertices(vertices: list[np.ndarray], graph: Graph) -> None:
    """Libra leaves out the vertices that have no edge."""
    held = np.zeros(graph.num_vertices, bool)
    for numbers in vertices:
        held[numbers] = True
    if not held.all():
        example = _or_numbers(graph.original_ids, graph.num_vertices)[held.argmin()]
        raise _differs(f"they lack {np.count_nonzero(~held):,} of its vertices, such as {example}")


def _packed(src: np.ndarray, dst: np.ndarray) -> np.ndarray:
    return (src.astype(np.int64) << 32 | dst).view(np.uint64)


def _stored_edges(parts: list[Part], vertices: list[np.ndarray]) -> np.ndarray:
    """Both ends of each edge, in the order of the edge data: by part, and for DistDGL by edge ID."""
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


def _check_edges(
    layout: Layout, parts: list[Part], vertices: list[np.ndarray], graph: Graph, stream: EdgeStream
) -> None:
    stored, given = _stored_edges(parts, vertices), _given_edges(stream)
    if (
        layout.system == "distdgl"
        and parts[0].files.orig_eids
        and _keeps_edge_order(layout, parts, stored, given)
    ):
        return
    if (place := _first_difference(stored, given)) is not None:
        ends = divmod(int(min(stored[place], given[place])), 1 << 32)
        u, v = _or_numbers(graph.original_ids, graph.num_vertices)[list(ends)]
        verb = "add" if stored[place] < given[place] else "lack"
        raise _differs(f"they {verb} an edge from {u} to {v}")
    if layout.system == "distdgl" and layout.own:
        raise _differs("they hold its edges, but orig_eids does not lead back to them")


def _keeps_edge_order(layout: Layout, parts: list[Part], stored: np.ndarray, given: np.ndarray) -> bool:
    """Whether each edge is the one that its original ID names. That settles it without sorting."""
    edges = IdRanges.of(layout, "edge")
    for part in parts:
        start = edges.of_part(part.index).start
        for ids in _only_table(part.files.orig_eids, layout).chunks():
            if not np.array_equal(stored[start : start + len(ids)], given[ids]):
                return False
            start += len(ids)
    return True


def _common_type(name: str, rows: Rows, stored: Mapping[str, StoredArray]) -> np.dtype:
    """A type that holds the values of both, so that no loss can hide in a conversion."""
    if name not in stored:
        raise _differs(f"they have no {name!r}")
    if stored[name].shape[1:] != rows.shape[1:]:
        raise _differs(f"a row of {name!r} has the shape {stored[name].shape[1:]}, not {rows.shape[1:]}")
    return np.result_type(
        *(np.float32 if kind == BFLOAT16 else kind for kind in (rows.dtype, stored[name].dtype))
    )


def _check_vertex_data(
    parts: list[Part], vertices: list[np.ndarray], graph: Graph, name: str, stored_name: str
) -> None:
    rows = graph.vertex_data[name]
    dtype = _common_type(stored_name, rows, parts[0].vertex_data)
    expected = row_digests(rows.chunks(), dtype)
    for part, numbers in zip(parts, vertices, strict=True):
        owned = numbers if part.is_vertex_cut else numbers[part.vertex_field("inner_node") != 0]
        wrong = owned[row_digests(part.vertex_data[stored_name].chunks(), dtype) != expected[owned]]
        if len(wrong):
            example = _or_numbers(graph.original_ids, graph.num_vertices)[wrong[0]]
            where = f"{len(wrong):,} row(s) of {part.files.node_feats}"
            raise _differs(f"{stored_name!r} has other values in {where}, such as that of vertex {example}")


def _absorb_rows(keys: np.ndarray, chunks: Iterable[np.ndarray], dtype: np.dtype) -> np.ndarray:
    start = 0
    for rows in chunks:
        absorb(keys[start : start + len(rows)], row_digests([rows], dtype))
        start += len(rows)
    return keys


def _check_edge_data(parts: list[Part], vertices: list[np.ndarray], stream: EdgeStream, name: str) -> None:
    dtype = _common_type(name, stream.data[name], parts[0].edge_data)
    chunks = (rows for part in parts for rows in part.edge_data[name].chunks())
    stored = _absorb_rows(_stored_edges(parts, vertices), chunks, dtype)
    given = _absorb_rows(_given_edges(stream), stream.data[name].chunks(), dtype)
    if _first_difference(stored, given) is not None:
        raise _differs(f"the edges' {name!r} has other values")
