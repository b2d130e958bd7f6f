"""Tables of edges in memory: pandas, Arrow, Polars, and whatever else speaks Arrow."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, checks
from sigma_gnn.readers.formats.edge_lists import read_table
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.typed_tables import ArrowTable
from sigma_gnn.readers.typed.triples import read_triples

#: What messages call a frame.
FRAME = Path("the frame")


def library_of(source: Any) -> str:
    """The package that an object's class, or the nearest class that it extends, belongs to."""
    packages = (kind.__module__.partition(".")[0] for kind in type(source).__mro__)
    return next((name for name in packages if name in ("pandas", "polars", "pyarrow")), "")


def is_frame(source: Any) -> bool:
    return hasattr(type(source), "columns") and (
        bool(library_of(source)) or hasattr(source, "__arrow_c_stream__")
    )


def is_column(source: Any) -> bool:
    return bool(library_of(source)) and not is_frame(source)


def read_frame(frame: Any, options: ReadOptions) -> Graph:
    """The graph of a frame with an edge in each row, read like a file of the same table."""
    table = ArrowTable(FRAME, _as_arrow(frame))
    if options.relation_column is not None or options.format == "triples":
        return read_triples({None: table}, options)
    return read_table(table, options)


def frame_of(src: Any, dst: Any) -> pa.Table:
    """Two columns side by side."""
    checks.same_length(src, dst, "dst")
    return pa.table([_as_column(src, "src"), _as_column(dst, "dst")], ["source", "target"])


def _as_arrow(frame: Any) -> pa.Table:
    if library_of(frame) == "pandas":
        names = list(map(str, frame.columns))
        return pa.table([_as_column(frame.iloc[:, index], name) for index, name in enumerate(names)], names)
    if library_of(frame) == "polars":
        return (frame.collect() if hasattr(frame, "collect") else frame).to_arrow()
    return pa.table(frame)


def _as_column(values: Any, name: str) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    try:
        return values.to_arrow() if library_of(values) == "polars" else pa.array(values)
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise InputError(
            f"The column {name!r} mixes kinds of value ({error!s:.100}). Convert it, as with astype(str), "
            "or leave it out."
        ) from None
