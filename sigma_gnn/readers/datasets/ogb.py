"""The Open Graph Benchmark's folder, with types or without: raw/ as gzipped CSV or as npz, and split/."""

import glob
import re
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import Graph, Rows, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import Columns, columns_of
from sigma_gnn.readers.formats.libraries.torch_files import load_safely
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables.arrays import Npz
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.tables.sparse import rows_of_entries
from sigma_gnn.readers.typed.building.assembly import Contents, Edges, assemble, plain, relation_named
from sigma_gnn.readers.typed.building.columns import ColumnRows, Recast, check_count, joined, table_rows
from sigma_gnn.readers.typed.building.ends import array_of_edges
from sigma_gnn.readers.typed.building.manifests import headerless_text, integers_in, numbered_edges
from sigma_gnn.readers.vertex_data.vertex_arrays import as_labels, masks_of_members

_JOINT = "___"
_ROLES = ("train", "valid", "test")
# OGB's loader mirrors the edges of some sets, and their folders do not say so. Their names or splits do.
_MIRRORED_SETS = re.compile(r"ogb[nlg][-_](products|proteins|ppa|collab|ddi|mol.+)")
_MIRRORED_SPLITS = {"sales_ranking", "species", "throughput", "target", "scaffold"}


def read(path: Path, options: ReadOptions) -> Graph:
    """`path` is the file in raw/ that has the edges, or that lists their types."""
    readers = {"edge": _text, "data": _binary, "edge_index_dict": _typed_binary}
    contents, top = readers.get(path.name.partition(".")[0], _typed_text)(path), path.absolute().parent.parent
    splits, types = sorted(entry for entry in top.glob("split/*") if entry.is_dir()), {}
    for name, kind in contents.vertex_types.items():
        data = dict(kind.data)
        # Without vertex labels, the task and its split are about edges or whole graphs.
        if "label" in data and splits and options.split is None:
            data |= _masks(splits, name, kind.count)
        if "label" in data and not contents.is_plain:
            data["label"] = as_labels(np.asarray(data["label"]), kind.count, path.parent)
        types[name] = VertexType(kind.count, data)
    is_collab = _data_files(path.parent, "edge").keys() == {"weight", "year"}
    is_known = _MIRRORED_SETS.fullmatch(top.name) or _MIRRORED_SPLITS & {split.name for split in splits}
    if contents.is_plain and options.keep_edges and (is_collab or is_known or options.reverse_edges):
        report.read(path, "each edge in both directions, as OGB's loader gives this graph")
        contents = replace(contents, edges={key: _mirrored(edges) for key, edges in contents.edges.items()})
        options = replace(options, reverse_edges=False)
    return assemble(replace(contents, vertex_types=types), path, options)


def _mirrored(edges: Edges) -> Edges:
    """Each edge and then its reverse, with the same data."""
    chunks = ((np.ravel([src, dst], "F"), np.ravel([dst, src], "F")) for src, dst in edges.chunks)
    return Edges(chunks, {name: _Twice(edges.rows(name)) for name in edges.data})


def _text(path: Path) -> Contents:
    files = [_find(path.parent, f"num-{kind}-list") for kind in ("node", "edge")]
    sizes, counts = (_counts(integers_in(file), file) for file in files)
    largest = int(sizes.max(initial=0))
    chunks = numbered_edges(headerless_text([path]), (largest, largest), int(counts.sum()))
    edges = Edges(_side_by_side(chunks, sizes, counts, path), _edge_tables(path.parent))
    return plain(_vertex_tables(path.parent, "", int(sizes.sum())), edges, files=files)


def _binary(path: Path) -> Contents:
    """The form in which ogbn-papers100M comes."""
    arrays = Npz(path)
    count = array_of_edges(path, arrays["edge_index"], axis=1).count_rows()
    sizes = _counts(arrays["num_nodes_list"].load(), path)
    counts = _counts(arrays["num_edges_list"].load(), path) if len(sizes) > 1 else np.array([count])
    data = {kind: {key[5:]: arrays[key] for key in arrays if key[:5] == kind} for kind in ("node_", "edge_")}
    del data["edge_"]["index"]
    labels = {"label": Npz(path.with_name("node-label.npz"))["node_label"]}
    chunks = _side_by_side(columns_of(arrays["edge_index"], 1, [0, 1]), sizes, counts, path)
    vertices = VertexType(int(sizes.sum()), data["node_"] | labels)
    return plain(vertices, Edges(chunks, data["edge_"], count), files=[])


def _side_by_side(
    chunks: Iterable[Columns], sizes: np.ndarray, counts: np.ndarray, path: Path
) -> Iterator[Columns]:
    """Many graphs become one. Each has a number of vertices in `sizes`, and of edges in `counts`."""
    misfit = InputError(f"{path} does not fit the graphs that its folder counts. Download it again.")
    if len(sizes) != len(counts):
        raise misfit
    firsts, offsets, done = np.cumsum(sizes) - sizes, np.cumsum(np.append(0, counts)), 0
    for ends in chunks:
        if len(sizes) > 1:
            if (done := done + len(ends[0])) > offsets[-1] or np.min(ends) < 0:
                raise misfit
            graphs = rows_of_entries(offsets, done - len(ends[0]), done)
            if (np.maximum(*ends) >= sizes[graphs]).any():
                raise misfit
            ends = tuple(ids + firsts[graphs] for ids in ends)
        yield ends


def _typed_text(path: Path) -> Contents:
    raw, files = path.parent, [_find(path.parent, "num-node-dict")]
    sizes = open_table(files[0], ReadOptions(table_delimiter=","), header=True)
    counts = {name: _count(sizes.whole_column(c), files[0]) for c, name in enumerate(sizes.names or ())}
    edges, triplets = {}, _table(path)
    for row, names in enumerate(names for chunk in triplets.texts(range(triplets.width)) for names in chunk):
        relation = relation_named(names.tolist(), counts, f"{path}, line {row + 1}")
        folder = raw / "relations" / _JOINT.join(relation)
        files += (own := [_find(folder, "edge"), _find(folder, "num-edge-list")])
        stated = _count(integers_in(own[1]), own[1])
        chunks = numbered_edges(headerless_text(own[:1]), counts, stated, relation)
        edges[relation] = Edges(chunks, _edge_tables(folder) if stated else {})
    types = {name: _vertex_tables(raw, f"node-*/{glob.escape(name)}/", n) for name, n in counts.items()}
    return Contents(types, edges, files)


def _typed_binary(path: Path) -> Contents:
    raw, ends = path.parent, Npz(path)
    files = [_find(raw, f"num_{kind}_dict", ".npz") for kind in ("nodes", "edges")]
    counts, sizes = ({key: _count(rows.load(), file) for key, rows in Npz(file).items()} for file in files)
    vertex_data, edges = _arrays_by_type(raw.glob("node[-_]*.npz"), counts), {}
    for key, data in _arrays_by_type(set(raw.glob("edge_*.npz")) - {path}, ends).items():
        relation, table = relation_named(key.split(_JOINT), counts, path), array_of_edges(path, ends[key], 1)
        edges[relation] = Edges(numbered_edges([table], counts, sizes.get(key), relation), data)
    return Contents({name: VertexType(n, vertex_data[name]) for name, n in counts.items()}, edges, files)


def _arrays_by_type(files: Iterable[Path], types: Iterable[str]) -> dict[str, dict[str, Rows]]:
    """Each file, such as node_feat_dict.npz, holds one kind of data with an array for each type."""
    data: dict[str, dict[str, Rows]] = {name: {} for name in types}
    for file in sorted(files):
        for key, rows in Npz(file).items():
            if key not in data:
                raise InputError(f"{file} has data for the unknown type {key!r}. {suggestion(key, data)}")
            data[key][file.stem[len("node_") :].removesuffix("_dict")] = joined([(file, rows)])
    return data


def _data_files(folder: Path, pattern: str) -> dict[str, Path]:
    """node-feat.csv.gz is `feat`, and node_year.csv.gz is `year`. A file may be there both packed and not."""
    files = sorted(folder.glob(f"{pattern}[-_]*.csv*"))
    return {file.name[len("node-") :].partition(".")[0]: file for file in files}


def _edge_tables(folder: Path) -> dict[str, partial[Rows]]:
    report.opened((files := _data_files(folder, "edge")).values())
    return {name: partial(_columns, file) for name, file in files.items()}


def _vertex_tables(raw: Path, subfolders: str, count: int) -> VertexType:
    data: dict[str, Rows] = {}
    for name, file in _data_files(raw, f"{subfolders}node").items() if count else ():
        table = _table(file)
        if name == "feat" and table.width > 1 and any("." in cell for cell in table.sample[0]):
            # OGB defines these as float32. Their file is large, so it is counted only as it is read.
            data[name] = ColumnRows(table, range(table.width), np.float32, count, gaps=False)
        else:
            data[name] = check_count(_columns(file, name == "label"), count, file, "vertices")
    return VertexType(count, data)


def _columns(file: Path, has_gaps: bool = False) -> Rows:
    rows = table_rows(_table(file), dtype=np.float64 if has_gaps else None)
    return Recast(rows, file, row_shape=[1]) if len(rows.shape) == 1 else rows


def _masks(splits: list[Path], name: str, count: int) -> dict[str, Rows]:
    """Of one vertex type, if the split has any."""
    split, is_plain = splits[0], name == "_N"
    if splits[1:] and not is_plain:
        raise InputError(f"{split.parent} holds {len(splits)} splits. Move all but the one that you want.")
    if splits[1:]:
        ask(split.parent, "It has several splits.", {shlex.join(["--split", str(s)]): s.name for s in splits})
    if (saved := split / "split_dict.pt").is_file():
        roles = load_safely(saved)
        try:
            by_type = [own if isinstance(own := roles[role], dict) else {name: own} for role in _ROLES]
            members = [own[name] for own in by_type if name in by_type[0]]
        except (LookupError, TypeError):
            raise InputError(f"{saved} does not give train, valid and test. Save it again.") from None
    else:
        folder = split if is_plain else split / name
        members = [integers_in(_find(folder, role)) for role in _ROLES if folder.is_dir()]
    return masks_of_members(list(map(np.asarray, members)), count, split) if members else {}


def _find(folder: Path, name: str, suffix: str = ".csv*") -> Path:
    if (path := min(folder.glob(name + suffix), default=None)) is None:
        raise InputError(f"{folder / name}{suffix} is missing. Unpack the whole data set.")
    report.opened([path])
    return path


def _table(file: Path) -> Table:
    if (table := next(headerless_text([file.absolute()]), None)) is None:
        raise InputError(f"{file} has no rows. Download it again.")
    return table


def _counts(counts: np.ndarray, file: Path) -> np.ndarray:
    if counts.dtype.kind not in "iu" or (counts < 0).any() or counts.sum(dtype=np.float64) > 2.0**62:
        raise InputError(f"{file} holds an impossible count. Download it again.")
    return counts.ravel()


def _count(counts: np.ndarray, file: Path) -> int:
    if counts.size != 1:
        raise InputError(f"{file} counts {counts.size:,} graphs with types. Give a folder with one.")
    return _counts(counts, file).item()


class _Twice(Rows):
    def __init__(self, rows: Rows) -> None:
        self._rows, self.shape, self.dtype = rows, (2 * len(rows), *rows.shape[1:]), rows.dtype

    def chunks(self) -> Iterator[np.ndarray]:
        return (chunk.repeat(2, axis=0) for chunk in self._rows.chunks())
