"""Edge weights: from a column of a table, and for an edge that is given several times."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigma_gnn.graph import ArrayRows, EdgeList, Graph, Rows, checks
from sigma_gnn.graph.csr import Csr, make_csr
from sigma_gnn.graph.scratch import Spool
from sigma_gnn.readers.options import Column, ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.text.spelling import BadValue, DecimalMark, parse_number
from sigma_gnn.support.jit import kernel

#: NetworkX's attributes, such as {'weight': 2}. NumPy's numbers are written as np.float64(2.0).
ATTRIBUTE = re.compile(r"""['"]([^'"]+)['"]: *(?:np\.\w+\()?([^,)}]*)""")
_LARGEST = float(np.finfo(np.float32).max)


class WeightColumn(NamedTuple):
    column: int
    #: Where the cells are NetworkX's attributes, such as {'weight': 2}: the one to take.
    attribute: str | None = None


def find_weights(table: Table, wanted: Column) -> WeightColumn:
    if table.names is None and table.width == 3 and table.sample and table.sample[0][2].startswith("{"):
        return WeightColumn(2, "weight" if str(wanted) == "3" else str(wanted))
    return WeightColumn(table.column(wanted))


def weight_chunks(table: Table, source: WeightColumn, dtype: type = np.float32) -> Iterator[np.ndarray]:
    """The weights, each finite and 0 or more."""
    column, attribute = source
    if attribute is None:
        chunks = table.numbers([column], dtype)
    else:
        chunks = table.parsed([column], lambda cell: _finite_attribute(cell, attribute), dtype)
    done = 0
    for chunk in chunks:
        weights = chunk[:, 0]
        if (negative := np.flatnonzero(weights < 0)).size:
            cause = f"the weight {weights[negative[0]]:g} is negative. Give weights of 0 or more."
            raise table.error(done + int(negative[0]), cause, column)
        done += len(weights)
        yield weights


def weight_data(table: Table, source: WeightColumn | None) -> dict[str, Rows]:
    """The weights as edge data, if there are any."""
    if source is None:
        return {}
    for dtype in (np.float32, np.float64)[table.number_type(source.column) == np.float64 :]:
        with closing(Spool(dtype)) as spool:
            for chunk in weight_chunks(table, source, dtype):
                spool.append(chunk)
            weights = spool.array()
        if weights.max(initial=0) < 2**24:  # From there on, float32 loses whole units.
            break
    return {"weight": ArrayRows(weights)}


def ask_about_repeats(source: object, options: ReadOptions) -> None:
    if options.repeated_weights is None:
        readings = {"--repeated-weights sum": "they add up", "--repeated-weights max": "the largest counts"}
        ask(source, "Two vertices may be joined by several edges, each with a weight.", readings)


def with_repeats_settled(graph: Graph, options: ReadOptions, source: object) -> Graph:
    """The graph comes with its edges as given, and with the largest weight of each pair of vertices.

    An edge that is listed once in each direction, with one weight, is one edge and leaves no doubt.
    """
    csr, cleaning = graph.csr, graph.cleaning
    repeats = len(csr.neighbours) < 2 * (cleaning.input_edges - cleaning.self_loops_dropped)
    if len(csr.weights) and repeats and options.repeated_weights != "max":
        sums, differ = np.zeros(len(csr.weights) * (options.repeated_weights == "sum")), False
        for name, kind in graph.edge_types.items():
            given = kind.data.get("weight", np.ones(kind.count, np.float32))
            differ |= _add_up(csr, graph.edges_of(name), np.asarray(given, np.float32).ravel(), sums)
        if len(sums):
            graph = replace(graph, csr=make_csr(csr.offsets, csr.neighbours, checks.edge_weights(sums)))
        elif differ or cleaning.duplicates_dropped:
            ask_about_repeats(source, options)
    return graph if graph.is_typed or options.keep_edges else replace(graph, given_edges=None, edge_data={})


@kernel
def _add_up(csr: Csr, edges: EdgeList, weights: np.ndarray, sums: np.ndarray) -> bool:
    """Whether some edge weighs less than its entry. Unless `sums` is empty, it gets each entry's total."""
    differ = False
    for edge in range(len(weights)):
        u, v = edges.src[edge], edges.dst[edge]
        for _ in range(0 if u == v else 2 if len(sums) else 1):
            entry = csr.offsets[u] + np.searchsorted(csr.neighbours[csr.offsets[u] : csr.offsets[u + 1]], v)
            differ |= weights[edge] != csr.weights[entry]
            if len(sums):
                sums[entry] += weights[edge]
            u, v = v, u
    return differ


def attribute_of(cell: str, name: str) -> float:
    """NaN where the edge lacks it."""
    return parse_number(dict(ATTRIBUTE.findall(cell)).get(name, ""), DecimalMark())


def _finite_attribute(cell: str, name: str) -> float:
    if not abs(value := attribute_of(cell, name)) <= _LARGEST:
        raise BadValue(f"has no finite {name!r}")
    return value
