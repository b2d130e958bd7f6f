"""The files of a table in parts: a pattern, or a folder as Spark, Hadoop, Hive and Dask write it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from sigma_gnn.errors import InputError
from sigma_gnn.support.remote.paths import as_path

# part-00000-c000.csv, part-r-00000, part.0.parquet, Hive's 000000_0, and data-00000-of-00004.
_PART_NAME = re.compile(r"part[-_.]?([mr]-)?\d.*|\d{6}_\d+([._].*)?|.*-\d+-of-\d+(\..*)?")
#: By what marks their folders. Their logs say which of the files and rows are still in the table.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_WILDCARD = re.compile(r"[*?[]")


def user_path(given: str | os.PathLike[str]) -> Path:
    """A path as a user writes it: perhaps with ~, or in a store."""
    path = as_path(given)
    return Path(os.path.expanduser(path)) if str(path).startswith("~") else path


def is_pattern(path: Path) -> bool:
    return bool(_WILDCARD.search(str(path))) and not path.exists()


def is_about_the_data(name: str) -> bool:
    """A README, a licence, or a mark or checksum that a writer leaves, such as _SUCCESS."""
    return name.lower().startswith((".", "_", "readme", "licen", "citation")) or name.endswith(".crc")


def refuse_versioned(folder: Path) -> None:
    """A table that keeps its removed rows, or a folder of data within one, is no plain table in parts."""
    for mark, kind in _VERSIONED.items():
        if any(folder.glob(mark)):
            raise InputError(
                f"{folder} is a {kind} table, whose files also hold its removed rows. Export it, as "
                f"with spark.read.format('{kind.split()[0].lower()}').load(TABLE).write.parquet(FOLDER), and "
                "give that folder."
            )
    if folder.name == "data" or "=" in folder.name:
        refuse_versioned(folder.parent)


def holds_parts(folder: Path) -> bool:
    """Whether a folder is one table: by the names of all its files, by its own, or by its writer's mark."""
    entries = list(_entries(folder))
    if all(entry.is_dir() and "=" in entry.name for entry in entries):
        return bool(entries)
    if any(entry.is_dir() for entry in entries):
        return False
    named_so = folder.suffix == ".parquet" and all(entry.suffix == ".parquet" for entry in entries)
    return named_so or all(_PART_NAME.fullmatch(e.name) for e in entries) or (folder / "_SUCCESS").exists()


def table_files(place: Path) -> list[Path]:
    """The files at a path or a pattern, with part 10 after part 9."""
    if is_pattern(place):
        if not (files := {file for match in _matches(place) for file in _files_in(match)}):
            raise InputError(f"No file matches {place}. Check the pattern.")
    elif not place.is_dir():
        return [place]
    elif not (files := set(_files_in(place))):
        raise InputError(f"{place} is a folder without files. Give the path of a file.")
    elif not holds_parts(place):
        files = {file for file in files if file.suffix == ".parquet"} or files
    for folder in {file.parent for file in files}:
        refuse_versioned(folder)
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda run: run[0].zfill(20), str(file)))


def _matches(pattern: Path) -> Iterator[Path]:
    top = next(folder for folder in pattern.parents if not is_pattern(folder))
    for match in top.glob(str(pattern.relative_to(top))):
        # Spark's _temporary folders hold unfinished copies.
        if not any(name.startswith((".", "_")) and name != ".." for name in match.relative_to(top).parts):
            yield match


def _entries(folder: Path) -> Iterator[Path]:
    return (entry for entry in folder.iterdir() if not is_about_the_data(entry.name))


def _files_in(path: Path) -> Iterator[Path]:
    """Hive keeps the rows of each value of a column in a folder such as year=2020."""
    if not path.is_dir():
        yield path
        return
    for entry in _entries(path):
        if entry.is_file() or ("=" in entry.name and not entry.is_symlink()):
            yield from _files_in(entry)
