"""DGL's chunked format: metadata.json, and the CSV, npy or Parquet chunks that it lists."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.graph.schema import VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import open_npy
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.typed.building.assembly import Contents, assemble, numbered_edges, relation_named
from sigma_gnn.readers.typed.building.columns import Recast, check_count, joined, tables_rows
from sigma_gnn.readers.typed.building.ends import array_of_edges
from sigma_gnn.readers.typed.building.manifests import headerless_text, named_file, read_json
from sigma_gnn.support.config import validate


class _Format(BaseModel):
    name: Literal["csv", "numpy", "parquet"]
    delimiter: str | None = None


class _Chunks(BaseModel):
    format: _Format
    data: list[str]


class _Metadata(BaseModel):
    graph_name: str = "graph"
    node_type: list[str] = Field(min_length=1)
    edge_type: list[str]
    num_nodes_per_chunk: list[list[NonNegativeInt]] | None = None
    num_edges_per_chunk: list[list[NonNegativeInt]] | None = None
    num_nodes_per_type: list[NonNegativeInt] | None = None
    num_edges_per_type: list[NonNegativeInt] | None = None
    edges: dict[str, _Chunks]
    node_data: dict[str, dict[str, _Chunks]] | None = None
    edge_data: dict[str, dict[str, _Chunks]] | None = None
    #: GraphStorm's processing adds the user's own IDs.
    raw_id_mappings: dict[str, _Chunks] | None = None


def read(path: Path, options: ReadOptions) -> Graph:
    meta = validate(_Metadata, read_json(path), str(path))
    _check_types(meta, path)
    counts, sizes = _counts(meta, "node", path), _counts(meta, "edge", path)
    if not counts:
        raise InputError(f"{path} has neither num_nodes_per_chunk nor num_nodes_per_type. Add one of them.")
    vertex_types = {
        name: VertexType(
            count,
            _data((meta.node_data or {}).get(name, {}), path, count, f"vertices of the type {name!r}"),
            _own_ids((meta.raw_id_mappings or {}).get(name), path, count),
        )
        for name, count in counts.items()
    }
    edges, edge_data, files = {}, {}, []
    for name in meta.edge_type:
        relation, chunks = relation_named(name, counts, path), meta.edges[name]
        files += (own_files := _files(chunks, path))
        tables = partial(_tables, own_files, chunks.format)
        edges[relation] = numbered_edges(tables, relation, counts, sizes.get(name))
        data = (meta.edge_data or {}).get(name, {})
        edge_data[relation] = _data(data, path, sizes.get(name), f"edges of the type {name!r}")
    graph = assemble(Contents(vertex_types, edges, edge_data, files), path, "chunked", options)
    return replace(graph, name=meta.graph_name)


def _check_types(meta: _Metadata, path: Path) -> None:
    listings: list[tuple[str, Mapping[str, Any] | None, str]] = [
        ("node_data", meta.node_data, "node_type"),
        ("raw_id_mappings", meta.raw_id_mappings, "node_type"),
        ("edges", meta.edges, "edge_type"),
        ("edge_data", meta.edge_data, "edge_type"),
    ]
    for key, listing, types_key in listings:
        types = getattr(meta, types_key)
        if len(set(types)) < len(types):
            raise InputError(f"{path}: {types_key} names a type twice. Keep one.")
        for name in sorted((listing or {}).keys() - set(types)):
            raise InputError(
                f"{path}: {key} names {name!r}, which {types_key} lacks. {suggestion(name, types)}"
            )
    for name in sorted(set(meta.edge_type) - meta.edges.keys()):
        raise InputError(f"{path}: edges has no files for {name!r}. List them, or remove it from edge_type.")


def _counts(meta: _Metadata, kind: str, path: Path) -> dict[str, int]:
    """By type, whether they are given for each chunk or for each type. Empty where they are not given."""
    types, by_chunk = getattr(meta, f"{kind}_type"), getattr(meta, f"num_{kind}s_per_chunk")
    summed = None if by_chunk is None else list(map(sum, by_chunk))
    whole = getattr(meta, f"num_{kind}s_per_type")
    if None not in (summed, whole) and summed != whole:
        raise InputError(
            f"{path}: num_{kind}s_per_chunk adds up to {summed}, but num_{kind}s_per_type is {whole}. "
            "Correct one of them."
        )
    if (counts := summed if whole is None else whole) is None:
        return {}
    if len(counts) != len(types):
        raise InputError(
            f"{path} counts the {kind}s of {len(counts)} types, but {kind}_type names {len(types)}. "
            "Give a count for each."
        )
    return dict(zip(types, counts, strict=True))


def _files(chunks: _Chunks, path: Path) -> list[Path]:
    return [named_file(name, path) for name in chunks.data]


def _tables(files: list[Path], form: _Format) -> list[Table]:
    if form.name == "csv":
        return headerless_text(files, form.delimiter)
    if form.name == "parquet":
        return [open_table(file) for file in files]
    arrays = [(file, open_npy(file)) for file in files]
    return [array_of_edges(file, array, axis=0) for file, array in arrays if array.size]


def _data(listing: Mapping[str, _Chunks], path: Path, count: int | None, elements: str) -> dict[str, Rows]:
    data = {}
    for name, chunks in listing.items():
        files = _files(chunks, path)
        if chunks.format.name == "numpy":
            rows = joined([(file, open_npy(file)) for file in files]) if files else None
        else:
            tables = _tables(files, chunks.format)
            rows = _table_data(name, tables) if tables else None
        if rows is None:
            report.left(path, "array", [f"{name!r} of the {elements}"], "it has no chunks")
            continue
        source = f"{path}: {name!r}, in {report.listed([file.name for file in files])},"
        data[name] = rows if count is None else check_count(rows, count, source, elements)
    return data


def _table_data(name: str, tables: list[Table]) -> Rows:
    first = tables[0]
    for table in tables:
        if table.width != first.width:
            raise InputError(
                f"{table.path} has {table.width} columns, and {first.path} has {first.width}. "
                "Give all chunks the same."
            )
    index = first.named(lambda column: column.startswith("__index_level_"))
    rows = tables_rows(tables, [column for column in range(first.width) if column not in index])
    # A layer takes even one feature as a row of one, while losses and masks take plain vectors.
    return Recast(rows, first.path, row_shape=[1]) if rows.shape[1:] == () and "feat" in name else rows


def _own_ids(chunks: _Chunks | None, path: Path, count: int) -> np.ndarray | None:
    """Tables whose column `orig` holds the user's ID of the vertex in the column `new`."""
    if chunks is None or not chunks.data:
        return None
    table = open_table(_files(chunks, path))
    new, orig = table.column("new"), table.column("orig")
    numbers = table.whole_column(new)
    if not np.array_equal(np.sort(numbers), np.arange(len(numbers))) or len(numbers) != count:
        raise InputError(f"{table.path} does not number each of {count:,} vertices once. Write it again.")
    given = table.whole_column(orig, as_text=True)
    table.check_distinct(given, orig)
    return given[np.argsort(numbers)]
