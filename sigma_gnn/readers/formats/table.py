"""The formats that can be read: a file and a row for each. Quick to import."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Format:
    """Functions are named as `module:function` within `sigma_gnn.readers`, and imported on use."""

    #: (path, ReadOptions) -> Graph.
    read_graph: str
    #: (path, number of vertices) -> vertex data by name. It is read from the source on every run.
    read_vertex_data: str | None = None
    #: For a format of several files: the pattern of its main file's path within the folder. Readers get
    #: that file's path, whether the user named it or the folder.
    edge_file: str | None = None
    #: The patterns of its other files, beside the main one.
    companions: tuple[str, ...] = ()
    #: The main file's name is a common one, so it shows the format only beside one of the companions.
    needs_companion: bool = False
    #: Or it shows the format only where its text matches this regular expression.
    mentions: bytes | None = None
    #: Or only where the user names the folder: alone, the file is an edge list.
    only_as_folder: bool = False
    #: The patterns of further files, from the folder, that `read_vertex_data` reads where they exist.
    data_files: tuple[str, ...] = ()
    #: The endings of its files' names, before any .gz or the like.
    suffixes: tuple[str, ...] = ()
    #: A regular expression for the first bytes of its files, once unpacked. It overrules any suffix.
    magic: bytes | None = None
    #: Whether what `read_graph` returns is kept in the cache, data and all, when it is large.
    cached: bool = True
    #: Other names that --format takes for it.
    aliases: tuple[str, ...] = ()
    #: Its reader unpacks gzip and the like by itself, and a suffix alone does not show the format.
    text: bool = False
    #: Its reader takes a pattern, or a folder of parts, too.
    in_parts: bool = False
    #: In a folder, a file with one of its suffixes is more likely the graph than a table or an array is.
    only_graphs: bool = False


def _file(reader: str, suffixes: str, magic: bytes | None = None, aliases: str = "", **others: Any) -> Format:
    """The row of a format of one file."""
    return Format(reader, suffixes=(*suffixes.split(),), magic=magic, aliases=(*aliases.split(),), **others)


def _folder(reader: str, edge_file: str, *companions: str, **others: Any) -> Format:
    """The row of a format whose reader gives the whole graph, and does its own caching."""
    return Format(reader, None, edge_file, companions, bool(companions), cached=False, **others)


_table = partial(_file, "formats.edge_lists:read", in_parts=True)
_graph_text = partial(_file, text=True, only_graphs=True)
_library_text = partial(_graph_text, cached=False)
_XML, _IGRAPH = "formats.libraries.graph_xml:read_", "formats.libraries.igraph_files:read_"

#: By the name that --format takes. A second word marks a variant, which the first word selects too.
FORMATS = {
    # Tables and arrays
    "edgelist": _table(
        ".csv .tsv .txt .edges .edgelist .el", None, "edge-list edges text txt csv tsv snap konect", text=True
    ),
    "parquet": _table(".parquet", b"PAR1"),
    "orc": _table(".orc", rb"ORC.{0,400}\0"),
    "arrow": _table(".arrow .feather", rb"ARROW1\0\0", "feather"),
    "npy": Format("formats.numpy_graphs:read_npy", suffixes=(".npy",), magic=b"\x93NUMPY"),
    "npz": Format(
        "formats.numpy_graphs:read_npz", "formats.numpy_graphs:read_npz_vertex_data", suffixes=(".npz",)
    ),
    # Text that is made for graphs
    "adjlist": _graph_text("formats.adjacency_lists:read", ".adjlist .adj", in_parts=True),
    "metis": _graph_text("formats.metis:read", ".graph .metis"),
    "mtx": _graph_text(
        "formats.matrix_market:read", ".mtx", rb"(?i)\s*%%?\s*MatrixMarket", "matrix-market matrixmarket mm"
    ),
    "dimacs": _graph_text(
        "formats.dimacs:read",
        ".gr .col .clq .dimacs",
        rb"(?:(?:c[^\r\n]*|[ \t]*)[\r\n])*p +[a-z]+[ \t]+\d+[ \t]+\d",
    ),
    # Read by the libraries that own them
    "graphml": _library_text(f"{_XML}graphml", ".graphml", rb"\s*<.*<graphml\b|\s*<graphml\b"),
    "gexf": _library_text(f"{_XML}gexf", ".gexf", rb"\s*<.*<gexf\b|\s*<gexf\b"),
    "gml": _library_text(
        f"{_IGRAPH}gml", ".gml", rb"(?:[#A-Za-z][^\n]*\n|[ \t\r]*\n){0,40}?[ \t]*graph\s*\["
    ),
    "pajek": _library_text(
        f"{_IGRAPH}pajek", ".net .paj", rb"(?i)(?:[^\n]*\n){0,200}?[ \t]*\*vertices[ \t]+\d"
    ),
    "dl": _library_text(f"{_IGRAPH}dl", ".dl", rb"(?i)\s*dl[\s,]+n\s*=?\s*\d"),
    "lgl": _library_text(f"{_IGRAPH}lgl", ".lgl"),
    "mat": _file("formats.libraries.matlab:read", ".mat", rb"MATLAB \d\.\d MAT", cached=False),
    "pt": _file(
        "formats.libraries.torch_files:read",
        ".pt .pth",
        rb"\x80\x02\x8a\x0al\xfc\x9cF",
        "pyg torch",
        cached=False,
    ),
    "dgl": _file(
        "formats.dgl_bin:read_dgl", ".bin .dgl", rb"\x3f\xa1\xb4\x46\xf0\x4f\x2e\xdd", "bin", cached=False
    ),
    # Folders
    "graphsaint": Format(
        "formats.numpy_graphs:read_npz",
        "datasets.graphsaint:read_vertex_data",
        "adj_full.npz",
        data_files=("feats.npy", "class_map.json", "role.json"),
    ),
    "reddit": Format(
        "formats.numpy_graphs:read_npz",
        "datasets.reddit:read_vertex_data",
        "reddit_graph.npz",
        ("reddit_data.npz",),
    ),
    "planetoid": Format(
        "datasets.planetoid:read_planetoid", "datasets.planetoid:read_vertex_data", "ind.*.graph", ("ind.*",)
    ),
    "tu": _folder(
        "datasets.tu:read", "*_A.txt", "*_graph_indicator.txt", "*_edge_labels.txt", "*_edge_attributes.txt"
    ),
    "twitch": _folder("datasets.twitch:read", "large_twitch_edges.csv", "large_twitch_features.csv"),
    "ogb": _folder("datasets.ogb:read", "raw/edge.csv*", "num-*-list.csv*"),
    "ogb binary": _folder("datasets.ogb:read", "raw/data.npz", "node-label.npz"),
    # Graphs that may have types
    "schema": _folder("typed.schema:read", "schema.yaml", suffixes=(".yaml", ".yml")),
    "chunked": _folder("typed.chunked:read", "metadata.json", mentions=b'"edges"'),
    "chunked aligned": _folder("typed.chunked:read", "updated_row_counts_metadata.json"),
    "dgl-csv": _folder("typed.dgl_csv:read", "meta.yaml", mentions=b"edge_data"),
    "graphbolt": _folder("typed.graphbolt:read", "metadata.yaml", mentions=b"graph"),
    "ogb typed": _folder(
        "datasets.ogb:read", "raw/triplet-type-list.csv*", data_files=("**/nodetype-has-*",)
    ),
    "ogb typed binary": _folder("datasets.ogb:read", "raw/edge_index_dict.npz"),
    "triples": _folder(
        "typed.triples:read",
        "train.[tc][xs][tv]*",
        "valid.*",
        "dev.*",
        "test.*",
        only_as_folder=True,
        text=True,
        in_parts=True,
    ),
}


def load(function: str) -> Callable[..., Any]:
    """The function that a row names."""
    module, name = function.split(":")
    return getattr(import_module(f"sigma_gnn.readers.{module}"), name)
