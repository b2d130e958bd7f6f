"""Reading what another partitioner decided: a part for each vertex, or for each edge."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.request import MAX_PARTS
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.edge_parts import PART_DTYPE, entries_from_edges, find_entry
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.readers.ids.numbering import ids_of, position_finder
from sigma_gnn.readers.options import FilePath, ReadOptions
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.shards.layout import ASSIGNMENT_META, ASSIGNMENT_TABLE
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.spreadsheets import unescaped

_UNASSIGNED = -1
_PART_NAME = re.compile(r"(block|part|partition|community|cluster|machine|shard)(id|index|number)?")
_FORMS = {"vertex": "`block` or `id,block`", "edge": "`block` or `u,v,block`"}


class Assignment(NamedTuple):
    #: A part for each vertex, or in edge mode for each CSR entry.
    parts: np.ndarray
    num_parts: int


def read_assignment(
    path: FilePath, graph: Graph, mode: str, num_parts: int | None = None, options: ReadOptions | None = None
) -> Assignment:
    """Read a table of parts, or a folder that sigma-gnn, DGL's tools or Libra wrote.

    Without `num_parts`, there are as many parts as the table calls for.
    """
    place = Path(path).expanduser()
    if not place.exists():
        raise InputError(f"The assignment {place} does not exist. Check the path.")
    with progress.phase("reading the assignment"):
        if mode == "edge" and (communities := _community_files(place)):
            return _counted(place, _read_communities(communities, graph), num_parts, len(communities))
        if graph.is_typed and mode == "vertex" and not _is_one_table(place):
            return _counted(place, _read_type_files(place, graph), num_parts, _declared_parts(place))
        graph = graph.flattened()  # One table names the vertices of several types as TYPE:ID.
        table = open_table(_table_in(place), options)
        read = _read_vertex_parts if mode == "vertex" else _read_edge_parts
        return _counted(place, read(table, graph), num_parts, _declared_parts(place))


def _is_one_table(place: Path) -> bool:
    return not place.is_dir() or (any(place.glob("*.parquet")) and not (place / ASSIGNMENT_TABLE).exists())


def _table_in(place: Path) -> Path:
    if _is_one_table(place):
        return place
    if (place / ASSIGNMENT_TABLE).is_file():
        return place / ASSIGNMENT_TABLE
    by_type = sorted(place.glob("*.txt"))
    if len(by_type) != 1:
        raise InputError(
            f"{place} holds neither {ASSIGNMENT_TABLE} nor just one TYPE.txt. Give the file of parts."
        )
    return by_type[0]


def _read_type_files(place: Path, graph: Graph) -> np.ndarray:
    """A `TYPE.txt` for each type, with a part on each line, as DGL's tools write them."""
    parts = np.empty(graph.num_vertices, PART_DTYPE)
    for name, kind in graph.vertex_types.items():
        if not (path := place / f"{name}.txt").is_file():
            raise InputError(f"{path} is missing. Give a file for each type, with a part on each line.")
        if kind.count:
            table = open_table(path, None)
            listed = _part_column(table, 0)
            if (len(listed), table.width) != (kind.count, 1):
                raise InputError(
                    f"{path} has {len(listed):,} rows of {table.width} column(s), and there are "
                    f"{kind.count:,} vertices of type {name!r}. Give one part for each, in their order."
                )
            parts[kind.span] = listed
    return parts


def _community_files(place: Path) -> list[Path]:
    if len(inner := list(place.glob("*Communities"))) == 1:
        place = inner[0]
    count = sum(1 for path in place.glob("community*.txt") if path.stem[len("community") :].isdecimal())
    return [place / f"community{part}.txt" for part in range(count)]


def _declared_parts(place: Path) -> int | None:
    path = place / ASSIGNMENT_META
    if not path.is_file():
        return None
    try:
        return int(json.loads(path.read_bytes())["num_parts"])
    except (ValueError, KeyError, TypeError, OverflowError):
        raise InputError(f"{path} does not give num_parts. Mend it, or give the file of parts.") from None


def _counted(place: Path, parts: np.ndarray, asked: int | None, declared: int | None) -> Assignment:
    """Settle how many parts there are, and whether the file counts them from 1."""
    if not len(parts):
        raise InputError(f"The graph is empty, so {place} has nothing to assign. Check the input.")
    lowest, count = int(parts.min()), int(parts.max()) + 1
    if lowest == 1 and declared is None and asked in (None, count - 1):
        progress.note(f"{place.name}: there is no part 0, so parts are taken to count from 1")
        parts -= 1
        count -= 1
    if declared is not None and declared < count:
        raise InputError(f"{place} declares {declared} parts, but uses part {count - 1}. Write it again.")
    count = declared or count
    if asked not in (None, count):
        raise InputError(f"{place} has {count} parts, and {asked} were asked for. Leave out --num-parts.")
    if count > MAX_PARTS:
        raise InputError(f"{place} has {count:,} parts, and the limit is {MAX_PARTS}. Merge some of them.")
    used = np.zeros(count, bool)
    used[parts] = True
    if not used.all():
        progress.note(f"{place.name}: {np.sum(~used)} part(s) are empty, such as part {used.argmin()}")
    return Assignment(parts, count)


def _columns(table: Table, mode: str) -> tuple[list[int], int]:
    """The columns that name a vertex or an edge, if any, and the column of parts."""
    wanted = 1 if mode == "vertex" else 2
    named = table.named(lambda name: _PART_NAME.fullmatch(column_names.simplified(name)))
    of_parts = named[0] if len(named) == 1 else table.width - 1
    keys = [column for column in range(table.width) if column != of_parts]
    if len(keys) != wanted:
        keys = [column for column in keys if column not in table.named(column_names.is_row_number)]
    if len(keys) > wanted and len(named) == 1 and table.names:
        ends = column_names.certain_ends(table.names) or column_names.possible_ends(table.names) or ()
        keys = list(table.named(column_names.is_vertex_id) if mode == "vertex" else ends) or keys
    if not keys and of_parts in table.named(column_names.is_vertex_id):
        raise InputError(f"{table.path} has IDs but no column of parts. Give rows of {_FORMS[mode]}.")
    if len(keys) not in (0, wanted):
        other = "edge" if mode == "vertex" else "vertex"
        raise InputError(
            f"{table.path} has the columns {table.describe(range(table.width))}, but {mode} assignments have "
            f"{_FORMS[mode]}. Check --system, since {other} assignments have {_FORMS[other]}."
        )
    return keys, of_parts


def _checked_parts(table: Table, values: np.ndarray, first_row: int, column: int) -> np.ndarray:
    if (bad := np.flatnonzero((values < 0) | (values > MAX_PARTS))).size:
        cause = f"{values[bad[0]]} is not a part. Parts count from 0, and there are at most {MAX_PARTS}."
        raise table.error(first_row + int(bad[0]), cause, column)
    return values.astype(PART_DTYPE)


def _part_column(table: Table, column: int) -> np.ndarray:
    chunks, rows = [np.empty(0, PART_DTYPE)], 0
    for chunk in table.integers([column]):
        chunks.append(_checked_parts(table, chunk[:, 0], rows, column))
        rows += len(chunk)
    return np.concatenate(chunks)


def _vertex_finder(graph: Graph) -> Callable[[np.ndarray], np.ndarray]:
    """From the user's IDs to vertices, or -1. Its index is built once, for any number of chunks."""
    known = ids_of(graph)
    if graph.original_ids is None:
        return lambda ids: np.where((ids >= 0) & (ids < len(known)), ids, -1)
    return position_finder(np.array(list(map(str, known)), object) if known.dtype == object else known)


def _named_vertices(table: Table, columns: Sequence[int], graph: Graph) -> Iterator[tuple[slice, np.ndarray]]:
    """Spans of rows, with the vertices that they name."""
    find, known, start = _vertex_finder(graph), ids_of(graph), 0
    for ids in table.texts(columns) if known.dtype == object else table.integers(columns):
        vertices = find(ids)
        if known.dtype == object and table.delimiter:  # We write '=1+1 for =1+1.
            plain = find(unescaped(ids))
            vertices = np.where(plain < 0, vertices, plain)
        for row, slot in np.argwhere(vertices < 0)[:1].tolist():
            cause = (
                f"the graph has no vertex {ids[row, slot]}; its IDs run from {known[0]} to {known[-1]}. "
                "Use the IDs of the graph's own file."
            )
            raise table.error(start + row, cause, columns[slot])
        yield slice(start, start + len(ids)), vertices
        start += len(ids)


def _read_vertex_parts(table: Table, graph: Graph) -> np.ndarray:
    keys, column = _columns(table, "vertex")
    if keys and table.in_doubt and table.count_rows() == graph.num_vertices + 1:
        table = table.with_header(True)  # Pandas calls its columns 0 and 1.
    listed = _part_column(table, column)
    if not keys:
        return _by_position(table, listed, graph)
    vertices = np.concatenate(
        [np.empty(0, np.int64), *(chunk[:, 0] for _, chunk in _named_vertices(table, keys, graph))]
    )
    parts = np.full(graph.num_vertices, _UNASSIGNED, PART_DTYPE)
    parts[vertices] = listed
    for row in np.flatnonzero(parts[vertices] != listed)[:1].tolist():
        cause = f"another row puts vertex {ids_of(graph)[vertices[row]]} in another part. Keep one of them."
        raise table.error(row, cause)
    if (missing := np.flatnonzero(parts == _UNASSIGNED)).size:
        raise InputError(
            f"{table.path} has no row for {len(missing):,} of the {len(parts):,} vertices, such as "
            f"{ids_of(graph)[missing[0]]}. Give each a part."
        )
    return parts


def _by_position(table: Table, listed: np.ndarray, graph: Graph) -> np.ndarray:
    """A row for each vertex; or, where IDs have gaps, for each ID from 0 or 1 to the highest."""
    ids = ids_of(graph)
    if len(listed) == len(ids):
        if ids.dtype == object:
            progress.note(f"{table.path.name}: rows are taken to be the vertices, their IDs sorted as text")
        return listed
    if ids.dtype != object and len(ids):
        first = int(ids.max()) + 1 - len(listed)
        if first in (0, 1) and ids.min() >= first:
            progress.note(
                f"{table.path.name}: rows are taken to be the IDs from {first} on, "
                f"of which {len(listed) - len(ids):,} are not in the graph"
            )
            return listed[ids - first]
    raise InputError(
        f"{table.path} has {len(listed):,} parts, but the graph has {len(ids):,} vertices. Give a row for "
        "each, in ascending order of ID, or rows of `id,block`."
    )


@kernel
def _place_edges(csr: Csr, ends: np.ndarray, parts: np.ndarray, by_entry: np.ndarray) -> tuple[int, int]:
    """Store each edge's first part. Returns a row that is no edge, or -1, and how many were overruled."""
    overruled = 0
    for row in range(len(ends)):
        u, v = ends[row, 0], ends[row, 1]
        if u == v:
            continue
        entry = find_entry(csr, u, v)
        if entry == csr.offsets[u + 1] or csr.neighbours[entry] != v:
            return row, overruled
        if by_entry[entry] == _UNASSIGNED:
            by_entry[entry] = by_entry[find_entry(csr, v, u)] = parts[row]
        overruled += by_entry[entry] != parts[row]
    return -1, overruled


class _EdgeParts:
    """A part for each CSR entry, filled from rows in any order and either direction."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._overruled = graph, 0
        self._by_entry = scratch_array(len(graph.csr.neighbours), PART_DTYPE)
        self._by_entry.fill(_UNASSIGNED)

    def add(self, table: Table, first_row: int, ends: np.ndarray, parts: np.ndarray) -> None:
        ends = np.require(ends, np.int64, ["C", "W"])
        row, overruled = _place_edges(self._graph.csr, ends, parts, self._by_entry)
        self._overruled += overruled
        if row >= 0:
            u, v = ids_of(self._graph)[ends[row]]
            cause = f"the graph has no edge between {u} and {v}. Use the IDs of the graph's own file."
            raise table.error(first_row + row, cause)

    def finish(self, source: Path) -> np.ndarray:
        csr = self._graph.csr
        if self._by_entry.min(initial=0) == _UNASSIGNED:
            entry = self._by_entry.argmin()
            u, v = ids_of(self._graph)[
                [np.searchsorted(csr.offsets, entry, "right") - 1, csr.neighbours[entry]]
            ]
            raise InputError(
                f"{source} has no row for {np.count_nonzero(self._by_entry < 0) // 2:,} of the "
                f"{self._graph.num_edges:,} edges, such as the one between {u} and {v}. Give each a part."
            )
        if self._overruled:
            progress.note(
                f"{source.name}: {self._overruled:,} rows repeat or reverse an edge in another part. "
                "An edge lies in one part with its reverse, so its first row counts."
            )
        return self._by_entry


def _read_edge_parts(table: Table, graph: Graph) -> np.ndarray:
    keys, column = _columns(table, "edge")
    listed, given = _part_column(table, column), graph.given_edges
    edges = _EdgeParts(graph)
    if keys:
        for span, ends in _named_vertices(table, keys, graph):
            edges.add(table, span.start, ends, listed[span])
    elif given is not None and len(listed) == len(given.src):
        edges.add(table, 0, np.stack(given, axis=1), listed)
    elif given is None and len(listed) == graph.num_edges:
        progress.note(
            f"{table.path.name}: rows are taken to be the edges u < v in ascending order. "
            "If they follow the graph's file instead, pass --keep-edges."
        )
        return entries_from_edges(graph.csr, listed)
    else:
        count = graph.num_edges if given is None else len(given.src)
        hint = ", or pass --keep-edges if they follow the graph's file" if given is None else ""
        raise InputError(
            f"{table.path} has {len(listed):,} parts, but the graph has {count:,} edges. "
            f"Give a row for each, or rows of `u,v,block`{hint}."
        )
    return edges.finish(table.path)


def _read_communities(paths: list[Path], graph: Graph) -> np.ndarray:
    """Libra lists each part's edges in a file of its own, as `u,v,weight`."""
    edges = _EdgeParts(graph)
    for part, path in enumerate(paths):
        if path.stat().st_size:
            table = open_table(path, header=False)
            if table.width < 2:
                raise InputError(f"{path} does not list edges as `u,v,weight`. Write it again.")
            for span, ends in _named_vertices(table, [0, 1], graph):
                edges.add(table, span.start, ends, np.full(len(ends), part, PART_DTYPE))
    return edges.finish(paths[0].parent)
