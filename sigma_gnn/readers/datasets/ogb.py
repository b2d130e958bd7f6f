"""The Open Graph Benchmark's folder: headerless tables in raw/, and lists of vertices in split/."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import Columns, build_graph, refuse_options
from sigma_gnn.readers.formats.numpy_graphs import read_npz_vertex_data
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import Npz
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.tables.sparse import rows_of_entries
from sigma_gnn.readers.typed.ogb import find_table, integers_in, text_arrays
from sigma_gnn.readers.vertex_data.vertex_arrays import as_features, as_labels, masks_of_members
from sigma_gnn.support import progress

# A line has at least 4 bytes, and gzip shrinks them by at most 1032 to 1.
_MOST_EDGES_PER_BYTE = 258


def read_ogb(path: Path, options: ReadOptions) -> Graph:
    """`path` is raw/edge.csv.gz. Where the folder holds many graphs, they become one, side by side."""
    refuse_options(options, path)
    vertex_offsets, edge_offsets = (_offsets(path.parent, f"num-{kind}-list") for kind in ("node", "edge"))
    if len(vertex_offsets) != len(edge_offsets):
        raise InputError(
            f"{path.parent}: num-node-list counts {len(vertex_offsets) - 1:,} graphs and num-edge-list "
            f"{len(edge_offsets) - 1:,}. Check that the files belong together."
        )
    if edge_offsets[-1] > path.stat().st_size * _MOST_EDGES_PER_BYTE:
        raise InputError(
            f"{path} cannot hold the {edge_offsets[-1]:,} edges that num-edge-list counts. "
            "Download it again, or correct the count."
        )
    chunks = _edges(path, vertex_offsets, edge_offsets)
    graph = build_graph(chunks, int(edge_offsets[-1]), int(vertex_offsets[-1]), options, path.parent)
    if options.keep_edges:
        data = text_arrays(path.parent, "edge", int(edge_offsets[-1]), "edges")
        report.read(path, f"the edges{', with ' * bool(data)}{', '.join(data)}")
        return replace(graph, edge_data=data)
    unread = sorted(file.name for file in path.parent.glob("edge[-_]*.csv*"))
    report.left(path.parent, "file", unread, "--keep-edges brings edge data into the shards")
    return graph


def read_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    data = {}
    if features := min(path.parent.glob("node-feat.csv*"), default=None):
        data["feat"] = as_features(_FeatureTable(features, num_vertices), num_vertices, features)
    # Without vertex labels, the task and its split are about edges or whole graphs.
    if labels := min(path.parent.glob("node-label.csv*"), default=None):
        chunks = open_table(labels, header=False).numbers(dtype=np.float64, missing_ok=True)
        data["label"] = as_labels(np.concatenate([*chunks] or [np.empty(0)]), num_vertices, labels)
        data |= _split(path, num_vertices)
    return data


def read_binary_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    """For the form in which ogbn-papers100M comes: raw/data.npz, which is `path`, and raw/node-label.npz."""
    labels = Npz(path.with_name("node-label.npz"))["node_label"]
    return {
        **read_npz_vertex_data(path, num_vertices),
        "label": as_labels(labels.load(), num_vertices, labels.source),
        **_split(path, num_vertices),
    }


def _split(path: Path, num_vertices: int) -> dict[str, Rows]:
    splits = sorted({file.parent for file in path.absolute().parent.parent.glob("split/*/train.csv*")})
    if not splits:
        return {}
    if len(splits) > 1:
        progress.note(f"Of {len(splits)} splits, {splits[0].name} is used.")
    members = [integers_in(find_table(splits[0], name)) for name in ("train", "valid", "test")]
    return masks_of_members(members, num_vertices, splits[0])


def _offsets(folder: Path, name: str) -> np.ndarray:
    counts = integers_in(path := find_table(folder, name))
    if (counts < 0).any() or counts.sum(dtype=np.float64) > 2.0**62:
        raise InputError(f"{path} holds an impossible count. Download it again.")
    return np.cumsum(np.append(0, counts))


def _edges(path: Path, vertex_offsets: np.ndarray, edge_offsets: np.ndarray) -> Iterator[Columns]:
    count, stated, sizes = 0, int(edge_offsets[-1]), np.diff(vertex_offsets)
    table = open_table(path, header=False)
    if table.width < 2:
        raise table.error(0, "there is one column, and an edge needs two. Download the file again.")
    for ends in table.integers([0, 1]):
        start, count = count, count + len(ends)
        if count > stated:
            continue
        graphs = rows_of_entries(edge_offsets, start, count)[:, None] if len(sizes) > 1 else 0
        if (outside := (ends < 0) | (ends >= sizes[graphs])).any():
            raise InputError(
                f"{path}, line {start + np.argwhere(outside)[0, 0] + 1}: vertex {ends[outside][0]} is not "
                "among those that num-node-list counts. Check that the files belong together."
            )
        yield tuple((ends + vertex_offsets[graphs]).T)
    if count != stated:
        raise InputError(
            f"{path} has {count:,} edges, and num-edge-list counts {stated:,}. "
            "Download it again, or correct the count."
        )


class _FeatureTable(Rows):
    def __init__(self, path: Path, num_vertices: int) -> None:
        self._path, self._table = path, open_table(path.absolute(), header=False)
        self.shape, self.dtype = (num_vertices, self._table.width), np.dtype(np.float32)

    def chunks(self) -> Iterator[np.ndarray]:
        count = 0
        for chunk in self._table.numbers():
            count += len(chunk)
            if count <= len(self):
                yield chunk
        if count != len(self):
            raise InputError(
                f"{self._path} has {count} rows, but the graph has {len(self)} vertices. Give a row for each."
            )
