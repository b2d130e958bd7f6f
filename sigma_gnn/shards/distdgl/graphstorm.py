"""The two mappings by which GraphStorm gives predictions and embeddings under the user's own IDs.

`node_mapping.pt` leads from a vertex's ID in the shards to its number within its type, and
`raw_id_mappings/TYPE/` from that number to the user's ID. Without the first, GraphStorm would fall back on
`orig_nids.dgl`, and count `partition.json` as one more part.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sigma_gnn.dgl_support.torch_file import write_torch_vectors
from sigma_gnn.errors import InputError

if TYPE_CHECKING:  # The launcher reads the IDs, and must not wait for numba.
    from sigma_gnn.graph import Graph

NODE_MAPPING, RAW_IDS = "node_mapping.pt", "raw_id_mappings"
_USER_ID, _NUMBER = "orig", "new"
_ROWS_PER_GROUP = 1 << 20


def write_node_mapping(graph: "Graph", assignment: np.ndarray, folder: Path) -> None:
    """New IDs run by part, and within a part in the original order."""
    types = graph.vertex_types.items()
    write_torch_vectors(
        folder / NODE_MAPPING,
        ((name, np.argsort(assignment[kind.span], kind="stable")) for name, kind in types),
    )


def raw_ids_path(folder: Path, vertex_type: str) -> Path:
    return folder / RAW_IDS / vertex_type / "part-00000.parquet"


def write_raw_ids(graph: "Graph", folder: Path) -> None:
    """GraphStorm wants a table for every type or for none, so a type without IDs gets its numbers."""
    if not graph.is_typed and graph.original_ids is None:
        return
    import pyarrow as pa
    from pyarrow import parquet

    for name, kind in graph.vertex_types.items():
        ids, path = kind.original_ids, raw_ids_path(folder, name)
        is_text = ids is not None and ids.dtype.kind not in "iu"
        schema = pa.schema({_USER_ID: pa.string() if is_text else pa.int64(), _NUMBER: pa.int64()})
        path.parent.mkdir(parents=True)
        encodings = {_USER_ID: "PLAIN" if is_text else "DELTA_BINARY_PACKED", _NUMBER: "DELTA_BINARY_PACKED"}
        with parquet.ParquetWriter(path, schema, use_dictionary=False, column_encoding=encodings) as writer:
            for start in range(0, kind.count, _ROWS_PER_GROUP):
                numbers = np.arange(start, min(start + _ROWS_PER_GROUP, kind.count))
                own = numbers if ids is None else ids[numbers]
                column = list(map(str, own)) if is_text else own.astype(np.int64)
                writer.write_table(pa.table([column, numbers], schema=schema))


def read_raw_ids(folder: Path, vertex_type: str) -> np.ndarray:
    """The user's ID of each vertex of a type, from a table that `write_raw_ids` made."""
    import pyarrow as pa
    from pyarrow import parquet

    path = raw_ids_path(folder, vertex_type)
    try:
        with path.open("rb") as file:
            return parquet.ParquetFile(file).read([_USER_ID])[_USER_ID].to_numpy()
    except (pa.ArrowException, OSError, KeyError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Copy or write it again.") from error
