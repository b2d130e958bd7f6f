"""DGL's chunked format: metadata.json, and the CSV, npy or Parquet chunks that it lists."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import Graph, Rows, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import open_npy
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.typed.building.assembly import Contents, Edges, assemble, relation_named
from sigma_gnn.readers.typed.building.columns import Recast, check_count, joined, tables_rows
from sigma_gnn.readers.typed.building.manifests import named_file, numbered_edges, open_chunks, read_json
from sigma_gnn.support.config import validate


class _Format(BaseModel):
    name: Literal["csv", "numpy", "parquet"]
    delimiter: str | None = None


class _Chunks(BaseModel):
    format: _Format
    data: list[str]

    def files(self, manifest: Path) -> list[Path]:
        return [named_file(name, manifest) for name in self.data]


class _Metadata(BaseModel):
    graph_name: str = "graph"
    node_type: list[str] = Field(min_length=1)
    edge_type: list[str]
    num_nodes_per_chunk: list[list[NonNegativeInt]] | None = None
    num_edges_per_chunk: list[list[NonNegativeInt]] | None = None
    num_nodes_per_type: list[NonNegativeInt] | None = None
    num_edges_per_type: list[NonNegativeInt] | None = None
    edges: dict[str, _Chunks]
    node_data: dict[str, dict[str, _Chunks]] = {}
    edge_data: dict[str, dict[str, _Chunks]] = {}
    #: GraphStorm's processing adds the user's own IDs.
    raw_id_mappings: dict[str, _Chunks] = {}


def read(path: Path, options: ReadOptions) -> Graph:
    given = {key: value for key, value in read_json(path).items() if value is not None}
    meta = validate(_Metadata, given, str(path))
    _check_types(meta, path)
    counts, sizes = _counts(meta, "node", path), _counts(meta, "edge", path)
    if not counts:
        raise InputError(f"{path} has neither num_nodes_per_chunk nor num_nodes_per_type. Add one of them.")
    types, edges, files = {}, {}, []
    for name, count in counts.items():
        data = _data(meta.node_data.get(name, {}), path, count, f"vertices of the type {name!r}")
        types[name] = VertexType(count, data, _own_ids(meta.raw_id_mappings.get(name), path, count))
    for name in meta.edge_type:
        relation, form = relation_named(name, counts, path), meta.edges[name].format
        files += (own := meta.edges[name].files(path))
        data = _data(meta.edge_data.get(name, {}), path, sizes.get(name), f"edges of the type {name!r}")
        tables = open_chunks(own, form.name, form.delimiter)
        edges[relation] = Edges(numbered_edges(tables, counts, sizes.get(name), relation), data)
    return assemble(Contents(types, edges, files, meta.graph_name), path, options)


def _check_types(meta: _Metadata, path: Path) -> None:
    for key in ("node_data", "raw_id_mappings", "edges", "edge_data"):
        listing = "edge_type" if key.startswith("edge") else "node_type"
        if len(set(types := getattr(meta, listing))) < len(types):
            raise InputError(f"{path}: {listing} names a type twice. Keep one.")
        for name in sorted(getattr(meta, key).keys() - set(types)):
            raise InputError(f"{path}: {key} has {name!r}, which {listing} lacks. {suggestion(name, types)}")
    for name in sorted(set(meta.edge_type) - meta.edges.keys()):
        raise InputError(f"{path}: edges has no files for {name!r}. List them, or remove it from edge_type.")


def _counts(meta: _Metadata, kind: str, path: Path) -> dict[str, int]:
    """By type, whether they are given for each chunk or for each type. Empty where they are not given."""
    types, by_chunk = getattr(meta, f"{kind}_type"), getattr(meta, f"num_{kind}s_per_chunk")
    summed = None if by_chunk is None else list(map(sum, by_chunk))
    whole = getattr(meta, f"num_{kind}s_per_type")
    if None not in (summed, whole) and summed != whole:
        cause = f"num_{kind}s_per_chunk adds up to {summed}, but num_{kind}s_per_type is {whole}"
        raise InputError(f"{path}: {cause}. Correct one of them.")
    if (counts := summed if whole is None else whole) is None:
        return {}
    if len(counts) != len(types):
        raise InputError(f"{path} counts the {kind}s of {len(counts)} types. Give one for each {kind}_type.")
    return dict(zip(types, counts, strict=True))


def _data(listing: Mapping[str, _Chunks], path: Path, count: int | None, elements: str) -> dict[str, Rows]:
    data = {}
    for name, chunks in listing.items():
        files, form = chunks.files(path), chunks.format
        if form.name == "numpy" and files:
            rows = joined([(file, open_npy(file)) for file in files])
        elif tables := list(open_chunks(files, form.name, form.delimiter)):
            rows = _table_data(name, tables)
        else:
            report.left(path, "array", [f"{name!r} of the {elements}"], "it has no chunks")
            continue
        data[name] = rows if count is None else check_count(rows, count, f"{path}: {name!r}", elements)
    return data


def _table_data(name: str, tables: list[Table]) -> Rows:
    first = tables[0]
    for table in (table for table in tables if table.width != first.width):
        raise InputError(f"{table.path} has {table.width} columns, and {first.path} {first.width}. Mend one.")
    index = first.named(lambda column: column.startswith("__index_level_"))
    rows = tables_rows(tables, [column for column in range(first.width) if column not in index])
    # A layer takes even one feature as a row of one, while losses and masks take plain vectors.
    return Recast(rows, first.path, row_shape=[1]) if rows.shape[1:] == () and "feat" in name else rows


def _own_ids(chunks: _Chunks | None, path: Path, count: int) -> np.ndarray | None:
    """Tables whose column `orig` holds the user's ID of the vertex in the column `new`."""
    if chunks is None or not chunks.data:
        return None
    table = open_table(chunks.files(path))
    new, orig = table.column("new"), table.column("orig")
    numbers = table.whole_column(new)
    if not np.array_equal(np.sort(numbers), np.arange(len(numbers))) or len(numbers) != count:
        raise InputError(f"{table.path} does not number each of {count:,} vertices once. Write it again.")
    given = table.whole_column(orig, as_text=True)
    table.check_distinct(given, orig)
    return given[np.argsort(numbers)]
