"""The formats that can be read: a file and a row for each. Quick to import."""

from collections.abc import Callable
from dataclasses import dataclass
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


def _for_graphs(reader: str, suffixes: str, magic: bytes | None = None, **others: Any) -> Format:
    """The row of a text format that holds nothing but graphs."""
    return Format(
        reader, suffixes=tuple(suffixes.split()), magic=magic, text=True, only_graphs=True, **others
    )


#: By the name that --format takes. A second word marks a variant, which the first word selects too.
FORMATS = {
    # Tables and arrays
    "edgelist": Format(
        "formats.edge_lists:read",
        suffixes=(".csv", ".tsv", ".txt", ".edges", ".edgelist", ".el"),
        aliases=("edge-list", "edges", "text", "txt", "csv", "tsv", "snap", "konect"),
        text=True,
        in_parts=True,
    ),
    "parquet": Format("formats.edge_lists:read", suffixes=(".parquet",), magic=b"PAR1", in_parts=True),
    "orc": Format("formats.edge_lists:read", suffixes=(".orc",), magic=rb"ORC.{0,400}\0", in_parts=True),
    "arrow": Format(
        "formats.edge_lists:read",
        suffixes=(".arrow", ".feather"),
        magic=rb"ARROW1\0\0",
        aliases=("feather",),
        in_parts=True,
    ),
    "npy": Format("formats.numpy_graphs:read_npy", suffixes=(".npy",), magic=b"\x93NUMPY"),
    "npz": Format(
        "formats.numpy_graphs:read_npz", "formats.numpy_graphs:read_npz_vertex_data", suffixes=(".npz",)
    ),
    # Text that is made for graphs
    "adjlist": _for_graphs("formats.adjacency_lists:read", ".adjlist .adj", in_parts=True),
    "metis": _for_graphs("formats.metis:read", ".graph .metis"),
    "mtx": _for_graphs(
        "formats.matrix_market:read",
        ".mtx",
        rb"(?i)\s*%%?\s*MatrixMarket",
        aliases=("matrix-market", "matrixmarket", "mm"),
    ),
    "dimacs": _for_graphs(
        "formats.dimacs:read",
        ".gr .col .clq .dimacs",
        rb"(?:(?:c[^\r\n]*|[ \t]*)[\r\n])*p +[a-z]+[ \t]+\d+[ \t]+\d",
    ),
    # Read by the libraries that own them
    "graphml": _for_graphs(
        "formats.libraries.graph_xml:read_graphml",
        ".graphml",
        rb"\s*<.*<graphml\b|\s*<graphml\b",
        cached=False,
    ),
    "gexf": _for_graphs(
        "formats.libraries.graph_xml:read_gexf", ".gexf", rb"\s*<.*<gexf\b|\s*<gexf\b", cached=False
    ),
    "gml": _for_graphs(
        "formats.libraries.igraph_files:read_gml",
        ".gml",
        rb"(?:[#A-Za-z][^\n]*\n|[ \t\r]*\n){0,40}?[ \t]*graph\s*\[",
        cached=False,
    ),
    "pajek": _for_graphs(
        "formats.libraries.igraph_files:read_pajek",
        ".net .paj",
        rb"(?i)(?:[^\n]*\n){0,200}?[ \t]*\*vertices[ \t]+\d",
        cached=False,
    ),
    "dl": _for_graphs(
        "formats.libraries.igraph_files:read_dl", ".dl", rb"(?i)\s*dl[\s,]+n\s*=?\s*\d", cached=False
    ),
    "lgl": _for_graphs("formats.libraries.igraph_files:read_lgl", ".lgl", cached=False),
    "mat": Format(
        "formats.libraries.matlab:read", suffixes=(".mat",), magic=rb"MATLAB \d\.\d MAT", cached=False
    ),
    "pt": Format(
        "formats.libraries.torch_files:read",
        suffixes=(".pt", ".pth"),
        magic=rb"\x80\x02\x8a\x0al\xfc\x9cF",
        cached=False,
        aliases=("pyg", "torch"),
    ),
    "dgl": Format(
        "formats.dgl_bin:read_dgl",
        suffixes=(".bin", ".dgl"),
        magic=rb"\x3f\xa1\xb4\x46\xf0\x4f\x2e\xdd",
        cached=False,
        aliases=("bin",),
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
    "tu": Format(
        "datasets.tu:read",
        edge_file="*_A.txt",
        cached=False,
        companions=("*_graph_indicator.txt", "*_edge_labels.txt", "*_edge_attributes.txt"),
        needs_companion=True,
    ),
    "twitch": Format(
        "datasets.twitch:read",
        edge_file="large_twitch_edges.csv",
        companions=("large_twitch_features.csv",),
        needs_companion=True,
        cached=False,
    ),
    "ogb": Format("datasets.ogb:read", None, "raw/edge.csv*", ("num-*-list.csv*",), True, cached=False),
    "ogb binary": Format("datasets.ogb:read", None, "raw/data.npz", ("node-label.npz",), True, cached=False),
    # Graphs that may have types. These readers give the whole graph, and do their own caching.
    "schema": Format("typed.schema:read", edge_file="schema.yaml", suffixes=(".yaml", ".yml"), cached=False),
    "chunked": Format("typed.chunked:read", edge_file="metadata.json", mentions=b'"edges"', cached=False),
    "chunked aligned": Format(
        "typed.chunked:read", edge_file="updated_row_counts_metadata.json", cached=False
    ),
    "dgl-csv": Format("typed.dgl_csv:read", edge_file="meta.yaml", mentions=b"edge_data", cached=False),
    "graphbolt": Format("typed.graphbolt:read", edge_file="metadata.yaml", mentions=b"graph", cached=False),
    "ogb typed": Format(
        "datasets.ogb:read",
        edge_file="raw/triplet-type-list.csv*",
        data_files=("**/nodetype-has-*",),
        cached=False,
    ),
    "ogb typed binary": Format("datasets.ogb:read", edge_file="raw/edge_index_dict.npz", cached=False),
    "triples": Format(
        "typed.triples:read",
        edge_file="train.[tc][xs][tv]*",
        companions=("valid.*", "dev.*", "test.*"),
        needs_companion=True,
        only_as_folder=True,
        text=True,
        in_parts=True,
        cached=False,
    ),
}


def load(function: str) -> Callable[..., Any]:
    """The function that a row names."""
    module, name = function.split(":")
    return getattr(import_module(f"sigma_gnn.readers.{module}"), name)
