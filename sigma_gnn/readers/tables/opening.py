"""Opening a table in whichever format it is."""

from pathlib import Path

from sigma_gnn.errors import InputError
from sigma_gnn.readers.options import FilePath, ReadOptions
from sigma_gnn.readers.tables.arrays import NPY_MAGIC, Npz, open_npy
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.sparse import SparseMatrix, SparseRows
from sigma_gnn.readers.tables.text.layout import Choices
from sigma_gnn.readers.tables.text.source import TextFile
from sigma_gnn.readers.tables.text.text_table import TextTable
from sigma_gnn.readers.tables.typed_tables import ArrayTable, ParquetTable


def open_table(path: FilePath, options: ReadOptions | None = None, header: bool | None = None) -> Table:
    """A table of vertices, or any other that is not an edge list."""
    path, options = Path(path).expanduser(), options or ReadOptions()
    if _is_parquet(path):
        return ParquetTable(path)
    if _magic(path).startswith(NPY_MAGIC):
        return ArrayTable(path, open_npy(path))
    if path.suffix.lower() == ".npz" and path.is_file():
        arrays = Npz(path)
        if sparse := SparseMatrix.find(arrays, ""):
            return ArrayTable(path, SparseRows(sparse))
        if len(keys := list(arrays)) != 1:
            raise InputError(f"{path} holds the arrays {', '.join(keys)}. Save the one that is meant as npy.")
        return ArrayTable(path, arrays[keys[0]])
    header = options.table_header if header is None else header
    choices = Choices(False, header, options.table_delimiter, options.table_skip_lines)
    return _text_table(path, choices, options)


def open_edge_table(path: Path, options: ReadOptions) -> Table:
    if options.format == "parquet" or (options.format is None and _is_parquet(path)):
        return ParquetTable(path)
    return _text_table(path, Choices(True, options.header, options.delimiter, options.skip_lines), options)


def _text_table(path: Path, choices: Choices, options: ReadOptions) -> TextTable:
    choices = choices._replace(comments=options.comments, decimal=options.decimal)
    table = TextTable(TextFile(path, options.encoding), choices)
    table.report_titles()
    return table


def _is_parquet(path: Path) -> bool:
    return (
        path.is_dir() or (path.is_file() and path.suffix.lower() == ".parquet") or _magic(path)[:4] == b"PAR1"
    )


def _magic(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(8)
