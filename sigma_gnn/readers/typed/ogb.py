"""The Open Graph Benchmark's folder for a graph with types, as gzipped CSV or as npz."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.graph.schema import VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import Npz
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.typed.building.assembly import Contents, assemble, numbered_edges, relation_named
from sigma_gnn.readers.typed.building.columns import Recast, check_count, joined, table_rows
from sigma_gnn.readers.typed.building.ends import array_of_edges
from sigma_gnn.readers.typed.building.manifests import headerless_text, load_with_torch
from sigma_gnn.readers.vertex_data.vertex_arrays import as_labels, masks_of_members

_JOINT = "___"
_ROLES = ("train", "valid", "test")


def read(path: Path, options: ReadOptions) -> Graph:
    """`path` is raw/triplet-type-list.csv.gz, or raw/edge_index_dict.npz."""
    contents = _binary(path) if path.suffix == ".npz" else _text(path)
    vertex_types = dict(contents.vertex_types)
    labelled = {name: kind.count for name, kind in vertex_types.items() if "label" in kind.data}
    for name, masks in _split(path.absolute().parent.parent / "split", labelled).items():
        vertex_types[name] = VertexType(labelled[name], {**vertex_types[name].data, **masks})
    return assemble(
        Contents(vertex_types, contents.edges, contents.edge_data, contents.files), path, "ogb", options
    )


def _text(path: Path) -> Contents:
    raw, counts_file = path.parent, find_table(path.parent, "num-node-dict")
    sizes = open_table(counts_file, ReadOptions(table_delimiter=","), header=True)
    counts = dict(zip(sizes.names or (), _only_row(sizes), strict=True))
    vertex_types = {}
    for name, count in counts.items():
        data = text_arrays(raw / "node-feat" / name, "node", count, f"vertices of the type {name!r}")
        for file in sorted((raw / "node-label" / name).glob("node-label.csv*"))[:1]:
            data["label"] = as_labels(np.asarray(table_rows(_one_table(file))), count, file)
        vertex_types[name] = VertexType(count, data)

    edges, edge_data, files, triplets = {}, {}, [counts_file], _one_table(path)
    for row, names in enumerate(names for chunk in triplets.texts(range(triplets.width)) for names in chunk):
        relation = relation_named(names.tolist(), counts, f"{path}, line {row + 1}")
        folder = raw / "relations" / _JOINT.join(relation)
        files += (own := [find_table(folder, "edge"), find_table(folder, "num-edge-list")])
        stated = _only_row(_one_table(own[1]))[0]
        edges[relation] = numbered_edges(partial(headerless_text, own[:1]), relation, counts, stated)
        edge_data[relation] = text_arrays(folder, "edge", stated, f"edges of the type {':'.join(relation)!r}")
    return Contents(vertex_types, edges, edge_data, files)


def text_arrays(folder: Path, kind: str, count: int, elements: str) -> dict[str, Rows]:
    """In a folder, KIND-feat.csv.gz becomes `feat`, and a file such as KIND_year.csv.gz becomes `year`."""
    data: dict[str, Rows] = {}
    for file in sorted([*folder.glob(f"{kind}-feat.csv*"), *folder.glob(f"{kind}_*.csv*")]):
        name = file.name[len(kind) + 1 :].partition(".")[0]
        if name not in data and count:  # It may be there both packed and unpacked.
            rows = check_count(table_rows(_one_table(file)), count, file, elements)
            data[name] = Recast(rows, file, row_shape=[1]) if len(rows.shape) == 1 else rows
    return data


def _binary(path: Path) -> Contents:
    raw, ends = path.parent, Npz(path)
    files = [raw / "num_nodes_dict.npz", raw / "num_edges_dict.npz"]
    counts, sizes = (_binary_counts(file) for file in files)
    relations = {key: relation_named(key.split(_JOINT), counts, path) for key in ends}
    edges = {
        relation: numbered_edges(partial(_edge_array, ends, key), relation, counts, sizes.get(key))
        for key, relation in relations.items()
    }
    vertex_data = _binary_arrays(raw.glob("node_*.npz"), counts)
    edge_data = _binary_arrays(set(raw.glob("edge_*.npz")) - {path}, relations)
    for name, data in _binary_arrays(raw.glob("node-label.npz"), counts).items():
        vertex_data[name] |= {k: as_labels(np.asarray(v), counts[name], raw) for k, v in data.items()}
    vertex_types = {name: VertexType(count, vertex_data[name]) for name, count in counts.items()}
    return Contents(vertex_types, edges, {relations[key]: data for key, data in edge_data.items()}, files)


def _edge_array(arrays: Npz, key: str) -> list[Table]:
    return [array_of_edges(arrays.path, arrays[key], axis=1)]


def _binary_counts(file: Path) -> dict[str, int]:
    if not file.is_file():
        raise InputError(f"{file} is missing. Unpack the whole data set.")
    arrays = Npz(file)
    return {key: _one_graph(arrays[key].load().reshape(-1, 1), file)[0] for key in arrays}


def _binary_arrays(files: Iterable[Path], types: Iterable[str]) -> dict[str, dict[str, Rows]]:
    """Each file, such as node_feat_dict.npz, holds one kind of data with an array for each type."""
    data: dict[str, dict[str, Rows]] = {name: {} for name in types}
    for file in sorted(files):
        arrays = Npz(file)
        for key in arrays:
            if key not in data:
                raise InputError(f"{file} has data for the unknown type {key!r}. {suggestion(key, data)}")
            data[key][file.stem[len("node_") :].removesuffix("_dict")] = joined([(file, arrays[key])])
    return data


def _split(folder: Path, counts: dict[str, int]) -> dict[str, dict[str, Rows]]:
    """The masks of the types that have labels. Without any, the task is about edges or whole graphs."""
    splits = sorted(entry for entry in folder.glob("*") if entry.is_dir())
    report.left(folder, "split", [split.name for split in splits[bool(counts) :]])
    if not (splits and counts):
        return {}
    if (saved := splits[0] / "split_dict.pt").is_file():
        roles = load_with_torch(saved)
        try:
            members = {
                name: [roles[role][name] for role in _ROLES] for name in counts if name in roles["train"]
            }
        except (LookupError, TypeError):
            raise InputError(f"{saved} does not give train, valid and test by type. Save it again.") from None
    else:
        members = {
            name: [integers_in(find_table(splits[0] / name, role)) for role in _ROLES]
            for name in counts
            if (splits[0] / name).is_dir()
        }
    return {name: masks_of_members(lists, counts[name], splits[0] / name) for name, lists in members.items()}


def integers_in(file: Path) -> np.ndarray:
    chunks = (chunk[:, 0] for table in headerless_text([file]) for chunk in table.integers([0]))
    return np.concatenate([np.empty(0, np.int64), *chunks])


def find_table(folder: Path, name: str) -> Path:
    if (path := min(folder.glob(f"{name}.csv*"), default=None)) is None:
        raise InputError(f"{folder / name}.csv.gz is missing. Unpack the whole data set.")
    report.opened([path])
    return path


def _one_table(file: Path) -> Table:
    report.opened([file])
    if not (tables := headerless_text([file])):
        raise InputError(f"{file} has no rows. Download it again.")
    return tables[0]


def _only_row(table: Table) -> list[int]:
    rows = np.concatenate([np.empty((0, table.width), np.int64), *table.integers(range(table.width))])
    return _one_graph(rows, table.path)


def _one_graph(counts: np.ndarray, file: Path) -> list[int]:
    """The counts of the only graph, given a row of them for each."""
    if len(counts) != 1:
        raise InputError(f"{file} counts {len(counts):,} graphs with types. Give a folder with one.")
    if counts.dtype.kind not in "iu" or (counts < 0).any():
        raise InputError(f"{file} holds an impossible count. Download it again.")
    return counts[0].tolist()
