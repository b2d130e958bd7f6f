"""Several files as one table: a pattern, or a folder as Spark, Hadoop, Hive and Dask write it."""

import glob
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.readers.tables.columns import Convert, RowError, Table

# part-00000-c000.csv, part-r-00000, part.0.parquet, Hive's 000000_0, and data-00000-of-00004.
_PART_NAME = re.compile(r"part[-_.]?([mr]-)?\d.*|\d{6}_\d+([._].*)?|.*-\d+-of-\d+(\..*)?")
_SAMPLE_ROWS = 400


def is_pattern(path: Path) -> bool:
    return bool(re.search(r"[*?[]", str(path))) and not path.exists()


def is_part_name(name: str) -> bool:
    return bool(_PART_NAME.fullmatch(name))


def table_files(place: Path) -> list[Path]:
    """The files at a path or a pattern, with part 10 after part 9. Marks such as _SUCCESS are left out."""
    if is_pattern(place):
        matches = [Path(name) for name in glob.glob(str(place), recursive=True)]
        if not (files := {file for match in filter(_is_data, matches) for file in _files_in(match)}):
            raise InputError(f"No file matches {place}. Check the pattern.")
    elif not place.is_dir():
        return [place]
    elif not (files := set(_files_in(place))):
        raise InputError(f"{place} is a folder without files. Give the path of a file.")
    else:
        # Whatever lies beside the parts, such as a README, is none of them.
        parts = {file for file in files if is_part_name(file.name) or file.suffix == ".parquet"}
        files = parts or files
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda run: run[0].zfill(20), str(file)))


def _is_data(path: Path) -> bool:
    return not path.name.startswith((".", "_")) and path.suffix != ".crc"


def _files_in(path: Path) -> Iterator[Path]:
    """Hive keeps the rows of each value of a column in a folder such as year=2020."""
    if not path.is_dir():
        yield path
        return
    for entry in filter(_is_data, path.iterdir()):
        if entry.is_file() or ("=" in entry.name and not entry.is_symlink()):
            yield from _files_in(entry)


class JoinedTable(Table):
    """Tables with the same columns, one after another. Errors name the part and its own line."""

    def __init__(self, path: Path, parts: Sequence[Table], decimal: str | None = None) -> None:
        first = parts[0]
        for part in parts:
            if (part.width, part.names) != (first.width, first.names):
                raise InputError(
                    f"{part.path} has the columns {part.describe(range(part.width))}, and {first.path} has "
                    f"{first.describe(range(first.width))}. Give parts with the same columns in the same "
                    "order, or a pattern that matches only such."
                )
        sample: list[list[str]] = []
        for part in parts:
            sample += part.sample[: _SAMPLE_ROWS - len(sample)]
        super().__init__(path, first.width, first.names, sample, decimal)
        self.parts, self.in_doubt = parts, first.in_doubt
        self._sizes = np.array([part.stored_bytes for part in parts])
        self._current = 0

    @property
    def stored_bytes(self) -> int:
        return int(self._sizes.sum())

    @property
    def share_read(self) -> float:
        index = self._current
        done = self._sizes[:index].sum() + self._sizes[index] * self.parts[index].share_read
        return float(done / max(1, self.stored_bytes))

    def count_rows(self) -> int:
        return sum(part.count_rows() for part in self.parts)

    def holds_words(self, column: int) -> bool:
        return not self.vector_length(column) and super().holds_words(column)

    def vector_length(self, column: int) -> int:
        return next((part for part in self.parts if part.sample), self.parts[0]).vector_length(column)

    def with_header(self, header: bool) -> "JoinedTable":
        """Had the other parts begun with the same row, there would have been no doubt."""
        first = self.parts[0].with_header(header)
        for part in self.parts[1:]:
            part.names = first.names
        return JoinedTable(self.path, [first, *self.parts[1:]], self._decimal)

    def place(self, row: int) -> str:
        part, row = self._part_of(row)
        return f"{part.place(row)} of {part.path.name}"

    def error(self, row: int, cause: str, column: int | None = None) -> RowError:
        part, row = self._part_of(row)
        return part.error(row, cause, column)

    def _part_of(self, row: int) -> tuple[Table, int]:
        for part in self.parts[:-1]:
            if row < (count := part.count_rows()):
                return part, row
            row -= count
        return self.parts[-1], row

    def _chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]:
        return self._each_part(lambda part: part._chunks(columns, convert))

    def _integer_chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]:
        return self._each_part(lambda part: part._integer_chunks(columns, convert))

    def _each_part(self, read: Callable[[Table], Iterator[np.ndarray]]) -> Iterator[np.ndarray]:
        for index, part in enumerate(self.parts):
            self._current, part.ragged, part.gaps = index, self.ragged, self.gaps
            yield from read(part)
