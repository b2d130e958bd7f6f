"""Opening a manifest, such as metadata.json, and the tables of numbers that it names."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph.schema import Relation, edge_type_name
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import Columns
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import open_npy
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.tables.text.source import TextFile
from sigma_gnn.readers.typed.building.assembly import PLAIN_RELATION
from sigma_gnn.readers.typed.building.ends import array_of_edges, placed_ends
from sigma_gnn.support.encoding import text_of
from sigma_gnn.support.remote.paths import as_path

_LARGEST_JSON = 256 << 20


def read_json(path: Path) -> dict[str, Any]:
    if path.stat().st_size > _LARGEST_JSON:
        raise InputError(f"{path} is over {_LARGEST_JSON >> 20} MiB, the limit for metadata. Check the path.")
    if "\ufffd" in (text := text_of(path.read_bytes())):
        raise InputError(f"{path} is not JSON in UTF-8. Check the path, or save it again.")
    try:
        values = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Mend it.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is nested too deeply, or has too long a number. Mend it.") from None
    if not isinstance(values, dict):
        raise InputError(f"{path} holds no JSON object. Check the path.")
    return values


def named_file(name: str, manifest: Path) -> Path:
    """DGL names a manifest's files by absolute paths, which lead nowhere once the folder has moved."""
    named = as_path(name if "\0" not in name and len(name) <= 4096 else ".")
    for cut in range(len(named.parts) if named.is_absolute() else 1):
        if (path := manifest.parent / (Path(*named.parts[cut:]) if cut else named)).is_file():
            if cut:
                report.read(manifest, "files from its own folder, since their absolute paths lead nowhere")
            report.opened([path])
            return path
    raise InputError(f"{manifest} names {name[:999]}, which does not exist. Copy it there, or mend the path.")


def headerless_text(files: Iterable[Path], delimiter: str | None = ",") -> Iterator[Table]:
    """Those of the files that have rows, each as a table in which every line is one."""
    options = ReadOptions(table_delimiter=delimiter or None, table_skip_lines=0)
    return (open_table(file, options, header=False) for file in files if TextFile(file).sample()[0].strip())


def open_chunks(files: list[Path], form: str, delimiter: str | None = ",", axis: int = 0) -> Iterator[Table]:
    """Files of the form `csv`, `parquet` or `numpy`. An array's edges are counted along `axis`."""
    if form == "numpy":
        return (array_of_edges(file, array, axis) for file in files if (array := open_npy(file)).size)
    return headerless_text(files, delimiter) if form == "csv" else map(open_table, files)


def integers_in(file: Path) -> np.ndarray:
    """A file with a whole number on each line."""
    return next((table.whole_column(0) for table in headerless_text([file])), np.empty(0, np.int64))


def numbered_edges(
    tables: Iterable[Table],
    counts: Mapping[str, int] | tuple[int, int],
    stated: int | None = None,
    relation: Relation = PLAIN_RELATION,
    columns: Sequence[int] | None = None,
    first_id: int = 0,
) -> Iterator[Columns]:
    """The edges in these columns, or in the only two. `counts` are of each type, or of the two sides."""
    parts, total = list(tables), 0
    sides = counts if isinstance(counts, tuple) else [counts[end] for end in relation[::2]]
    for part in (part for part in parts if columns is None and part.width != 2):
        raise part.error(0, f"there are {part.width} columns, and an edge has 2. Check the delimiter.")
    for part, first_row, ends in placed_ends(parts, columns := columns or (0, 1)):
        for column, ids, count, name in zip(columns, ends, sides, relation[::2], strict=True):
            if ids.min() < first_id or ids.max() >= first_id + count:
                row = int(np.argmax((ids < first_id) | (ids >= first_id + count)))
                kind = "vertices" + f" of the type {name!r}" * (relation != PLAIN_RELATION)
                cause = f"{ids[row]} is not among the {count:,} {kind}, which count from {first_id}."
                raise part.error(first_row + row, f"{cause} Correct the count or the row.", column)
        total += len(ends[0])
        yield (ends[0] - first_id, ends[1] - first_id) if first_id else ends
    if stated not in (None, total):
        files = report.listed([str(part.path) for part in parts]) or edge_type_name(relation)
        cause = f"{files} is said to have {stated:,} edges, but there are {total:,}"
        raise InputError(f"{cause}. Copy it again if it was cut short, or correct the count.")
