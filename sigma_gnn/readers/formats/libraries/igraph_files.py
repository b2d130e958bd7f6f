"""GML, Pajek, UCINET's DL and LGL, through igraph. NetworkX would merge vertices that share a label."""

import math
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import MOST_UNCONFIRMED_LONE_VERTICES
from sigma_gnn.readers.formats.libraries.common import (
    Attributes,
    attributed_graph,
    explaining_failure,
    library,
    whole_file,
)
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.support.encoding import text_of

# What follows the first network in a Pajek project.
_FURTHER_SECTION = re.compile(r"(?im)^[ \t]*\*(network|partition|vector|permutation|cluster|hierarchy)\b")
_PAJEK_VERTICES = re.compile(r"(?im)^[ \t]*\*vertices\s+(\d{1,30})")


def read_gml(path: Path, options: ReadOptions) -> Graph:
    text = _text(path, "GML", options)
    if len(re.findall(r"(?m)^graph\s*\[", text)) > 1:
        raise InputError(f"{path} holds several graphs. Save each in a file of its own.")
    graph = _parsed(text, library("igraph", path).Graph.Read_GML, path, "GML")
    of_vertices = _attributes(graph.vs)
    ids = of_vertices.get("id", [])
    if len(ids) != graph.vcount() or None in ids:
        raise InputError(f"{path} has a node without an id. Give each one.")
    others = {name: values for name, values in of_vertices.items() if name != "id"}
    return attributed_graph(ids, graph.get_edgelist(), others, _attributes(graph.es), options, path)


def read_pajek(path: Path, options: ReadOptions) -> Graph:
    text = _text(path, "Pajek", options)
    if vertices := _PAJEK_VERTICES.search(text):
        _check_claim(int(vertices[1]), text, options, path)
        further = list(_FURTHER_SECTION.finditer(text, vertices.end()))
        report.left(path, "further section", (f"*{section[1]}" for section in further))
        text = text[vertices.start() : further[0].start() if further else None]
    return _counted_from_1(
        _parsed(text, library("igraph", path).Graph.Read_Pajek, path, "Pajek"), options, path
    )


def read_dl(path: Path, options: ReadOptions) -> Graph:
    text = _text(path, "DL", options)
    if claim := re.search(r"(?i)\bn\s*=?\s*(\d{1,30})", text):
        _check_claim(int(claim[1]), text, options, path)
    return _counted_from_1(_parsed(text, library("igraph", path).Graph.Read_DL, path, "DL"), options, path)


def read_lgl(path: Path, options: ReadOptions) -> Graph:
    graph = _parsed(_text(path, "LGL", options), library("igraph", path).Graph.Read_Lgl, path, "LGL")
    ids = _attributes(graph.vs).get("name", [])
    if any("\ufffd" in name for name in ids):
        raise InputError(f"{path} has names in an unknown encoding. Name it with --encoding.")
    return attributed_graph(ids, graph.get_edgelist(), {}, _attributes(graph.es), options, path)


def _counted_from_1(graph: Any, options: ReadOptions, path: Path) -> Graph:
    ids, edges = range(1, graph.vcount() + 1), graph.get_edgelist()
    return attributed_graph(ids, edges, _attributes(graph.vs), _attributes(graph.es), options, path)


def _check_claim(vertices: int, text: str, options: ReadOptions, path: Path) -> None:
    if vertices > len(text) + MOST_UNCONFIRMED_LONE_VERTICES and vertices != options.num_vertices:
        raise InputError(
            f"{path} claims {vertices:,} vertices. If that is right, pass --num-vertices {vertices}."
        )


def _text(path: Path, kind: str, options: ReadOptions) -> str:
    text = text_of(whole_file(path, kind), options.encoding)
    return text.replace("\r\n", "\n").replace("\r", "\n") + "\n"


def _parsed(text: str, read: Callable[[str], Any], path: Path, kind: str) -> Any:
    """igraph reads only real files."""
    with tempfile.NamedTemporaryFile(prefix="sigma_gnn-") as copy:
        copy.write(text.encode())
        copy.flush()
        with explaining_failure(path, kind):
            return read(copy.name)


def _attributes(elements: Any) -> Attributes:
    """igraph holds every number as a float, and a gap as NaN."""

    def plain(value: Any) -> Any:
        if not isinstance(value, float):
            return value
        return None if math.isnan(value) else int(value) if value.is_integer() else value

    return {name: list(map(plain, elements[name])) for name in elements.attribute_names()}
