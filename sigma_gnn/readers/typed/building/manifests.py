"""Opening a manifest, such as metadata.json, and the files that it names."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import open_npy
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.tables.text.source import TextFile
from sigma_gnn.readers.typed.building.ends import array_of_edges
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
    """A file that the manifest names, from its own folder or by an absolute path."""
    if "\0" in name or len(name) > 4096:
        raise InputError(f"{manifest} names the file {name[:60]!r}, which cannot be. Mend it.")
    named = as_path(name)
    # DGL writes absolute paths, which lead nowhere once the folder has moved.
    tails = (Path(*named.parts[cut:]) for cut in range(1, len(named.parts) * named.is_absolute()))
    if not (
        path := next((file for tail in (named, *tails) if (file := manifest.parent / tail).is_file()), None)
    ):
        raise InputError(
            f"{manifest} names the file {name}, which does not exist. Copy it there, or mend the path."
        )
    if path != manifest.parent / named:
        report.read(manifest, "files from its own folder, since their absolute paths lead nowhere")
    report.opened([path])
    return path


def headerless_text(files: Iterable[Path], delimiter: str | None = ",") -> Iterator[Table]:
    """Those of the files that have rows, each as a table in which every line is one."""
    options = ReadOptions(table_delimiter=delimiter or None, table_skip_lines=0)
    return (open_table(file, options, header=False) for file in files if TextFile(file).sample()[0].strip())


def edge_chunks(
    files: Sequence[Path], form: str, delimiter: str | None = ",", axis: int = 0
) -> Iterator[Table]:
    """Files of the form `csv`, `parquet` or `numpy`. An array's edges are counted along `axis`."""
    if form == "numpy":
        return (array_of_edges(file, array, axis) for file in files if (array := open_npy(file)).size)
    return headerless_text(files, delimiter) if form == "csv" else map(open_table, files)


def integers_in(file: Path) -> np.ndarray:
    """A file with a whole number on each line."""
    return np.concatenate(
        [np.empty(0, np.int64), *(table.whole_column(0) for table in headerless_text([file]))]
    )
