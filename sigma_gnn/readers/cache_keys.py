"""What a cached graph is found by, besides the state of its files."""

from typing import Any

from sigma_gnn.readers.formats.registry import DetectedInput
from sigma_gnn.readers.formats.table import load
from sigma_gnn.readers.options import ReadOptions

#: Raised whenever the same file and options come to give another graph.
_REVISION = 2


def recipe_of(source: DetectedInput, options: ReadOptions) -> dict[str, Any]:
    """Entries of the first release have no revision. They are used where nothing had to be chosen."""
    recipe = {**options.structure(), "format": source.format, "file": source.path.name}
    return recipe if _leaves_no_choice(source, options) else {**recipe, "revision": _REVISION}


def _leaves_no_choice(source: DetectedInput, options: ReadOptions) -> bool:
    if source.format in ("edgelist", "parquet"):
        return source.path.is_file() and load("formats.edge_lists:is_plain")(source.path, options)
    if options.keep_edges and source.format != "metis":
        return False
    return source.format not in ("npy", "npz") or load("formats.numpy_graphs:is_plain")(source.path)
