"""The graphs of a sweep: checking that they can be read, and noticing when their files change."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from sigma_gnn.errors import InputError
from sigma_gnn.experiments.config import FILE_OPTIONS, DatasetEntry
from sigma_gnn.experiments.store import MANIFEST
from sigma_gnn.readers.datasets.catalog import check_dataset_name, dataset_location
from sigma_gnn.readers.formats.table import FORMATS
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.part_files import is_pattern, table_files
from sigma_gnn.readers.typed.named_files import files_named_by

#: A larger file is known by its size and time of change, so that a rerun starts at once.
_LARGEST_HASHED_BYTES = 1 << 28


@dataclass(frozen=True)
class Source:
    title: str
    #: What a worker needs to load the graph.
    location: dict[str, Any]
    #: What decides the graph: the files' contents and the reading options, but no paths.
    identity: dict[str, Any]


def check_source(entry: DatasetEntry, data_dir: Path | None) -> Source:
    """Check an entry as far as can be done without reading its graph."""
    options = _checked_options(entry.options)
    attached = {key: _paths(options[key]) for key in FILE_OPTIONS if options.get(key) is not None}
    for path in filter(None, chain([entry.graph], *attached.values())):
        if not (path.exists() or is_pattern(path)):
            raise InputError(f"{path} does not exist. Paths in a sweep file start from that file's folder.")
    if entry.dataset is not None:
        check_dataset_name(entry.dataset)
    home = entry.graph if entry.dataset is None else dataset_location(entry.dataset, data_dir)
    location: dict[str, Any] = {
        "dataset": entry.dataset,
        "graph": entry.graph and str(entry.graph),
        "data_dir": data_dir and str(data_dir),
        "options": options,
    }
    identity: dict[str, Any] = {
        "dataset": entry.dataset,
        "files": home and [stamp(path) for path in _whole_layout(home)],
        "options": options | {key: _stamps(paths) for key, paths in attached.items()},
    }
    if entry.graph and (tables := files_named_by(entry.graph)):
        identity["tables"] = [stamp(path) for path in tables]
    if entry.flatten:
        location["flatten"] = identity["flatten"] = True
    return Source(entry.title, location, identity)


def _paths(given: str | list[str]) -> list[Path]:
    return [Path(path) for path in ([given] if isinstance(given, str) else given)]


def _stamps(paths: list[Path]) -> dict[str, str] | list[dict[str, str]]:
    stamps = [stamp(file) for path in paths for file in (table_files(path) if is_pattern(path) else [path])]
    return stamps[0] if len(stamps) == 1 else stamps


def _checked_options(given: dict[str, Any]) -> dict[str, Any]:
    ReadOptions.from_keywords(**{key: None for key in given if not hasattr(ReadOptions, key)})
    try:
        options = TypeAdapter(ReadOptions).validate_python(given)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem.get("ctx", {}).get("error")
        raise InputError(
            str(cause or f"the option {problem['loc'][0]} is {problem['input']!r}. {problem['msg']}.")
        ) from None
    return {key: given[key] if key in FILE_OPTIONS else getattr(options, key) for key in given}


def _whole_layout(path: Path) -> list[Path]:
    """A path, or for one file of a format that has several, those that its reader may open."""
    if is_pattern(path):
        return table_files(path)
    for known in FORMATS.values():
        if known.edge_file and any(path.match(pattern) for pattern in (known.edge_file, *known.companions)):
            if "/" in known.edge_file or not known.companions:
                return [path.parents[known.edge_file.count("/")]]
            patterns = (known.edge_file, *known.companions)
            return sorted({file for pattern in patterns for file in path.parent.glob(pattern)})
    return [path]


def stamp(path: Path) -> dict[str, str]:
    """Text for each file at or under a path, which changes when the file does."""
    stamps = {}
    for file in _files(path):
        status = file.stat()
        name = str(file.relative_to(path)) if file != path else file.name
        stamps[name] = _digest(file, status.st_size, status.st_mtime_ns)
    return stamps


def _files(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = [
            name for name in subfolders if not (name.startswith(".") or Path(folder, name, MANIFEST).exists())
        ]
        files = (Path(folder, name) for name in names if not name.startswith("."))
        yield from filter(Path.is_file, files)


@cache
def _digest(file: Path, size: int, changed_ns: int) -> str:
    if size > _LARGEST_HASHED_BYTES:
        return f"{size} bytes, changed at {changed_ns}"
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while chunk := stream.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()
