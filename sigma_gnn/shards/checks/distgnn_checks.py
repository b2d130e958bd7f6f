"""Checking that DistGNN parts agree with their JSON, their lists of edges and one another."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import damaged, read_tensors
from sigma_gnn.shards.checks.digests import row_digests
from sigma_gnn.shards.layout import Layout
from sigma_gnn.shards.original_ids import vertex_numbers
from sigma_gnn.shards.parts import Check, IdRanges, Part, are_distinct, require, require_file


def distgnn_rounds(layout: Layout, replicas: IdRanges, parts: list[Part]) -> Iterator[list[Check]]:
    """Rounds of checks. Each relies on all earlier rounds having passed."""
    yield [partial(_check_part, layout, replicas, part) for part in parts]
    roots = np.concatenate([part.global_ids(replicas.total) for part in parts])
    copies = np.bincount(roots, minlength=len(roots))
    yield [
        *(partial(_check_links, replicas, roots, copies, part) for part in parts),
        partial(_check_totals, layout, parts, copies),
    ]
    yield [
        partial(_check_original_ids, layout, parts, roots),
        *(partial(_check_data, parts, roots, name) for name in parts[0].vertex_data),
    ]


def _check_part(layout: Layout, replicas: IdRanges, part: Part) -> None:
    """Libra stores all vertex data twice."""
    part.global_ids(replicas.total)
    links, second = part.vertex_fields.get("adj"), read_tensors(part.files.node_feats)
    fits = links is not None and links.dtype.kind == "i" and links.shape[1:] == (layout.num_parts - 1,)
    require(
        fits,
        part.files.graph,
        f"it has no adj with a column for each of the {layout.num_parts - 1} other parts",
    )
    for name in sorted(second.keys() | part.vertex_fields.keys()):
        same = _same_bytes(part.vertex_fields.get(name), second.get(name))
        require(same, part.files.node_feats, f"its {name!r} is not the one in {part.files.graph.name}")


def _same_bytes(first: StoredArray | None, second: StoredArray | None) -> bool:
    if first is None or second is None or (first.dtype, first.shape) != (second.dtype, second.shape):
        return False
    return all(a.tobytes() == b.tobytes() for a, b in zip(first.chunks(), second.chunks(), strict=True))


def _check_links(replicas: IdRanges, roots: np.ndarray, copies: np.ndarray, part: Part) -> None:
    path, own = part.files.graph, roots[part.id_range.start : part.id_range.stop]
    require(roots[own] == own, path, "a replica's root (lf) has another root itself")
    require(are_distinct(own), path, "it holds two replicas of one vertex")
    whole = copies[own] == 1
    require(
        (part.vertex_field("inner_node") != 0) == whole, path, "inner_node does not mark the unsplit vertices"
    )
    start = 0
    for links in part.vertex_fields["adj"].chunks():
        root, start = own[start : start + len(links)], start + len(links)
        links = np.sort(links, axis=1)
        listed = links >= 0
        require(links < replicas.total, path, "adj names a replica that does not exist")
        elsewhere = (links < part.id_range.start) | (links >= part.id_range.stop)
        right = (roots[np.where(listed, links, 0)] == root[:, None]) & elsewhere
        right[:, 1:] &= links[:, 1:] != links[:, :-1]
        complete = (right | ~listed).all(axis=1) & (listed.sum(axis=1) == copies[root] - 1)
        require(complete, path, "adj does not list each vertex's other replicas")


def _check_totals(layout: Layout, parts: list[Part], copies: np.ndarray) -> None:
    edges, vertices = sum(part.edges.num_edges for part in parts), np.count_nonzero(copies)
    path, config = layout.config_path, layout.config
    require(
        edges == config["num_edges"], path, f"the parts hold {edges:,} edges, not {config['num_edges']:,}"
    )
    # Libra leaves out the vertices that have no edge.
    fits = vertices == config["num_nodes"] if layout.own else vertices <= config["num_nodes"]
    require(fits, path, f"the parts hold {vertices:,} vertices, not {config['num_nodes']:,}")


def _check_data(parts: list[Part], roots: np.ndarray, name: str) -> None:
    digests = [row_digests(part.vertex_data[name].chunks()) for part in parts]
    _require_same_as_root(parts, roots, np.concatenate(digests), repr(name))


def _require_same_as_root(parts: list[Part], roots: np.ndarray, values: np.ndarray, what: str) -> None:
    for part in parts:
        span = slice(part.id_range.start, part.id_range.stop)
        require(
            values[span] == values[roots[span]], part.files.graph, f"a replica's {what} is not its root's"
        )


def _check_original_ids(layout: Layout, parts: list[Part], roots: np.ndarray) -> None:
    if not layout.own and not any(part.files.community and part.files.community.exists() for part in parts):
        return  # Training does not need Libra's lists, so people delete them.
    ids = np.concatenate([original_ids_of(part, compare=True) for part in parts])
    _require_same_as_root(parts, roots, ids, "original ID")
    numbers = vertex_numbers(layout, ids[roots == np.arange(len(roots))])
    distinct = numbers.min(initial=0) >= 0 and are_distinct(numbers)
    require(distinct, layout.config_path, "an original vertex ID is unknown, or appears twice")


def original_ids_of(part: Part, compare: bool = False) -> np.ndarray:
    """Each replica's original ID. Libra has them only in the part's list of edges, which `compare` checks."""
    stored = "orig_id" in part.vertex_fields
    ids = part.vertex_field("orig_id") if stored else np.zeros(part.num_vertices, np.int64)
    if not stored:
        for local, listed in _listed_ends(part):
            ids[local] = listed
    for local, listed in _listed_ends(part) if compare else ():
        require(ids[local] == listed, _community(part), f"it lists other edges than {part.files.graph}")
    return ids


def _community(part: Part) -> Path:
    assert part.files.community is not None
    return part.files.community


def _listed_ends(part: Part) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ends of edges by local ID, with what the same lines of the part's list call them."""
    path, done = _community(part), 0
    require_file(path)
    coo = part.edges.matrices.get("coo")
    if coo is None:
        raise damaged(part.files.graph, "it has no list of edges (coo)")
    for listed in _read_lines(path):
        start, done = done, done + len(listed[0])
        require(done <= part.edges.num_edges, path, f"it lists more edges than {part.files.graph}")
        for array, ends in zip(coo[:2], listed, strict=True):
            local = array.read(start, done)
            if local.min(initial=0) < 0 or local.max(initial=-1) >= part.num_vertices:
                raise damaged(part.files.graph, "an edge names a vertex that the part lacks")
            yield local, ends
    require(done == part.edges.num_edges, path, f"it lists {done:,} of {part.edges.num_edges:,} edges")


def _read_lines(path: Path) -> Iterator[list[np.ndarray]]:
    if not path.stat().st_size:
        return
    columns = csv.ConvertOptions(
        column_types={"u": pa.int64(), "v": pa.int64(), "w": pa.float32()}, null_values=[]
    )
    try:
        with csv.open_csv(path, csv.ReadOptions(column_names=["u", "v", "w"]), None, columns) as batches:
            for batch in batches:
                yield [batch["u"].to_numpy(), batch["v"].to_numpy()]
    except pa.ArrowInvalid as error:
        raise damaged(path, f"a line is not `u,v,weight` ({str(error)[:120]!r})") from None
