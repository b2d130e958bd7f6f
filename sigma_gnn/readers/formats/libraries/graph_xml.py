"""GraphML and GEXF, through NetworkX."""

import io
from collections import Counter
from pathlib import Path
from xml.parsers import expat

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers.formats.libraries.attributed import of_networkx
from sigma_gnn.readers.formats.libraries.common import explaining_failure, library, whole_file
from sigma_gnn.readers.options import ReadOptions


def read_graphml(path: Path, options: ReadOptions) -> Graph:
    return _read(path, options, "GraphML", force_multigraph=True)


def read_gexf(path: Path, options: ReadOptions) -> Graph:
    return _read(path, options, "GEXF")


def _read(path: Path, options: ReadOptions, kind: str, **settings: bool) -> Graph:
    content = whole_file(path, kind)
    elements: Counter[str] = Counter()

    def refuse(*_: object) -> None:
        cause = "declares XML entities, which can name other files or expand without end"
        raise InputError(f"{path} {cause}. Remove its DOCTYPE.")

    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda name, _: elements.update([name.removeprefix("graphml:")])
    parser.EntityDeclHandler = refuse
    with explaining_failure(path, kind):
        parser.Parse(content, True)
        graph = getattr(library("networkx", path), f"read_{kind.lower()}")(io.BytesIO(content), **settings)
    # NetworkX passes over further and nested graphs in silence.
    if len(graph) < elements["node"] or graph.number_of_edges() < elements["edge"]:
        raise InputError(
            f"{path} has {elements['node']:,} nodes and {elements['edge']:,} edges, of which NetworkX reads "
            f"{len(graph):,} and {graph.number_of_edges():,}. Save one graph, without nested ones, in which "
            "no two nodes or edges have the same ID."
        )
    return of_networkx(graph).graph(path, options)
