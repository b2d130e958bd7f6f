"""From what a format's reader found to a `Graph`. The edges are cached, and the data stays in its files."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sigma_gnn.dgl_support.container import as_numbers
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.graph.building.typed_builder import EdgeChunks, build_typed_graph, with_reverse
from sigma_gnn.graph.cache import cached_graph
from sigma_gnn.graph.checks import GraphError
from sigma_gnn.graph.rows import InStep
from sigma_gnn.graph.schema import Relation, Schema, VertexType, check_rows, check_type_name, edge_type_name
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import build_graph, naming, refuse_flags, refuse_options
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import has_asked
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.typed.building.ends import Ends, placed_ends
from sigma_gnn.readers.vertex_data.vertex_arrays import (
    FEATURE_KEYS,
    LABEL_KEYS,
    MASK_NAMES,
    as_features,
    as_labels,
    as_mask,
    random_split,
)
from sigma_gnn.support import progress

#: The types that DGL gives a graph that has none.
PLAIN_RELATION: Relation = ("_N", "_E", "_N")
_UNNAMED = (PLAIN_RELATION, ("_V", "_E", "_V"))
REVERSE_SUFFIX = "-rev"

Data = Mapping[str, Rows]


@dataclass(frozen=True)
class Contents:
    """A graph whose vertices are numbered from 0 within each type."""

    vertex_types: Mapping[str, VertexType]
    #: Not asked for if the graph is cached.
    edges: Mapping[Relation, EdgeChunks]
    edge_data: Mapping[Relation, Data] = field(default_factory=dict)
    #: Those that the edges and the counts depend on.
    files: Sequence[Path] = ()


def assemble(contents: Contents, path: Path, format_name: str, options: ReadOptions) -> Graph:
    """The graph of the file at `path`. It is plain where its types have no names."""
    refuse_options(options, path, "weight_column")
    refuse_flags(options, path, "relation_column")
    if (
        len(contents.vertex_types) == 1
        and len(contents.edges) == 1
        and next(iter(contents.edges)) in _UNNAMED
    ):
        return _plain(contents, path, format_name, options)
    refuse_flags(options, path, "num_vertices")
    weights = _weights(contents.edge_data, options, path)

    def build() -> Graph:
        counts = {name: VertexType(kind.count) for name, kind in sorted(contents.vertex_types.items())}
        with progress.phase("reading edges"):
            return weighted(build_typed_graph(counts, dict(sorted(contents.edges.items()))), weights, path)

    graph = cached(build, path, contents.files, format_name, options)
    return completed(graph, contents.vertex_types, contents.edge_data, path, options)


def cached(
    build: Callable[[], Graph], path: Path, files: Iterable[Path], format_name: str, options: ReadOptions
) -> Graph:
    recipe = replace(options, reverse_edges=False).recipe(format_name, path)
    return cached_graph(list(dict.fromkeys([path, *files])), recipe, build, has_asked)


def completed(
    graph: Graph,
    vertex_types: Mapping[str, VertexType],
    edge_data: Mapping[Relation, Data],
    path: Path,
    options: ReadOptions,
    reverses: Mapping[str, str] | None = None,
) -> Graph:
    """The graph with this data, a split for labels that have none, and the reverses that were asked for.

    Args:
        reverses: For some edge types, the name of the reverse. --reverse-edges gives the others one too.
    """
    vertices = {
        name: replace(_with_split(name, vertex_types.get(name, kind), options.seed), first=kind.first)
        for name, kind in graph.vertex_types.items()
    }
    edges = {
        name: replace(kind, data={**kind.data, **edge_data.get(kind.relation, {})})
        for name, kind in graph.edge_types.items()
    }
    with naming(path):
        graph = replace(graph, schema=Schema(vertices, edges))
        for name, reverse in {**_missing_reverses(graph, options), **(reverses or {})}.items():
            # Without the masks, a model would see a test edge through its reverse.
            shared = {key: rows for key, rows in edges[name].data.items() if _is_about_the_task(key)}
            graph = with_reverse(graph, name, reverse, shared)
    report.read(path, _describe(graph))
    in_order = sorted(graph.edge_types.items(), key=lambda item: item[1].relation)
    return replace(graph, schema=Schema(vertices, dict(in_order)))


def weighted(graph: Graph, weights: Mapping[Relation, Rows], source: object) -> Graph:
    """The graph whose cut counts these weights. An edge of any other relation weighs 1."""
    if not weights:
        return graph
    with naming(source), GraphBuilder() as builder:
        for name, kind in graph.edge_types.items():
            src, dst = graph.edges_of(name)
            if (rows := weights.get(kind.relation)) is None:
                builder.add(src, dst, np.broadcast_to(np.float32(1), len(src)))
                continue
            for chunk in _with_weights([(src, dst)], rows):
                builder.add(*chunk)
        return replace(graph, csr=builder.finish(graph.num_vertices).csr)


def numbered_edges(
    tables: Callable[[], Sequence[Table]],
    relation: Relation,
    counts: Mapping[str, int],
    stated: int | None = None,
) -> Iterator[Ends]:
    """The edges in the first two columns, checked against the types' counts and against `stated`."""
    parts, total = tables(), 0
    for part in parts:
        if part.width != 2:
            raise part.error(0, f"there are {part.width} columns, and an edge has 2. Check the delimiter.")
    for part, first_row, ends in placed_ends(parts, (0, 1)):
        for column, (ids, name) in enumerate(zip(ends, relation[::2], strict=True)):
            if ids.min() < 0 or ids.max() >= counts[name]:
                row = int(np.argmax((ids < 0) | (ids >= counts[name])))
                kind = "vertices" if relation in _UNNAMED else f"vertices of the type {name!r}"
                cause = f"{ids[row]} is not among the {counts[name]:,} {kind}, which count from 0."
                raise part.error(first_row + row, f"{cause} Correct the count or the row.", column)
        total += len(ends[0])
        yield ends
    if stated not in (None, total):
        files = report.listed([str(part.path) for part in parts]) or "no file"
        raise InputError(
            f"{edge_type_name(relation)!r} is said to have {stated:,} edges, but there are {total:,} in "
            f"{files}. Copy the files again, or correct the count."
        )


def relation_named(text: str | Sequence[str], types: Iterable[str], place: object) -> Relation:
    """`source:name:destination`, whose ends must be among the types."""
    names = tuple(text.split(":") if isinstance(text, str) else text)
    if len(names) != 3 or not all(names):
        raise InputError(f"{place}: {text!r} is not an edge type. Write it as source:relation:destination.")
    for end in names[::2]:
        if end not in types:
            raise InputError(
                f"{place}: {':'.join(names)!r} names the unknown vertex type {end!r}. "
                f"{suggestion(end, types)}"
            )
    with naming(place):
        check_type_name(names[1])
    return names[0], names[1], names[2]


def usable_names(names: Sequence[str]) -> list[str]:
    """Names from data, such as /film/genre, in a form that DistDGL and torch take, and still distinct."""
    plain = [re.sub(r"[^\w+=@()-]+", "_", name) for name in names]
    taken = {name for name, cleaned in zip(names, plain, strict=True) if name == cleaned}
    usable = []
    for name, cleaned in zip(names, plain, strict=True):
        stem = cleaned.strip("_").encode()[-180:].decode(errors="ignore") or "unnamed"
        if name != cleaned or len(name.encode()) > 180:
            cleaned, number = stem, 1
            while cleaned in taken:
                cleaned = f"{stem}_{(number := number + 1)}"
            taken.add(cleaned)
        usable.append(cleaned or "unnamed")
    return usable


def _training_data(data: Data, count: int, source: object) -> dict[str, Rows]:
    """Features and labels get the names and forms that training reads. Everything else keeps its own."""
    named = dict(data)
    if key := next((key for key in FEATURE_KEYS if key in named), None):
        named["feat"] = as_features(named.pop(key), count, f"{source} ({key})")
    if key := next((key for key in LABEL_KEYS if key in named), None):
        named["label"] = as_labels(as_numbers(np.asarray(named.pop(key))), count, f"{source} ({key})")
    for key in named.keys() & MASK_NAMES:
        named[key] = as_mask(as_numbers(np.asarray(named[key])), count, f"{source} ({key})")
    return named


def _plain(contents: Contents, path: Path, format_name: str, options: ReadOptions) -> Graph:
    (vertices,), ((relation, chunks),) = contents.vertex_types.values(), contents.edges.items()
    if options.reverse_edges and options.keep_edges:
        raise InputError(f"{path} has no types. Without --keep-edges, each of its edges goes both ways.")
    data, weights = contents.edge_data.get(relation, {}), _weights(contents.edge_data, options, path)
    edges = _with_weights(chunks, weights[relation]) if weights else chunks
    graph = cached(
        lambda: build_graph(edges, 0, vertices.count, options, path),  # type: ignore[arg-type]
        path,
        contents.files,
        format_name,
        options,
    )
    if not options.keep_edges:
        unused = [repr(name) for name in data if name != options.weight_column]
        report.left(path, "edge array", unused, "--keep-edges brings edge data into the shards")
    names = [*vertices.data, *(f"{name} of each edge" for name in data if options.keep_edges)]
    report.read(path, report.listed(["the edges", *names]))
    with naming(path):
        check_rows(vertices.data, vertices.count, "vertices")
        check_rows(data, graph.cleaning.input_edges, "edges")
    return replace(
        graph,
        vertex_data=_training_data(vertices.data, vertices.count, path),
        edge_data=data if options.keep_edges else {},
        original_ids=vertices.original_ids,
        class_names=vertices.class_names,
    )


def _weights(edge_data: Mapping[Relation, Data], options: ReadOptions, path: Path) -> dict[Relation, Rows]:
    if options.weight_column is None:
        return {}
    name = str(options.weight_column)
    if not (weights := {relation: data[name] for relation, data in edge_data.items() if name in data}):
        known = {key for data in edge_data.values() for key in data}
        raise InputError(f"{path} has no edge data {name!r}. {suggestion(name, known)}")
    return weights


def _with_weights(chunks: EdgeChunks, weights: Rows) -> Iterator[tuple[np.ndarray, ...]]:
    if weights.row_bytes != weights.dtype.itemsize:
        raise GraphError(f"The weights have the shape {weights.shape}. Give one number for each edge.")
    stream = InStep(as_numbers(chunk).reshape(-1) for chunk in weights.chunks())
    for src, dst in chunks:
        for start in range(0, len(src), weights.chunk_rows):  # type: ignore[arg-type]
            ends = [np.asarray(ids)[start : start + weights.chunk_rows] for ids in (src, dst)]
            yield (*ends, stream.take(len(ends[0])))


def _with_split(name: str, kind: VertexType, seed: int) -> VertexType:
    labels = kind.data.get("label")
    if labels is None or labels.dtype.kind not in "iuf" or any("mask" in key for key in kind.data):
        return kind
    progress.note(f"The labels of {name} have no split, and get a random 60/20/20 one (seed {seed}).")
    return replace(kind, data={**kind.data, **random_split(np.asarray(labels), seed)})


def _missing_reverses(graph: Graph, options: ReadOptions) -> dict[str, str]:
    relations = {kind.relation for kind in graph.edge_types.values()} if options.reverse_edges else set()
    return {
        edge_type_name((src, name, dst)): name + REVERSE_SUFFIX
        for src, name, dst in sorted(relations)
        if not {(dst, name + REVERSE_SUFFIX, src), (dst, f"rev_{name}", src)} & relations
        and not (name.endswith(REVERSE_SUFFIX) or name.startswith("rev_"))
    }


def _is_about_the_task(name: str) -> bool:
    return "mask" in name or name in ("label", "weight")


def _describe(graph: Graph) -> str:
    def with_data(name: str, count: int, data: Data) -> str:
        return f"{name} ({', '.join([f'{count:,}', *data])})"

    vertices = [with_data(name, kind.count, kind.data) for name, kind in graph.vertex_types.items()]
    edges = [with_data(name, kind.count, kind.data) for name, kind in graph.edge_types.items()]
    shown = report.listed(edges) if len(edges) <= 12 else f"{len(edges):,} types, such as {edges[0]}"
    return f"the vertices {report.listed(vertices)}, and the edges of {shown}"
