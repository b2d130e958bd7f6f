"""A graph's place and how to read it. Quick to import."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.support.remote.paths import as_path

if TYPE_CHECKING:
    from sigma_gnn.graph import Graph


@dataclass(frozen=True)
class GraphSource:
    """A file or folder, or else a named data set."""

    path: Path | None = None
    dataset: str | None = None
    data_dir: Path | None = None
    options: ReadOptions = field(default_factory=ReadOptions)

    def places(self) -> list[Path]:
        """The files, folders and patterns that the user named."""
        tables = (self.options.features, self.options.labels, self.options.split)
        named = [
            self.path,
            *(one for given in tables for one in (given if isinstance(given, tuple) else [given])),
        ]
        return [as_path(place).expanduser() for place in named if place is not None]

    def read(self) -> "Graph":
        if self.dataset is not None:
            from sigma_gnn.readers.datasets.named import load_dataset

            return load_dataset(self.dataset, data_dir=self.data_dir, **vars(self.options))
        from sigma_gnn.readers.load import load_graph

        assert self.path is not None
        return load_graph(self.path, **vars(self.options))
