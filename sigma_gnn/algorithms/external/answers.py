"""Reading and checking the assignment that an outside program wrote."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import SigmaError
from sigma_gnn.graph import Graph


def _refuse(problem: str) -> SigmaError:
    return SigmaError(
        f"The program's assignment {problem}. It must write a line for each vertex (`part` or "
        "`vertex block`) or for each edge (`part` or `u v block`), with parts from 0 to k - 1."
    )


class Answer(NamedTuple):
    """The rows of an assignment file."""

    vertices: np.ndarray  # the columns before the last, if any, counted from 0
    parts: np.ndarray
    first_id: int

    @classmethod
    def read(cls, path: Path, first_id: int, num_parts: int) -> "Answer":
        """Read whole numbers between blanks or commas. `#` and `%` start comments."""
        with path.open(encoding="utf-8-sig", errors="replace") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of an empty file, which is refused below
            lines = (line.replace(",", " ").replace("%", "#") for line in file)
            try:
                table = np.loadtxt(lines, np.int64, ndmin=2)
            except ValueError as error:
                cause = str(error).partition(";")[0].rstrip(".")
                raise _refuse(f"is not a table of whole numbers: {cause}") from None
        if not table.size:
            raise _refuse("is empty")
        parts = table[:, -1]
        if (bad := np.flatnonzero((parts < 0) | (parts >= num_parts))).size:
            raise _refuse(f"has part {parts[bad[0]]} in row {bad[0] + 1}, and k is {num_parts}")
        return cls(table[:, :-1] - first_id, parts, first_id)


def _check_shape(answer: Answer, count: int, elements: str, named_by: int) -> None:
    if answer.vertices.shape[1] not in (0, named_by):
        raise _refuse(f"has {answer.vertices.shape[1] + 1} columns")
    if len(answer.parts) != count:
        raise _refuse(f"has {len(answer.parts):,} rows for {count:,} {elements}")


def vertex_parts(answer: Answer, num_vertices: int) -> np.ndarray:
    """A part for each vertex."""
    _check_shape(answer, num_vertices, "vertices", named_by=1)
    if not answer.vertices.size:
        return answer.parts
    named = answer.vertices[:, 0]
    if (missing := np.setdiff1d(np.arange(num_vertices), named)).size:
        raise _refuse(f"has no row for vertex {missing[0] + answer.first_id}")
    return answer.parts[np.argsort(named)]


def edge_parts(answer: Answer, graph: Graph, batch: int) -> np.ndarray:
    """A part for each edge of `graph.edges()`.

    Rows that name no edge are in that order too, or else in HeiStreamE's: vertices arrive `batch` at a
    time, and an edge between two batches is listed in the row of its later end.
    """
    _check_shape(answer, graph.num_edges, "edges", named_by=2)
    if not answer.vertices.size and not batch:
        return answer.parts
    low, high = (ends.astype(np.int64) for ends in graph.edges())
    if not answer.vertices.size:
        parts = np.empty_like(answer.parts)
        within_batch = low // batch == high // batch
        parts[np.argsort(np.where(within_batch, low << 32 | high, high << 32 | low))] = answer.parts
        return parts
    # Clipped, so that a wild ID cannot overflow into a real edge's key.
    ends = np.sort(answer.vertices.clip(-1, graph.num_vertices), axis=1)
    named = ends[:, 0] << 32 | ends[:, 1]
    if (missing := np.flatnonzero(~np.isin(low << 32 | high, named))).size:
        u, v = low[missing[0]] + answer.first_id, high[missing[0]] + answer.first_id
        raise _refuse(f"has no row for the edge {u} {v}")
    return answer.parts[np.argsort(named)]
