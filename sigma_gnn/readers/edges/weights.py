"""Edge weights from a column of a table."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sigma_gnn.readers.options import Column
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.text.spelling import BadValue, DecimalMark, parse_number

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


def weight_chunks(table: Table, source: WeightColumn) -> Iterator[np.ndarray]:
    """The weights, each finite and 0 or more."""
    column, attribute = source
    if attribute is None:
        chunks = table.numbers([column])
    else:
        chunks = table.parsed([column], lambda cell: _finite_attribute(cell, attribute), np.float32)
    done = 0
    for chunk in chunks:
        weights = chunk[:, 0]
        if (negative := np.flatnonzero(weights < 0)).size:
            cause = f"the weight {weights[negative[0]]:g} is negative. Give weights of 0 or more."
            raise table.error(done + int(negative[0]), cause, column)
        done += len(weights)
        yield weights


def attribute_of(cell: str, name: str) -> float:
    """NaN where the edge lacks it."""
    return parse_number(dict(ATTRIBUTE.findall(cell)).get(name, ""), DecimalMark())


def _finite_attribute(cell: str, name: str) -> float:
    if not abs(value := attribute_of(cell, name)) <= _LARGEST:
        raise BadValue(f"has no finite {name!r}")
    return value
