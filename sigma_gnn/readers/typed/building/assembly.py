"""From what a format's reader found to a `Graph`. The edges are cached, and the data stays in its files."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.dgl_support.container import as_numbers
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.graph.building.typed_builder import build_typed_graph, with_reverse
from sigma_gnn.graph.cache import cached_graph
from sigma_gnn.graph.checks import GraphError
from sigma_gnn.graph.rows import InStep
from sigma_gnn.graph.schema import Relation, Schema, VertexType, check_rows, check_type_name, edge_type_name
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import Columns, build_graph, naming, refuse_flags, refuse_options
from sigma_gnn.readers.edges.edge_data import free_name
from sigma_gnn.readers.edges.weights import with_repeats_settled
from sigma_gnn.readers.named_arrays import vertex_data_of, vertex_keys
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import has_asked
from sigma_gnn.readers.vertex_data.vertex_arrays import random_split
from sigma_gnn.support import progress

#: The types that DGL gives a graph that has none.
PLAIN_RELATION: Relation = ("_N", "_E", "_N")
REVERSE_SUFFIX = "-rev"
_OF_THE_TASK = re.compile(r"mask|^label$|^weight$")


class Edges(NamedTuple):
    """The edges of one relation, between vertices that are numbered from 0 within each type."""

    #: Not asked for if the graph is cached.
    chunks: Iterable[Columns]
    #: What is costly to open comes as a function, which is called only where the data is needed.
    data: Mapping[str, Rows | Callable[[], Rows]] = {}
    #: Where the file is known to hold so many.
    total: int = 0

    def rows(self, name: str) -> Rows:
        return own if isinstance(own := self.data[name], Rows) else own()


@dataclass(frozen=True)
class Contents:
    """What any format with counted vertices is translated into."""

    vertex_types: Mapping[str, VertexType]
    edges: Mapping[Relation, Edges]
    #: The further files that the edges and the counts depend on. With None, nothing is cached here.
    files: Sequence[Path] | None = None
    name: str = "graph"
    #: The keys of a plain graph's `feat`, `label` and masks. By default their names decide.
    roles: Mapping[str, str] | None = None
    #: Where the edges name their ends by the user's IDs: what loads them, in place of their chunks.
    build: Callable[[], Graph] | None = None

    @property
    def is_plain(self) -> bool:
        return len(self.vertex_types) == 1 and list(self.edges) in ([PLAIN_RELATION], [("_V", "_E", "_V")])


def plain(vertices: VertexType, edges: Edges, **more: Any) -> Contents:
    return Contents({PLAIN_RELATION[0]: vertices}, {PLAIN_RELATION: edges}, **more)


def assemble(contents: Contents, path: Path, options: ReadOptions, *allowed: str) -> Graph:
    """The graph of the file at `path`, whose reader has seen to the options in `allowed`."""
    refuse_options(options, path, "weight_column", *allowed)
    refuse_flags(options, path, "relation_column", *["num_vertices"] * (not contents.is_plain))
    if contents.is_plain and options.reverse_edges and options.keep_edges:
        raise InputError(f"{path} has no types. Without --keep-edges, each of its edges goes both ways.")
    wanted, keeps = options.weight_column, options.keep_edges or not contents.is_plain
    data = {
        relation: {name: edges.rows(name) for name in edges.data if keeps or name == wanted}
        for relation, edges in contents.edges.items()
    }
    weights = {relation: own[str(wanted)] for relation, own in data.items() if wanted in own}
    if wanted is not None and not weights:
        known = {name for edges in contents.edges.values() for name in edges.data}
        raise InputError(f"{path} has no edge data {wanted!r}. {suggestion(str(wanted), known)}")
    build = contents.build or partial(_build, contents, weights, path, options)
    graph = build() if contents.files is None else cached(build, path, contents.files, "contents", options)
    if not contents.is_plain:
        return replace(completed(graph, contents.vertex_types, data, path, options), name=contents.name)

    (vertices,), (edges,), (own,) = contents.vertex_types.values(), contents.edges.values(), data.values()
    roles = vertex_keys(vertices.data) if contents.roles is None else contents.roles
    others = {key: rows for key, rows in vertices.data.items() if key not in roles.values()}
    with naming(path):
        check_rows(others, vertices.count, "vertices")
        check_rows(own, graph.cleaning.input_edges, "edges")
    names = (name if name == key else f"{name} from {key!r}" for name, key in roles.items())
    if taken := [*([] if report.has_described(path) else ["the edges"]), *names, *others]:
        report.read(path, report.listed(taken))
    graph = replace(
        graph,
        name=contents.name,
        vertex_data=others | vertex_data_of(vertices.data, roles, vertices.count, path),
        edge_data={"weight": own[str(wanted)]} if weights and keeps else {},
        original_ids=vertices.original_ids,
        class_names=vertices.class_names,
        feature_names=vertices.feature_names,
    )
    return with_edge_data(graph, {name: own.get(name) for name in edges.data if name != wanted}, path)


def _build(contents: Contents, weights: Mapping[Relation, Rows], path: Path, options: ReadOptions) -> Graph:
    if contents.is_plain:
        (vertices,), ((relation, edges),) = contents.vertex_types.values(), contents.edges.items()
        chunks = with_weights(edges.chunks, weights[relation]) if weights else edges.chunks
        return build_graph(chunks, edges.total, vertices.count, options, path)
    counts = {name: VertexType(kind.count) for name, kind in sorted(contents.vertex_types.items())}
    ends: Any = {relation: contents.edges[relation].chunks for relation in sorted(contents.edges)}
    with naming(path), progress.phase("reading edges"):
        graph = build_typed_graph(counts, ends, {key: {"weight": rows} for key, rows in weights.items()})
    return with_repeats_settled(weighted(graph, weights, path), options, path)


def with_edge_data(graph: Graph, data: Mapping[str, Any], path: Path) -> Graph:
    """A plain graph with this data too, if its edges are kept. Otherwise the names are reported."""
    if graph.given_edges is None or graph.is_typed:
        remedy = "--keep-edges keeps edge data, " * (not graph.is_typed) + "--weight-column makes weights"
        report.left(path, "edge array", map(repr, data), remedy)
        return graph
    if data:
        report.read(path, f"edge data {report.listed(list(map(repr, data)))}")
    taken = set(graph.edge_data)
    return replace(graph, edge_data={**graph.edge_data, **{free_name(key, taken): data[key] for key in data}})


def cached(
    build: Callable[[], Graph], path: Path, files: Iterable[Path], format_name: str, options: ReadOptions
) -> Graph:
    recipe = replace(options, reverse_edges=False).recipe(format_name, path)
    return cached_graph(list(dict.fromkeys([path, *files])), recipe, build, has_asked)


def completed(
    graph: Graph,
    vertex_types: Mapping[str, VertexType],
    edge_data: Mapping[Relation, Mapping[str, Rows]],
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
            shared = {key: rows for key, rows in edges[name].data.items() if _OF_THE_TASK.search(key)}
            graph = with_reverse(graph, name, reverse, shared)
    report.read(path, f"the vertices {_describe(vertices)}, and the edges of {_describe(graph.edge_types)}")
    in_order = sorted(graph.edge_types.items(), key=lambda item: item[1].relation)
    return replace(graph, schema=Schema(vertices, dict(in_order)))


def weighted(graph: Graph, weights: Mapping[Relation, Rows], source: object) -> Graph:
    """The graph whose cut counts these weights. An edge of any other relation weighs 1."""
    if not weights:
        return graph
    with naming(source), GraphBuilder() as builder:
        for name, kind in graph.edge_types.items():
            rows = weights.get(kind.relation, ArrayRows(np.broadcast_to(np.float32(1), kind.count)))
            for chunk in with_weights([graph.edges_of(name)], rows):
                builder.add(*chunk)
        return replace(graph, csr=builder.finish(graph.num_vertices).csr)


def relation_named(text: str | Sequence[str], types: Iterable[str], place: object) -> Relation:
    """`source:name:destination`, whose ends must be among the types."""
    names = tuple(text.split(":") if isinstance(text, str) else text)
    if len(names) != 3 or not all(names):
        raise InputError(f"{place}: {text!r} is not an edge type. Write it as source:relation:destination.")
    for end in (end for end in names[::2] if end not in types):
        cause = f"{':'.join(names)!r} names the unknown vertex type {end!r}"
        raise InputError(f"{place}: {cause}. {suggestion(end, types)}")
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


def with_weights(chunks: Iterable[Columns], weights: Rows) -> Iterator[tuple[np.ndarray, ...]]:
    if weights.row_bytes != weights.dtype.itemsize:
        raise GraphError(f"The weights have the shape {weights.shape}. Give one number for each edge.")
    stream = InStep(as_numbers(chunk).reshape(-1) for chunk in weights.chunks())
    for chunk in chunks:
        for start in range(0, len(chunk[0]), weights.chunk_rows):
            columns = [values[start : start + weights.chunk_rows] for values in chunk]
            yield (*columns, stream.take(len(columns[0])))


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


def _describe(types: Mapping[str, Any]) -> str:
    shown = [f"{name} ({', '.join([f'{kind.count:,}', *kind.data])})" for name, kind in types.items()]
    return report.listed(shown) if len(shown) <= 12 else f"{len(shown):,} types, such as {shown[0]}"
