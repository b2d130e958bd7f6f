"""A run's learned rows, dealt to the parts of other shards by the user's IDs."""

from pathlib import Path

import numpy as np
from pyarrow import parquet

from sigma_gnn.errors import InputError
from sigma_gnn.readers.ids.numbering import positions_in
from sigma_gnn.training.job import LEARNED, rows_file
from sigma_gnn.training.launcher.inputs import Shards
from sigma_gnn.training.predicting.vertex_ids import VertexIds

_ROWS_AT_A_TIME = 1 << 14


class LearnedTable:
    """For one type. A vertex that the run did not have gets the mean of the type's rows."""

    def __init__(self, path: Path, shards: Shards, kind: str) -> None:
        if not path.is_file():
            raise InputError(
                f"{path} is missing, as the run's shards kept no original IDs. "
                "Train on shards that `sigma-gnn partition` wrote."
            )
        self._path, self._ids = path, VertexIds(shards, kind)
        listed = parquet.read_table(path, columns=["id", "type"][: 1 + (len(shards.type_sizes) > 1)])
        own = (
            np.flatnonzero(listed["type"].to_numpy() == kind)
            if "type" in listed.column_names
            else np.arange(len(listed))
        )
        #: The type's rows in the table, which are consecutive.
        self._span = range(own[0], own[-1] + 1) if len(own) else range(0)
        stored = np.concatenate(self._ids.by_part)
        found = positions_in(listed["id"].take(own).to_numpy(), self._ids.of_stored(stored))
        self._found = np.split(found, np.cumsum([len(each) for each in self._ids.by_part[:-1]]))
        self.num_new = len(np.unique(stored[found < 0]))
        if len(found) and (found < 0).all():
            what, first = kind if len(shards.type_sizes) > 1 else "vertex", self._ids.of_stored(stored[:1])
            raise InputError(
                f"the shards in {shards.layout.root} do not fit the model: it has learned a row for each "
                f"{what} by ID, and knows none of theirs, such as {first.tolist()[0]!r}. "
                "Use the same IDs, or train on these shards."
            )

    def write(self, folder: Path, width: int) -> list[Path]:
        """A file for each part, in the order of its rows."""
        paths = [folder / rows_file(LEARNED, self._ids.number, part) for part in range(len(self._found))]
        orders = [np.argsort(found) for found in self._found]
        ascending = [found[order] for found, order in zip(self._found, orders, strict=True)]
        for path, order in zip(paths, orders, strict=True):
            np.lib.format.open_memmap(path, "w+", np.float32, (len(order), width))
        total, first = np.zeros(width), -self._span.start
        for batch in parquet.ParquetFile(self._path).iter_batches(_ROWS_AT_A_TIME, columns=["embedding"]):
            start, stop = np.clip([first, first + len(batch)], 0, len(self._span))
            rows = batch[0].flatten().to_numpy().reshape(-1, width)[start - first :][: stop - start]
            total, first = total + rows.sum(axis=0, dtype=np.float64), first + len(batch)
            for path, order, found in zip(paths, orders, ascending, strict=True):
                wanted = slice(*np.searchsorted(found, [start, stop]))
                np.load(path, mmap_mode="r+")[order[wanted]] = rows[found[wanted] - start]
        for path, found in zip(paths, self._found, strict=True):
            np.load(path, mmap_mode="r+")[found < 0] = total / max(1, len(self._span))
        return paths
