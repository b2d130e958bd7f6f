"""A folder of GraphBolt's `OnDiskDataset`: metadata.yaml, and the arrays that it names."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.graph.schema import PLAIN_EDGE_TYPE, PLAIN_VERTEX_TYPE, Relation, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import open_npy
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.typed.building.assembly import Contents, assemble, numbered_edges, relation_named
from sigma_gnn.readers.typed.building.columns import check_count, joined
from sigma_gnn.readers.typed.building.ends import Ends, array_of_edges
from sigma_gnn.readers.typed.building.manifests import headerless_text, load_with_torch, named_file
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES, check_vertices
from sigma_gnn.support.config import load_config
from sigma_gnn.support.yaml_files import read_document

#: What the versions of GraphBolt call the vertices or the pairs of a set.
_SEEDS = ("seeds", "seed_nodes", "node_pairs")


class _Array(BaseModel):
    name: str | None = None
    format: Literal["numpy", "torch"]
    path: str


class _Feature(_Array):
    name: str
    domain: Literal["node", "edge", "graph"]
    type: str | None = None


class _Nodes(BaseModel):
    type: str | None = None
    num: NonNegativeInt


class _Edges(BaseModel):
    type: str | None = None
    format: Literal["csv", "numpy"]
    path: str


class _Topology(BaseModel):
    nodes: list[_Nodes] = Field(min_length=1)
    edges: list[_Edges]
    feature_data: list[_Feature] | None = None


class _Set(BaseModel):
    type: str | None = None
    data: list[_Array]


class _Task(BaseModel, coerce_numbers_to_str=True):
    name: str | None = None
    train_set: list[_Set] | None = None
    validation_set: list[_Set] | None = None
    test_set: list[_Set] | None = None


class _Metadata(BaseModel, coerce_numbers_to_str=True):
    dataset_name: str | None = None
    graph: _Topology
    feature_data: list[_Feature] | None = None
    tasks: list[_Task] | None = None


def read(path: Path, options: ReadOptions) -> Graph:
    document = read_document(path)
    if "graph" not in document.values and "graph_topology" in document.values:
        raise InputError(
            f"{path} describes a preprocessed graph, which only GraphBolt can load. "
            "Give the folder that it was made from, whose metadata.yaml has `graph`."
        )
    meta = load_config(_Metadata, path)
    counts = {nodes.type or PLAIN_VERTEX_TYPE: nodes.num for nodes in meta.graph.nodes}
    files: dict[Relation, tuple[Path, str]] = {}
    for index, entry in enumerate(meta.graph.edges):
        place = f"{path}, line {document.line_of(['graph', 'edges', index, 'type'])}"
        files[relation_named(entry.type or PLAIN_EDGE_TYPE, counts, place)] = (
            named_file(entry.path, path),
            entry.format,
        )
    if (len(counts), len(files)) != (len(meta.graph.nodes), len(meta.graph.edges)):
        raise InputError(f"{path} lists a type twice under `graph`. Give each a name of its own.")

    folder = _Folder(path, counts, files)
    for feature in (*(meta.feature_data or ()), *(meta.graph.feature_data or ())):
        folder.add_feature(feature)
    for number, task in enumerate(meta.tasks or (), 1):
        folder.add_task(task, task.name or str(number))
    contents = Contents(
        {name: VertexType(count, folder.data[name]) for name, count in counts.items()},
        {relation: folder.edges(relation) for relation in files},
        {relation: folder.data[":".join(relation)] for relation in files},
        [file for file, _ in files.values()],
    )
    graph = assemble(contents, path, "graphbolt", options)
    return replace(graph, name=meta.dataset_name or graph.name)


class _Folder:
    """Collects the data of each vertex type and each edge type, by its name."""

    def __init__(self, path: Path, counts: dict[str, int], files: dict[Relation, tuple[Path, str]]) -> None:
        self._path, self._counts, self._files = path, counts, files
        self._relations = {":".join(relation): relation for relation in files}
        self.data: dict[str, dict[str, Rows]] = defaultdict(dict)

    def edges(self, relation: Relation) -> Iterator[Ends]:
        return numbered_edges(partial(_tables, *self._files[relation]), relation, self._counts)

    def add_feature(self, feature: _Feature) -> None:
        if feature.domain == "graph":
            report.left(self._path, "array", [feature.path], "it describes the whole graph")
            return
        rows, name = self._rows(feature), self._type(feature.type, of_edges=feature.domain == "edge")
        if feature.domain == "node":
            check_count(rows, self._counts[name], self._path.parent / feature.path, "vertices of its type")
        self.data[name][feature.name] = rows

    def add_task(self, task: _Task, title: str) -> None:
        """A task's sets become masks and labels, unless an earlier task gave their type some."""
        found: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        for mask, sets in zip(MASK_NAMES, (task.train_set, task.validation_set, task.test_set), strict=True):
            for members in sets or ():
                arrays = {array.name: array for array in members.data}
                seeds = next((arrays.pop(key) for key in _SEEDS if key in arrays), None)
                labels = arrays.pop("labels", None) if seeds else None
                report.left(self._path, "array", [array.path for array in arrays.values()])
                if seeds is not None:
                    self._add_set(found, mask, members.type, seeds, labels)
        for name, data in found.items():
            if data.keys() & self.data[name].keys() & set(MASK_NAMES):
                report.left(self._path, "task", [repr(title)], "an earlier one has given the masks")
            else:
                self.data[name] = {
                    **{key: ArrayRows(array) for key, array in data.items()},
                    **self.data[name],
                }

    def _add_set(
        self,
        found: dict[str, dict[str, np.ndarray]],
        mask: str,
        kind: str | None,
        seeds: _Array,
        labels: _Array | None,
    ) -> None:
        source, members = self._path.parent / seeds.path, np.asarray(self._rows(seeds))
        values = None
        if labels is not None:
            rows = check_count(self._rows(labels), len(members), self._path.parent / labels.path, "seeds")
            values = np.asarray(rows)
        if members.shape[1:] == (2,):
            name = self._type(kind, of_edges=True)
            links = (
                members
                if values is None or values.ndim > 1 or values.max(initial=0) > 1
                else members[values != 0]
            )
            found[name][mask] = self._edges_among(self._relations[name], links, source)
            return
        name = self._type(kind, of_edges=False)
        vertices, count = check_vertices(members.reshape(-1), self._counts[name], source), self._counts[name]
        found[name].setdefault(mask, np.zeros(count, bool))[vertices] = True
        if values is not None:
            values = values[:, 0] if values.shape[1:] == (1,) else values
            none = np.float32("nan") if values.dtype.kind == "f" else np.int64(-1)
            found[name].setdefault("label", np.full((count, *values.shape[1:]), none))[vertices] = values

    def _edges_among(self, relation: Relation, pairs: np.ndarray, source: Path) -> np.ndarray:
        """Which of the relation's edges are among these pairs."""
        src, dst = (
            check_vertices(pairs[:, side], self._counts[relation[2 * side]], source) for side in (0, 1)
        )
        wanted, marks = np.unique(src << 32 | dst), [np.zeros(0, bool)]
        met = np.zeros(len(wanted), bool)
        for src, dst in self.edges(relation):
            keys = src.astype(np.int64) << 32 | dst
            places = np.searchsorted(wanted, keys)
            marks.append(np.append(wanted, -1)[places] == keys)
            met[places[marks[-1]]] = True
        if not met.all():
            report.left(source, "pairs", [f"that are no edges ({np.count_nonzero(~met):,})"])
        return np.concatenate(marks)

    def _type(self, name: str | None, of_edges: bool) -> str:
        known = list(self._relations if of_edges else self._counts)
        if name is None and len(known) == 1:
            return known[0]
        if name not in known:
            kind = "edge" if of_edges else "vertex"
            raise InputError(
                f"{self._path} has data for the unknown {kind} type {name!r}. {suggestion(str(name), known)}"
            )
        return str(name)

    def _rows(self, array: _Array) -> Rows:
        file = named_file(array.path, self._path)
        rows = open_npy(file) if array.format == "numpy" else ArrayRows(np.asarray(load_with_torch(file)))
        return joined([(file, rows)])


def _tables(file: Path, form: str) -> list[Table]:
    return headerless_text([file]) if form == "csv" else [array_of_edges(file, open_npy(file), axis=1)]
