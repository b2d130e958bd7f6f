"""The text forms in which other partitioners read a graph."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import row_ranges
from sigma_gnn.support import progress

#: The number that each form gives to vertex 0.
FIRST_ID = {"metis": 1, "adjacency": 1, "edgelist": 0}
_ENTRIES_AT_ONCE = 1 << 21


@contextmanager
def working_folder() -> Iterator[Path]:
    """A folder for a partitioner's files, removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="sigma-gnn-") as folder:
        yield Path(folder).resolve()


def _text(numbers: np.ndarray) -> Any:
    return pa.array(numbers).cast(pa.string())


def _lines(csr: Csr, start: int, stop: int, form: str) -> Any:
    """The lines that stand for a range of rows, without their ends."""
    offsets = csr.offsets[start : stop + 1] - csr.offsets[start]
    vertices = np.arange(start, stop) + FIRST_ID[form]
    neighbours = csr.neighbours[csr.offsets[start] : csr.offsets[stop]] + FIRST_ID[form]
    if form == "edgelist":
        rows = np.repeat(vertices, np.diff(offsets))
        upper = rows < neighbours
        return pc.binary_join_element_wise(_text(rows[upper]), _text(neighbours[upper]), " ")
    lists = pc.binary_join(pa.LargeListArray.from_arrays(offsets, _text(neighbours)), " ")
    if form == "metis":
        return lists
    return pc.binary_join_element_wise(_text(vertices), _text(np.diff(offsets)), lists, " ")


def write_graph(graph: Graph, path: Path, form: str) -> None:
    """Write the simple undirected graph, without weights, in one of the forms of `FIRST_ID`."""
    with path.open("wb") as file, progress.phase("writing the graph as text", graph.num_vertices) as phase:
        if form != "edgelist":
            file.write(f"{graph.num_vertices} {graph.num_edges}\n".encode())
        for start, stop in row_ranges(graph.csr.offsets, _ENTRIES_AT_ONCE):
            if len(lines := _lines(graph.csr, start, stop, form)):
                joined = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
                file.writelines((joined[0].as_buffer(), b"\n"))
            phase.advance(stop - start)
