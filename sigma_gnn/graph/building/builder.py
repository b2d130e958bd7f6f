"""The way from edges to a `Graph`, which every reader takes."""

import numpy as np

from sigma_gnn.graph.building.collector import EdgeCollector
from sigma_gnn.graph.core import Graph


class GraphBuilder(EdgeCollector):
    """Call `add` for each piece of the edges, and then `finish`."""

    def finish(self, num_vertices: int | None = None, renumber: np.ndarray | None = None) -> Graph:
        """Make the graph. The arguments are those of `collect`."""
        return Graph(**self.collect(num_vertices, renumber))
