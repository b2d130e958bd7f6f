"""NetworkX's and igraph's graphs, whose attributes of numbers become data."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.ids.numbering import as_original_ids
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.typed.building.assembly import Contents, Edges, assemble, plain
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES

#: For each attribute, a value for each vertex or edge, or None.
Attributes = dict[str, Sequence[Any]]
#: An attribute with a name that training reads must have one of these kinds of number.
_KINDS = {"label": "i", "feat": "", **dict.fromkeys(MASK_NAMES, "b")}


class Attributed(NamedTuple):
    ids: Sequence[Any]
    #: Pairs of positions in `ids`.
    edges: Sequence[tuple[int, int]]
    of_vertices: Attributes
    of_edges: Attributes

    def contents(self, ids: np.ndarray, source: Path, in_order: bool = True) -> Contents:
        """With these IDs, and the vertices in ascending order of them unless they keep their own."""
        order = np.argsort(ids, kind="stable") if in_order else np.arange(len(ids))
        ends = np.argsort(order)[np.array(self.edges, np.int64).reshape(-1, 2)]
        data = _data(self.of_vertices, order, source, "vertex")
        edges = Edges([tuple(ends.T)], _data(self.of_edges, slice(None), source, "edge"), len(ends))
        # Here x and y are where a vertex is drawn, and no features or labels.
        roles = {name: name for name in data.keys() & _KINDS}
        return plain(VertexType(len(ids), data, as_original_ids(ids[order])), edges, roles=roles)

    def graph(self, path: Path, options: ReadOptions) -> Graph:
        """The graph of a file, in which any ID is text."""
        if not (texts := list(map(str, self.ids))):
            raise InputError(f"{path} has no vertices. Check that it was saved in full.")
        if len(set(texts)) < len(texts):
            raise InputError(f"{path} gives two vertices the same ID. Give each its own.")
        numbers = all(t.removeprefix("-").isdecimal() and len(t) < 19 and str(int(t)) == t for t in texts)
        ids = np.array(texts, object).astype(np.int64 if numbers and not options.string_ids else object)
        return assemble(self.contents(ids, path), path, options, "string_ids")


def of_networkx(graph: Any) -> Attributed:
    def attributes(records: list[Mapping[str, Any]], kind: str) -> Attributes:
        defaults = graph.graph.get(f"{kind}_default", {})
        names = dict.fromkeys([*(name for record in records for name in record), *defaults])
        return {key: [one.get(key, defaults.get(key)) for one in records] for key in names if key != "id"}

    position, edges = {node: index for index, node in enumerate(graph)}, list(graph.edges(data=True))
    of_vertices = attributes(list(graph.nodes.values()), "node")
    pairs = [(position[u], position[v]) for u, v, _ in edges]
    return Attributed(list(graph), pairs, of_vertices, attributes([data for *_, data in edges], "edge"))


def of_igraph(graph: Any, id_attribute: str | None = None) -> Attributed:
    """Without the attribute that holds them, the IDs count from 1."""

    def exact(value: Any) -> Any:
        """igraph holds every number as a float, and a gap as NaN."""
        if not isinstance(value, float):
            return value
        return None if math.isnan(value) else int(value) if value.is_integer() else value

    of_vertices, of_edges = (
        Attributes({name: list(map(exact, elements[name])) for name in elements.attribute_names()})
        for elements in (graph.vs, graph.es)
    )
    ids = of_vertices.pop(id_attribute, [None] * graph.vcount()) if id_attribute else None
    return Attributed(ids or range(1, graph.vcount() + 1), graph.get_edgelist(), of_vertices, of_edges)


def _data(attributes: Attributes, order: Any, source: Path, kind: str) -> dict[str, Rows]:
    """The attributes that are numbers wherever they are given, if one type holds them all. A gap is NaN."""
    data: dict[str, Rows] = {}
    for name, values in attributes.items():
        if not all(issubclass(own, Real | np.bool_ | None) for own in set(map(type, values))):
            continue
        array = np.array([np.nan if value is None else value for value in values])
        if array.dtype.kind == "f":
            if any(values[i] != array[i].item() for i in np.flatnonzero(abs(array) >= 2**53).tolist()):
                continue
            narrow = array.clip(-(2**24), 2**24).astype(np.float32)
            array = narrow if np.array_equal(narrow, array, equal_nan=True) else array
        usable = kind == "edge" or ("/" not in str(name) and str(name)[:1] not in "_")
        if usable and array.dtype.kind in (_KINDS.get(name, "biuf") if kind == "vertex" else "biuf"):
            data[str(name)] = ArrayRows(array[order])
    report.left(source, f"{kind} attribute", (repr(name) for name in attributes if str(name) not in data))
    return data
