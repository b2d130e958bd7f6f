"""Edge weights, on their way from a file into the graph and its shards."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sigma_gnn.graph import ArrayRows, Graph
from sigma_gnn.graph.builder import GraphBuilder
from sigma_gnn.graph.scratch import Spool
from sigma_gnn.readers.table import Table


class WeightedBuilder:
    """A `GraphBuilder` that, where edges are kept as given, keeps their weights as edge data."""

    def __init__(self, keep_edges: bool) -> None:
        self._builder = GraphBuilder(keep_edges)
        self._weights = Spool(np.float32) if keep_edges else None

    @property
    def num_edges(self) -> int:
        return self._builder.num_edges

    def add(self, src: np.ndarray, dst: np.ndarray, weights: np.ndarray | None = None) -> None:
        self._builder.add(src, dst, weights)
        if self._weights is not None and weights is not None:
            self._weights.append(weights)

    def finish(self, num_vertices: int, renumber: np.ndarray | None = None) -> Graph:
        graph = self._builder.finish(num_vertices, renumber)
        if self._weights is None or not self._weights.length:
            return graph
        return replace(graph, edge_data={"weight": ArrayRows(self._weights.array())})

    def close(self) -> None:
        self._builder.__exit__()
        if self._weights is not None:
            self._weights.close()


class WeightStream:
    """A column of weights, handed out in step with the columns of another pass."""

    def __init__(self, table: Table, column: int) -> None:
        self._chunks = self._checked(table, column)
        self._waiting = np.empty(0, np.float32)

    def take(self, count: int) -> np.ndarray:
        while len(self._waiting) < count:
            self._waiting = np.concatenate([self._waiting, next(self._chunks)])
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        return taken

    @staticmethod
    def _checked(table: Table, column: int) -> Iterator[np.ndarray]:
        done = 0
        for chunk in table.numbers([column]):
            weights = chunk[:, 0]
            if (negative := np.flatnonzero(weights < 0)).size:
                cause = f"the weight {weights[negative[0]]:g} is negative. Give weights of 0 or more."
                raise table.error(done + int(negative[0]), cause, column)
            done += len(weights)
            yield weights
