"""A folder of GraphBolt's `OnDiskDataset`: metadata.yaml, and the arrays that it names."""

from collections import defaultdict
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.graph.schema import PLAIN_EDGE_TYPE, PLAIN_VERTEX_TYPE, Relation, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.formats.libraries.torch_files import load_safely, tensor_rows
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import open_npy
from sigma_gnn.readers.typed.building.assembly import Contents, Edges, assemble, relation_named
from sigma_gnn.readers.typed.building.columns import check_count, joined
from sigma_gnn.readers.typed.building.manifests import named_file, numbered_edges, open_chunks
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES, check_vertices
from sigma_gnn.support.config import load_config
from sigma_gnn.support.yaml_files import read_document

#: What the versions of GraphBolt call the vertices or the pairs of a set.
_SEEDS = ("seeds", "seed_nodes", "node_pairs")


class _Typed(BaseModel):
    type: str | None = None


class _File(_Typed):
    """An array, or a file of edges."""

    name: str | None = None
    domain: Literal["node", "edge", "graph"] = "node"
    format: Literal["numpy", "torch", "csv"]
    path: str


class _Nodes(_Typed):
    num: NonNegativeInt


class _Topology(BaseModel):
    nodes: list[_Nodes] = Field(min_length=1)
    edges: list[_File]
    feature_data: list[_File] | None = None


class _Set(_Typed):
    data: list[_File]


class _Task(BaseModel, coerce_numbers_to_str=True):
    name: str | None = None
    train_set: list[_Set] | None = None
    validation_set: list[_Set] | None = None
    test_set: list[_Set] | None = None


class _Metadata(BaseModel, coerce_numbers_to_str=True):
    dataset_name: str | None = None
    graph: _Topology
    feature_data: list[_File] | None = None
    tasks: list[_Task] | None = None


def read(path: Path, options: ReadOptions) -> Graph:
    if read_document(path).values.keys() & {"graph", "graph_topology"} == {"graph_topology"}:
        cause = f"{path} describes a preprocessed graph, which only GraphBolt can load"
        raise InputError(f"{cause}. Give the folder that it was made from, whose metadata.yaml has `graph`.")
    meta = load_config(_Metadata, path)
    counts = {nodes.type or PLAIN_VERTEX_TYPE: nodes.num for nodes in meta.graph.nodes}
    entries = {entry.type or PLAIN_EDGE_TYPE: entry for entry in meta.graph.edges}
    if (len(counts), len(entries)) != (len(meta.graph.nodes), len(meta.graph.edges)):
        raise InputError(f"{path} lists a type twice under `graph`. Give each a name of its own.")
    folder = _Folder(path, counts, entries)
    for feature in (*(meta.feature_data or ()), *(meta.graph.feature_data or ())):
        if feature.domain == "graph" or feature.name is None:
            report.left(path, "array", [feature.path], "it names no data of vertices or edges")
        else:
            owner = folder.type(feature.type, of_edges=feature.domain == "edge")
            folder.data[owner][feature.name] = folder.rows(feature)
    for number, task in enumerate(meta.tasks or (), 1):
        folder.add_task(task, task.name or str(number))
    types = {name: VertexType(count, folder.data[name]) for name, count in counts.items()}
    files = [named_file(entry.path, path) for entry in entries.values()]
    edges = dict(map(folder.edges, entries))
    return assemble(Contents(types, edges, files, meta.dataset_name or "graph"), path, options)


class _Folder:
    """Collects the data of each vertex type and each edge type, by its name."""

    def __init__(self, path: Path, counts: dict[str, int], entries: dict[str, _File]) -> None:
        self._path, self._counts, self._entries = path, counts, entries
        self.data: dict[str, dict[str, Rows]] = defaultdict(dict)

    def edges(self, name: str) -> tuple[Relation, Edges]:
        relation, entry = relation_named(name, self._counts, self._path), self._entries[name]
        tables = open_chunks([named_file(entry.path, self._path)], entry.format, axis=1)
        return relation, Edges(numbered_edges(tables, self._counts, None, relation), self.data[name])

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
                self.data[name] = {key: ArrayRows(array) for key, array in data.items()} | self.data[name]

    def _add_set(self, found: dict, mask: str, kind: str | None, seeds: _File, labels: _File | None) -> None:
        source, members = self._path.parent / seeds.path, np.asarray(self.rows(seeds))
        rows = labels and check_count(self.rows(labels), len(members), labels.path, "seeds")
        values = None if rows is None else np.asarray(rows)
        if (name := self.type(kind, of_edges=members.shape[1:] == (2,))) in self._entries:
            if values is not None and values.ndim == 1 and values.max(initial=0) <= 1:
                members = members[values != 0]  # The others are negative examples.
            found[name][mask] = self._edges_among(name, members, source)
            return
        vertices, count = check_vertices(members.reshape(-1), self._counts[name], source), self._counts[name]
        found[name].setdefault(mask, np.zeros(count, bool))[vertices] = True
        if values is not None:
            values = values[:, 0] if values.shape[1:] == (1,) else values
            none = np.float32("nan") if values.dtype.kind == "f" else np.int64(-1)
            known = found[name].get("label", np.full((count, *values.shape[1:]), none))
            found[name]["label"] = known.astype(np.result_type(known, values))
            found[name]["label"][vertices] = values

    def _edges_among(self, name: str, pairs: np.ndarray, source: Path) -> np.ndarray:
        """Which of a relation's edges are among these pairs."""
        relation, edges = self.edges(name)
        src, dst = (check_vertices(pairs[:, end], self._counts[relation[2 * end]], source) for end in (0, 1))
        keys = np.concatenate([src[:0], *(u.astype(np.int64) << 32 | v for u, v in edges.chunks)])
        marks = np.isin(keys, wanted := np.unique(src << 32 | dst))
        if strangers := len(wanted) - len(np.unique(keys[marks])):
            report.left(source, "pairs", [f"that are no edges ({strangers:,})"])
        return marks

    def type(self, name: str | None, of_edges: bool) -> str:
        known = list(self._entries if of_edges else self._counts)
        if name not in known and (name is not None or len(known) != 1):
            raise InputError(f"{self._path} names the unknown type {name!r}. {suggestion(str(name), known)}")
        return name or known[0]

    def rows(self, array: _File) -> Rows:
        file = named_file(array.path, self._path)
        rows = tensor_rows(load_safely(file), file) if array.format == "torch" else open_npy(file)
        return joined([(file, rows)])
