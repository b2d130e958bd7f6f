"""Opening a table in whichever format it is."""

import os
import re
from pathlib import Path

from sigma_gnn.errors import InputError
from sigma_gnn.readers import report
from sigma_gnn.readers.options import Place, ReadOptions
from sigma_gnn.readers.part_files import table_files, user_path
from sigma_gnn.readers.tables.arrays import NPY_MAGIC, Npz, open_npy
from sigma_gnn.readers.tables.arrow_files import ARROW_MAGIC, ORC_MAGIC, arrow_file, orc_file
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.parts import JoinedTable
from sigma_gnn.readers.tables.sparse import SparseMatrix, SparseRows
from sigma_gnn.readers.tables.text.layout import Choices
from sigma_gnn.readers.tables.text.source import TextFile
from sigma_gnn.readers.tables.text.text_table import TextTable
from sigma_gnn.readers.tables.typed_tables import ArrayTable, ParquetTable


def open_table(path: Place, options: ReadOptions | None = None, header: bool | None = None) -> Table:
    """A table of vertices, or any other that is not an edge list."""
    options = options or ReadOptions()
    header = options.table_header if header is None else header
    return _open(path, Choices(False, header, options.table_delimiter, options.table_skip_lines), options)


def open_edge_table(path: Place, options: ReadOptions) -> Table:
    return _open(path, Choices(True, options.header, options.delimiter, options.skip_lines), options)


def _open(place: Place, choices: Choices, options: ReadOptions) -> Table:
    given = [place] if isinstance(place, str | os.PathLike) else place
    paths = [user_path(path) for path in given]
    files = [file for path in paths for file in table_files(path)]
    if not files:
        raise InputError("A table is given as an empty list. Name its files.")
    report.opened(files)
    keys = {name.partition("=")[0] for file in files for name in file.parent.parts if "=" in name}
    keys -= {name.partition("=")[0] for path in paths for name in path.parts}
    report.left(paths[0], "column", map(repr, sorted(keys)), "only in the names of folders")
    # Spark leaves an empty file for each task without rows.
    files = [file for file in files if not file.is_file() or file.stat().st_size] or files[:1]
    if first := _typed_table(files[0], options.format if choices.edges else None):
        parts = [first, *(_typed_table(file) or ParquetTable(file) for file in files[1:])]
    else:
        choices = choices._replace(comments=options.comments, decimal=options.decimal)
        parts = _text_parts([TextFile(file, options.encoding) for file in files], choices)
    if len(parts) == 1:
        return parts[0]
    report.read(paths[0], f"{len(parts):,} files as one table")
    return JoinedTable(paths[0], parts, options.decimal)


def _typed_table(path: Path, named_format: str | None = None) -> Table | None:
    """None for text."""
    start, suffix = _magic(path), path.suffix.lower() if path.is_file() else ""
    if named_format == "edgelist":
        return None
    if named_format == "parquet" or suffix == ".parquet" or start.startswith(b"PAR1"):
        return ParquetTable(path)
    if named_format == "orc" or re.match(ORC_MAGIC, start, re.DOTALL):
        return orc_file(path)
    if named_format == "arrow" or start.startswith(ARROW_MAGIC):
        return arrow_file(path)
    if start.startswith(NPY_MAGIC):
        return ArrayTable(path, open_npy(path))
    if suffix != ".npz":
        return None
    arrays = Npz(path)
    if sparse := SparseMatrix.find(arrays, ""):
        return ArrayTable(path, SparseRows(sparse))
    if len(keys := list(arrays)) != 1:
        raise InputError(f"{path} holds the arrays {', '.join(keys)}. Save the one that is meant as npy.")
    return ArrayTable(path, arrays[keys[0]])


def _text_parts(files: list[TextFile], choices: Choices) -> list[Table]:
    """The first file that has rows sets the layout for all."""
    while len(files) > 1 and not files[0].sample()[0].strip():
        files = files[1:]
    first = TextTable(files[0], choices)
    if first.in_doubt and len(files) > 1 and first.next_part(files[1]).sample[:1] == first.sample[:1]:
        first = first.with_header(True)
    first.report_titles()
    return [first, *map(first.next_part, files[1:])]


def _magic(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(512)
