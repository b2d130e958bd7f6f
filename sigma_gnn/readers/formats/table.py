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


#: By the name that --format takes. A second word marks a variant, which the first word selects too.
FORMATS = {
    "edgelist": Format(
        "formats.edge_lists:read", aliases=("edge-list", "edges", "text", "txt", "csv", "tsv", "snap")
    ),
    "parquet": Format("formats.edge_lists:read", suffixes=(".parquet",), magic=b"PAR1"),
    "npy": Format("formats.numpy_graphs:read_npy", suffixes=(".npy",), magic=b"\x93NUMPY"),
    "npz": Format(
        "formats.numpy_graphs:read_npz", "formats.numpy_graphs:read_npz_vertex_data", suffixes=(".npz",)
    ),
    "metis": Format("formats.metis:read"),
    "mtx": Format(
        "formats.matrix_market:read",
        suffixes=(".mtx",),
        magic=rb"(?i)\s*%%?\s*MatrixMarket",
        aliases=("matrix-market", "matrixmarket", "mm"),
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
    "twitch": Format(
        "datasets.twitch:read_twitch",
        "datasets.twitch:read_vertex_data",
        "large_twitch_edges.csv",
        ("large_twitch_features.csv",),
        needs_companion=True,
    ),
    "ogb": Format(
        "datasets.ogb:read_ogb",
        "datasets.ogb:read_vertex_data",
        "raw/edge.csv*",
        ("num-*-list.csv*",),
        needs_companion=True,
        data_files=("raw/node-feat.csv*", "raw/node-label.csv*", "split/*/*"),
    ),
    "ogb binary": Format(
        "formats.numpy_graphs:read_npz",
        "datasets.ogb:read_binary_vertex_data",
        "raw/data.npz",
        ("node-label.npz",),
        needs_companion=True,
        data_files=("split/*/*",),
    ),
    # Graphs that may have types. These readers give the whole graph, and do their own caching.
    "schema": Format("typed.schema:read", edge_file="schema.yaml", suffixes=(".yaml", ".yml"), cached=False),
    "chunked": Format("typed.chunked:read", edge_file="metadata.json", mentions=b'"edges"', cached=False),
    "dgl-csv": Format("typed.dgl_csv:read", edge_file="meta.yaml", mentions=b"edge_data", cached=False),
    "graphbolt": Format("typed.graphbolt:read", edge_file="metadata.yaml", mentions=b"graph", cached=False),
    "ogb typed": Format("typed.ogb:read", edge_file="raw/triplet-type-list.csv*", cached=False),
    "ogb typed binary": Format("typed.ogb:read", edge_file="raw/edge_index_dict.npz", cached=False),
    "triples": Format(
        "typed.triples:read",
        edge_file="train.[tc][xs][tv]*",
        companions=("valid.*", "dev.*", "test.*"),
        needs_companion=True,
        only_as_folder=True,
        cached=False,
    ),
}


def load(function: str) -> Callable[..., Any]:
    """The function that a row names."""
    module, name = function.split(":")
    return getattr(import_module(f"sigma_gnn.readers.{module}"), name)
