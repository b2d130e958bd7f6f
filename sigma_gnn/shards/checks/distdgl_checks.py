"""Checking that DistDGL parts agree with their JSON and with one another."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from sigma_gnn.dgl_support.container_reader import Tensors, read_tensors
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.shards.layout import Layout
from sigma_gnn.shards.original_ids import vertex_numbers
from sigma_gnn.shards.parts import Check, EdgeChunk, IdRanges, Part, are_distinct, require, require_file


def distdgl_rounds(layout: Layout, vertices: IdRanges, parts: list[Part]) -> Iterator[list[Check]]:
    """Rounds of checks. Each relies on all earlier rounds having passed."""
    edges = IdRanges.of(layout, "edge")
    yield [partial(_check_part, layout, vertices, edges, part) for part in parts]
    # Both ends of each edge as its owner has them, plus 1 so that 0 means not yet seen.
    ends = scratch_array(edges.total, np.uint64)
    yield [partial(_check_owned_edges, vertices, edges, part, ends) for part in parts]
    yield [partial(_check_halo_edges, vertices, part, ends) for part in parts]
    del ends
    yield [
        partial(_check_original_ids, layout, vertices, [part.files.orig_nids for part in parts], "vertex"),
        partial(_check_original_ids, layout, edges, [part.files.orig_eids for part in parts], "edge"),
    ]


def _check_part(layout: Layout, vertices: IdRanges, edges: IdRanges, part: Part) -> None:
    path, ids = part.files.graph, part.global_ids(vertices.total)
    owners, types = vertices.locate(ids)
    inner = part.vertex_field("inner_node") != 0
    require(are_distinct(ids), path, "two vertices share an ID")
    require(inner == (owners == part.index), path, f"its own vertices are not those of part {part.index}")
    require(np.diff(ids[inner]) == 1, path, "its own vertices are not in the order of their features")
    for name, expected in (("part_id", owners), ("_TYPE", types)):
        if name in part.vertex_fields:
            require(
                part.vertex_field(name) == expected, path, f"its vertices' {name} disagrees with their IDs"
            )
    require(part.edges.num_edges >= len(edges.of_part(part.index)), path, "it has too few edges")
    _check_row_counts(part.files.node_feats, part.vertex_data, vertices, part.index)
    _check_row_counts(part.files.edge_feats or path, part.edge_data, edges, part.index)
    if converted := layout.config[f"part-{part.index}"].get("part_graph_graphbolt"):
        require_file(layout.config_path.parent / str(converted))


def _check_row_counts(path: Path, data: Tensors, ranges: IdRanges, part: int) -> None:
    counts = dict(zip(ranges.types, ranges.counts[part].tolist(), strict=True))
    for name, array in data.items():
        kind = name.rpartition("/")[0] or ranges.types[0]
        require(kind in counts, path, f"{name!r} belongs to a type that the JSON does not list")
        require(len(array) == counts[kind], path, f"{name!r} has {len(array):,} rows, not {counts[kind]:,}")


def _packed_ends(ids: np.ndarray, total: int, chunk: EdgeChunk, chosen: np.ndarray) -> np.ndarray:
    src, dst = (ids[ends[chosen]].astype(np.uint64) for ends in (chunk.src, chunk.dst))
    return src * np.uint64(total) + dst + np.uint64(1)


def _check_owned_edges(vertices: IdRanges, edges: IdRanges, part: Part, ends: np.ndarray) -> None:
    path, ids, own = part.files.graph, part.global_ids(vertices.total), edges.of_part(part.index)
    inner, count = part.vertex_field("inner_node") != 0, 0
    for chunk in part.edge_chunks():
        edge_ids = chunk.read(part.edge_field("_ID"))
        require((edge_ids >= 0) & (edge_ids < edges.total), path, "an edge's ID is out of range")
        in_range = (edge_ids >= own.start) & (edge_ids < own.stop)
        require(chunk.owned == in_range, path, f"its own edges are not those of part {part.index}")
        require(chunk.owned == inner[chunk.dst], path, "its own edges are not those into its own vertices")
        if "_TYPE" in part.edges.data:
            stored_types = chunk.read(part.edge_field("_TYPE"))
            require(
                stored_types == edges.locate(edge_ids)[1], path, "its edges' _TYPE disagrees with their IDs"
            )
        ends[edge_ids[chunk.owned]] = _packed_ends(ids, vertices.total, chunk, chunk.owned)
        count += int(np.count_nonzero(chunk.owned))
    each_once = count == len(own) == np.count_nonzero(ends[own.start : own.stop])
    require(each_once, path, f"it does not hold each of its {len(own):,} edges once")
    for form in list(part.edges.matrices)[1:]:
        same = map(np.array_equal, part.edges.decompressed(form), part.edges.edges())
        require(all(same), path, f"its {form} matrix holds other edges than its first")


def _check_halo_edges(vertices: IdRanges, part: Part, ends: np.ndarray) -> None:
    ids = part.global_ids(vertices.total)
    for chunk in part.edge_chunks():
        halo = ~chunk.owned
        originals = ends[chunk.read(part.edge_field("_ID"))[halo]]
        agree = originals == _packed_ends(ids, vertices.total, chunk, halo)
        require(agree, part.files.graph, "a halo edge has other ends than in the part that owns it")


def _original_id_tables(path: Path, counts: Mapping[str, int]) -> Tensors:
    """A part's `orig_nids` or `orig_eids`, which must have an integer for everything that it owns."""
    require_file(path)
    tables = read_tensors(path)
    for kind, count in counts.items():
        table = tables.get(kind)
        fits = not count if table is None else table.shape == (count,) and table.dtype.kind == "i"
        require(fits, path, f"it does not hold {count:,} IDs of type {kind}")
    return tables


def _check_original_ids(layout: Layout, ranges: IdRanges, paths: list[Path | None], element: str) -> None:
    """Where shards map their IDs back, each original ID must appear once."""
    if not any(paths):
        return
    seen = {
        kind: scratch_array(total, bool)
        for kind, total in zip(ranges.types, ranges.counts.sum(0), strict=True)
    }
    for index, listed in enumerate(paths):
        path = listed or layout.part(index).node_feats.with_name(next(filter(None, paths)).name)
        tables = _original_id_tables(
            path, dict(zip(ranges.types, ranges.counts[index].tolist(), strict=True))
        )
        for kind in tables.keys() & seen.keys():
            before = np.count_nonzero(seen[kind])
            for ids in tables[kind].chunks():
                places = vertex_numbers(layout, ids) if element == "vertex" else ids
                require((places >= 0) & (places < len(seen[kind])), path, f"it names an unknown {element}")
                seen[kind][places] = True
            added = np.count_nonzero(seen[kind]) - before
            require(added == len(tables[kind]), path, f"an original {element} ID appears twice")
