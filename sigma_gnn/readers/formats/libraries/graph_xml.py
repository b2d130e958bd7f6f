"""GraphML and GEXF, through NetworkX."""

import io
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.parsers import expat

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers.formats.libraries.common import (
    Attributes,
    attributed_graph,
    explaining_failure,
    library,
    whole_file,
)
from sigma_gnn.readers.options import ReadOptions


def read_graphml(path: Path, options: ReadOptions) -> Graph:
    networkx = library("networkx", path)
    return _read(path, options, "GraphML", lambda file: networkx.read_graphml(file, force_multigraph=True))


def read_gexf(path: Path, options: ReadOptions) -> Graph:
    return _read(path, options, "GEXF", library("networkx", path).read_gexf)


def _read(path: Path, options: ReadOptions, kind: str, read: Callable[[io.BytesIO], Any]) -> Graph:
    content = whole_file(path, kind)
    with explaining_failure(path, kind):
        elements = _count_elements(content, path)
        graph = read(io.BytesIO(content))
    if len(graph) < elements["node"] or graph.number_of_edges() < elements["edge"]:
        raise InputError(
            f"{path} has {elements['node']:,} nodes and {elements['edge']:,} edges, of which NetworkX reads "
            f"{len(graph):,} and {graph.number_of_edges():,}. Save one graph, without nested ones, in which "
            "no two nodes or edges have the same ID."
        )
    position = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    of_vertices = _attributes(
        [data for _, data in graph.nodes(data=True)], graph.graph.get("node_default", {})
    )
    of_edges = _attributes([data for *_, data in edges], graph.graph.get("edge_default", {}))
    pairs = [(position[u], position[v]) for u, v, _ in edges]
    return attributed_graph(list(graph), pairs, of_vertices, of_edges, options, path)


def _count_elements(content: bytes, path: Path) -> Counter[str]:
    """NetworkX passes over further and nested graphs in silence, so its result is checked against these."""
    counts: Counter[str] = Counter()

    def refuse(*_: object) -> None:
        raise InputError(
            f"{path} declares XML entities, which can name other files or expand without end. "
            "Remove its DOCTYPE."
        )

    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda name, _: counts.update([name.removeprefix("graphml:")])
    parser.EntityDeclHandler = refuse
    parser.Parse(content, True)
    return counts


def _attributes(records: Sequence[dict[str, Any]], defaults: dict[str, Any]) -> Attributes:
    names = dict.fromkeys([*(name for record in records for name in record), *defaults])
    return {
        name: [record.get(name, defaults.get(name)) for record in records] for name in names if name != "id"
    }
