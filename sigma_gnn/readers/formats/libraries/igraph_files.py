"""GML, Pajek, UCINET's DL and LGL, through igraph. NetworkX would merge vertices that share a label."""

import re
import tempfile
from pathlib import Path
from typing import Any

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import check_claim
from sigma_gnn.readers.formats.libraries.attributed import of_igraph
from sigma_gnn.readers.formats.libraries.common import explaining_failure, library, whole_file
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.support.encoding import text_of

# What follows the first network in a Pajek project.
_FURTHER_SECTION = re.compile(r"(?im)^[ \t]*\*(network|partition|vector|permutation|cluster|hierarchy)\b")
_PAJEK_VERTICES = re.compile(r"(?im)^[ \t]*\*vertices\s+(\d{1,30})")


def read_gml(path: Path, options: ReadOptions) -> Graph:
    text = _text(path, "GML", options)
    if len(re.findall(r"(?m)^graph\s*\[", text)) > 1:
        raise InputError(f"{path} holds several graphs. Save each in a file of its own.")
    if None in (graph := of_igraph(_parsed(text, "GML", path, options), "id")).ids:
        raise InputError(f"{path} has a node without an id. Give each one.")
    return graph.graph(path, options)


def read_pajek(path: Path, options: ReadOptions) -> Graph:
    text = _text(path, "Pajek", options)
    if vertices := _PAJEK_VERTICES.search(text):
        further = list(_FURTHER_SECTION.finditer(text, vertices.end()))
        report.left(path, "further section", (f"*{section[1]}" for section in further))
        text = text[vertices.start() : further[0].start() if further else None]
    return of_igraph(_parsed(text, "Pajek", path, options, vertices)).graph(path, options)


def read_dl(path: Path, options: ReadOptions) -> Graph:
    text = _text(path, "DL", options)
    vertices = re.search(r"(?i)\bn\s*=?\s*(\d{1,30})", text)
    return of_igraph(_parsed(text, "DL", path, options, vertices)).graph(path, options)


def read_lgl(path: Path, options: ReadOptions) -> Graph:
    graph = of_igraph(_parsed(_text(path, "LGL", options), "Lgl", path, options), "name")
    if any("\ufffd" in name for name in graph.ids):
        raise InputError(f"{path} has names in an unknown encoding. Name it with --encoding.")
    return graph.graph(path, options)


def _text(path: Path, kind: str, options: ReadOptions) -> str:
    text = text_of(whole_file(path, kind), options.encoding)
    return text.replace("\r\n", "\n").replace("\r", "\n") + "\n"


def _parsed(text: str, kind: str, path: Path, options: ReadOptions, vertices: re.Match | None = None) -> Any:
    """igraph reads only real files, and allocates whatever number of vertices they claim."""
    if vertices:
        check_claim(int(vertices[1]), len(text) // 2, options, path)
    with tempfile.NamedTemporaryFile(prefix="sigma_gnn-") as copy, explaining_failure(path, kind):
        copy.write(text.encode())
        copy.flush()
        return getattr(library("igraph", path).Graph, f"Read_{kind}")(copy.name)
