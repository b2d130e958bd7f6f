"""Tables whose ends count from 1 up to a stated number, as in Matrix Market, DIMACS and TU files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sigma_gnn.graph import Graph
from sigma_gnn.graph.rows import InStep
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import Columns
from sigma_gnn.readers.edges.edge_data import read_edge_data
from sigma_gnn.readers.edges.weights import WeightColumn, weight_chunks
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.columns import Table


class NumberedRows:
    def __init__(
        self, table: Table, ends: tuple[int, int], highest: tuple[int, int], options: ReadOptions
    ) -> None:
        self._table, self._ends, self._highest, self._options = table, ends, highest, options
        self._weights = None if options.weight_column is None else table.column(options.weight_column)
        #: How many rows have been read.
        self.count = 0

    def edges(self) -> Iterator[Columns]:
        """Chunks of sources and targets counted from 0, and of weights where they were asked for."""
        weights = (
            None if self._weights is None else InStep(weight_chunks(self._table, WeightColumn(self._weights)))
        )
        for chunk in self._table.integers(self._ends):
            if chunk.min() < 1 or (chunk.max(axis=0) > self._highest).any():
                row = int(np.argmax(((chunk < 1) | (chunk > self._highest)).any(axis=1)))
                limits = " and ".join(f"1 to {highest}" for highest in dict.fromkeys(self._highest))
                raise self._table.error(
                    self.count + row,
                    f"the entry {tuple(chunk[row].tolist())} is outside the rows and columns {limits}. "
                    "Mend the line or the header.",
                )
            self.count += len(chunk)
            yield (chunk[:, 0] - 1, chunk[:, 1] - 1, *([weights.take(len(chunk))] if weights else []))

    def with_values(self, graph: Graph, columns: Sequence[int]) -> Graph:
        """The graph with these columns as edge data if its edges are kept. Otherwise they are reported."""
        table, columns = self._table, [column for column in columns if column != self._weights]
        if self._options.keep_edges and not graph.is_typed:
            data = read_edge_data(table, columns, graph.edge_data, self._options)
            return replace(graph, edge_data={**graph.edge_data, **data})
        remedy = "--weight-column makes weights" + ", --keep-edges keeps edge data" * (not graph.is_typed)
        report.left(table.path, "column", (table.describe([column]) for column in columns), remedy)
        return graph
