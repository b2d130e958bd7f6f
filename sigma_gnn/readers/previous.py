"""Reading an earlier output's parts for today's graph. Vertices and edges are matched by the user's IDs."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.algorithms.request import Earlier
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import read_only, row_ranges
from sigma_gnn.graph.edge_parts import PART_DTYPE, find_entry
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.readers.ids.numbering import as_text, position_finder
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.shards.layout import ASSIGNMENT_TABLE, RECORD_NAME, Layout, find_layout, record_name
from sigma_gnn.shards.original_ids import holds_user_ids, read_original_ids
from sigma_gnn.shards.parts import IdRanges, open_part, require, require_file
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.remote.paths import as_path
from sigma_gnn.support.spreadsheets import unescaped
from sigma_gnn.support.threads import map_slices, parallel_map, parallel_stream

_NEW = -1
_ENTRIES_PER_TASK = 1 << 20
#: From the name of a type and some of its IDs to today's vertices, or -1.
Finder = Callable[[str, np.ndarray], np.ndarray]
#: Vertices with their parts; or sources, destinations and parts.
Listing = Iterable[tuple[np.ndarray, ...]]


def earlier_parts(earlier: Earlier, graph: Graph) -> np.ndarray:
    """The earlier part of each vertex, or of each CSR entry; -1 for what is new."""
    size = graph.num_vertices if earlier.mode == "vertex" else len(graph.csr.neighbours)
    parts = scratch_array(size, PART_DTYPE)
    map_slices(lambda span: parts[span].fill(_NEW), size)
    with progress.phase("reading the previous parts"):
        if earlier.mode == "vertex":
            for vertices, own in earlier.listing(graph):
                parts[vertices[vertices >= 0]] = own[vertices >= 0]
        else:
            _fill_entries(graph.csr, earlier.listing(graph), parts)
    if parts.max(initial=_NEW) == _NEW:
        raise InputError(
            f"{earlier.name} has no {earlier.mode} in common with this graph, going by their IDs. Give the "
            "output of an earlier state of it, read with the same flags, or leave out --previous."
        )
    return read_only(parts, PART_DTYPE)


def finder(graph: Graph, is_one_type: bool) -> Finder:
    """An only type is the same type, whatever it was called."""
    types = graph.vertex_types

    @cache
    def index(name: str, by_text: bool) -> Callable[[np.ndarray], np.ndarray]:
        known, count = types[name].original_ids, types[name].count
        if known is None and not by_text:
            return lambda ids: np.where((ids >= 0) & (ids < count), ids, _NEW)
        known = np.arange(count) if known is None else known
        return position_finder(as_text(known) if by_text else known)

    def find(name: str, ids: np.ndarray) -> np.ndarray:
        name = next(iter(types)) if is_one_type and len(types) == 1 else name
        if name not in types or not len(ids):
            return np.full(len(ids), _NEW)
        by_text = ids.dtype == object or _has_text_ids(graph, name)
        places = index(name, by_text)(as_text(ids) if by_text else ids)
        return np.where(places < 0, _NEW, places + types[name].first)

    return find


def _has_text_ids(graph: Graph, name: str) -> bool:
    ids = graph.vertex_types[name].original_ids
    return ids is not None and ids.dtype.kind not in "iu"


@kernel
def _note_edges(csr: Csr, src: np.ndarray, dst: np.ndarray, parts: np.ndarray, by_entry: np.ndarray) -> None:
    entry = 0
    for index in range(len(src)):
        u, v = src[index], dst[index]
        if u >= 0 and csr.offsets[u] < csr.offsets[u + 1]:
            # Edges are mostly listed in the order of the rows, which spares the search.
            entry += 1
            if not (csr.offsets[u] <= entry < csr.offsets[u + 1] and csr.neighbours[entry] == v):
                entry = find_entry(csr, u, v)
            if csr.neighbours[entry] == v:
                by_entry[entry] = parts[index]


@kernel
def _mirror_rows(csr: Csr, first: int, last: int, by_entry: np.ndarray) -> None:
    for vertex in range(first, last):
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            if by_entry[entry] == _NEW:
                by_entry[entry] = by_entry[find_entry(csr, csr.neighbours[entry], vertex)]


def _fill_entries(csr: Csr, listing: Listing, by_entry: np.ndarray) -> None:
    """sigma-gnn puts an edge in one part, however often and whichever way round it is listed."""

    def note(chunk: tuple[np.ndarray, ...]) -> None:
        src, dst, parts = chunk
        _note_edges(
            csr, read_only(src, np.int32), read_only(dst, np.int32), read_only(parts, PART_DTYPE), by_entry
        )

    for _ in parallel_stream(note, listing):
        pass
    parallel_map(lambda rows: _mirror_rows(csr, *rows, by_entry), row_ranges(csr.offsets, _ENTRIES_PER_TASK))


def open_previous(path: Any) -> Earlier:
    """`path` is an output's folder, or the JSON file in it."""
    place = as_path(path).expanduser()
    folder = place.parent if place.is_file() else place
    if not (folder / ASSIGNMENT_TABLE).is_file():
        return _open_shards(find_layout(place))
    try:
        own = folder / record_name(Path(RECORD_NAME).stem)
        record = json.loads((own if own.is_file() else folder / RECORD_NAME).read_bytes())
        mode, num_parts = {"vertex": "vertex", "edge": "edge"}[record["mode"]], int(record["num_parts"])
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{folder} has no sound {RECORD_NAME}. Give a folder that `sigma-gnn partition` wrote; "
            "with --assignment, it makes one from another partitioner's result."
        ) from None
    table = folder / ASSIGNMENT_TABLE
    return Earlier(
        str(path), mode, num_parts, _shares(record), lambda graph: _list_table(table, graph, mode, num_parts)
    )


def _shares(record: dict[str, Any] | None) -> tuple[float, ...]:
    return tuple((record or {}).get("settings", {}).get("shares", ()))


def _list_table(path: Path, graph: Graph, mode: str, num_parts: int) -> Iterator[tuple[np.ndarray, ...]]:
    graph, table = graph.flattened() if mode == "edge" else graph, open_table(path, header=True)
    names = [name.lower() for name in table.names or ()]
    needed = ["u", "v", "block"] if mode == "edge" else ["id", "block"]
    has_types = mode == "vertex" and "type" in names
    if any(names.count(name) != 1 for name in needed):
        raise InputError(f"{path} does not have the columns {','.join(needed)}. Write it again.")
    find, columns = finder(graph, not has_types), list(map(names.index, ["type"] * has_types + needed))

    def listed(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        parts = _checked_parts(path, rows[:, -1], num_parts)
        if not has_types:
            return *(find("", ids) for ids in rows[:, :-1].T), parts
        vertices = np.empty(len(rows), np.int64)
        for name in set(rows[:, 0]):
            vertices[rows[:, 0] == name] = find(name, rows[rows[:, 0] == name, 1])
        return vertices, parts

    if not has_types and not any(_has_text_ids(graph, name) for name in graph.vertex_types):
        try:
            yield from map(listed, table.integers(columns))
            return
        except InputError:  # Some earlier IDs were text.
            pass
    yield from (listed(unescaped(rows)) for rows in table.texts(columns))


def _checked_parts(path: Path, values: np.ndarray, num_parts: int) -> np.ndarray:
    try:
        parts = values.astype(np.float64)
        if ((parts >= 0) & (parts < num_parts) & (parts == np.rint(parts))).all():
            return parts.astype(PART_DTYPE)
    except ValueError:
        pass
    raise InputError(
        f"{path} has a block that is no part from 0 to {num_parts - 1}. Mend it, or write it again."
    )


def _open_shards(layout: Layout) -> Earlier:
    if not layout.own:
        raise InputError(
            f"{layout.root} was not written by sigma-gnn, and so does not have your IDs. Make an output from "
            "its assignment with --assignment, and give that."
        )
    mode, list_shards = ("vertex", _list_vertices) if layout.system == "distdgl" else ("edge", _list_edges)
    shares = _shares(layout.record())
    return Earlier(str(layout.root), mode, layout.num_parts, shares, lambda graph: list_shards(layout, graph))


def _user_ids(layout: Layout) -> Callable[[str | None, np.ndarray, Path], np.ndarray]:
    table_of = cache(lambda kind: None if holds_user_ids(layout) else read_original_ids(layout, kind))

    def translate(kind: str | None, stored: np.ndarray, path: Path) -> np.ndarray:
        if (table := table_of(kind)) is None:
            return stored
        require((stored >= 0) & (stored < len(table)), path, "it names a vertex that has no ID")
        return table[stored]

    return translate


def _list_vertices(layout: Layout, graph: Graph) -> Iterator[tuple[np.ndarray, ...]]:
    find, translate = finder(graph, len(IdRanges.of(layout, "node").types) == 1), _user_ids(layout)
    for part in range(layout.num_parts):
        require_file(path := layout.part(part).node_feats.with_name("orig_nids.dgl"))
        for kind, stored in read_tensors(path).items():
            vertices = find(kind, translate(kind, stored.read(), path))
            yield vertices, np.full(len(vertices), part, PART_DTYPE)


def _list_edges(layout: Layout, graph: Graph) -> Iterator[tuple[np.ndarray, ...]]:
    find, translate, ranges = finder(graph.flattened(), True), _user_ids(layout), IdRanges.of(layout, "node")
    for index in range(layout.num_parts):
        part = open_part(layout, ranges, index)
        vertices = find("", translate(None, part.vertex_field("orig_id"), part.files.graph)).astype(np.int32)
        for chunk in part.edge_chunks():
            yield (
                vertices.take(chunk.src),
                vertices.take(chunk.dst),
                np.full(len(chunk.src), index, PART_DTYPE),
            )
