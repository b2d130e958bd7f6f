"""A split as a list or a mask for each role: the arrays of an npz file, a JSON object, or a file each."""

import os
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.archives import damaged
from sigma_gnn.readers.ids.numbering import ids_of, positions_in
from sigma_gnn.readers.named_arrays import split_keys
from sigma_gnn.readers.options import Place, ReadOptions
from sigma_gnn.readers.part_files import table_files, user_path
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.arrays import Npz, open_npy
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.typed.building.manifests import read_json
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES, as_mask, is_mask

#: For some of the masks' names, the values and what to call them.
Lists = dict[str, tuple[np.ndarray, str]]


def is_in_lists(place: Place) -> bool:
    """Whether a split is given by role, and not as a table with a row for each vertex."""
    files = _files(place)
    if len(files) > 1:
        return len(split_keys(map(_stem, files))) > 1
    if files[0].suffix.lower() == ".npz" and files[0].is_file():
        return bool(split_keys(Npz(files[0])))
    return files[0].suffix.lower() == ".json" and files[0].is_file()


def read_split_lists(place: Place, graph: Graph, options: ReadOptions) -> dict[str, Rows]:
    files = _files(place)
    source = files[0] if len(files) == 1 else files[0].parent
    lists = _of_one_file(source) if len(files) == 1 else _of_files(files, graph, options)
    masks = np.zeros((len(MASK_NAMES), graph.num_vertices), np.bool_)
    for name, (values, called) in lists.items():
        if is_mask(values):
            if values.ndim == 2 and min(values.shape) > 1:
                report.left(source, "splits", ["after the first"])
            masks[MASK_NAMES.index(name)] = np.asarray(as_mask(values, graph.num_vertices, called))
        elif values.size != max(values.shape, default=0) and values.size:
            raise InputError(f"{called} has the shape {values.shape}. Give one list of vertices.")
    members = {name: pair for name, pair in lists.items() if not is_mask(pair[0]) and pair[0].size}
    for name, vertices in _vertices(members, graph, options, source).items():
        masks[MASK_NAMES.index(name), vertices] = True
    if (several := np.flatnonzero(masks.sum(axis=0) > 1)).size:
        raise InputError(
            f"{source}: vertex {ids_of(graph)[several[0]]} is in more than one of train, val and test. "
            "Keep one."
        )
    report.read(source, "{:,} training, {:,} validation and {:,} test vertices".format(*masks.sum(axis=1)))
    return {name: ArrayRows(mask) for name, mask in zip(MASK_NAMES, masks, strict=True)}


def _files(place: Place) -> list[Path]:
    paths = [place] if isinstance(place, str | os.PathLike) else place
    return [file for path in paths for file in table_files(user_path(path))]


def _stem(path: Path) -> str:
    return path.name.partition(".")[0]


def _of_one_file(path: Path) -> Lists:
    report.opened([path])
    if path.suffix.lower() == ".npz":
        arrays = Npz(path)
        keys, others = split_keys(arrays), list(arrays)
        found = {name: arrays[key].load() for name, key in keys.items()}
    else:
        content = read_json(path)
        keys = split_keys(others := list(content))
        try:
            found = {name: np.array(content[key]) for name, key in keys.items()}
        except ValueError as error:
            raise damaged(path, f"it is not JSON with lists of vertices ({error})") from None
    if not keys:
        raise InputError(f"{path} has no lists of vertices. Give them under the keys train, val and test.")
    report.left(path, "array", (repr(key) for key in others if key not in keys.values()))
    return {name: (values, f"{path} ({keys[name]})") for name, values in found.items()}


def _of_files(files: list[Path], graph: Graph, options: ReadOptions) -> Lists:
    lists: Lists = {}
    for file in files:
        if (role := column_names.split_role(_stem(file))) is None:
            report.left(file.parent, "file", [file.name])
        elif f"{role}_mask" in lists:
            other = lists[f"{role}_mask"][1]
            raise InputError(
                f"{other} and {file} both list the {role} vertices. Give a pattern that matches one."
            )
        else:
            report.opened([file])
            values = open_npy(file).load() if file.suffix == ".npy" else _column(file, graph, options)
            lists[f"{role}_mask"] = values, str(file)
    return lists


def _column(path: Path, graph: Graph, options: ReadOptions) -> np.ndarray:
    table, known = open_table(path, options), ids_of(graph)
    if table.in_doubt and known.dtype == object:
        table = table.with_header(table.sample[0][0] not in known)
    named = table.named(column_names.is_vertex_id)
    if options.id_column is None and table.width > 1 and len(named) != 1:
        raise InputError(f"{path} has several columns. Name that of the IDs with --id-column.")
    column = (
        0 if table.width == 1 else named[0] if options.id_column is None else table.column(options.id_column)
    )
    report.left(path, "column", (table.describe([other]) for other in range(table.width) if other != column))
    return table.whole_column(column, table.holds_words(column))


def _vertices(lists: Lists, graph: Graph, options: ReadOptions, source: Path) -> dict[str, np.ndarray]:
    """The lists hold the user's IDs, or else positions among the vertices. All are read in the same way."""
    known, given = ids_of(graph), {}
    for name, (values, called) in lists.items():
        if values.dtype.kind not in "iuUO" and not (values.dtype.kind == "f" and (values % 1 == 0).all()):
            raise InputError(f"{called} holds {values.dtype} values. Give the IDs of vertices.")
        given[name] = values.reshape(-1).astype(object if values.dtype.kind in "UO" else np.int64)
    as_ids = {name: positions_in(known, values) for name, values in given.items()}
    are_ids = all((vertices >= 0).all() for vertices in as_ids.values())
    are_positions = all(v.dtype != object and 0 <= v.min() <= v.max() < len(known) for v in given.values())
    if are_positions and (options.by_row or not are_ids):
        if graph.original_ids is not None and not options.by_row:
            ask(source, "some of its numbers are no IDs of the graph.", {"--by-row": "they are positions"})
        return given
    for name, vertices in as_ids.items():
        if (vertices < 0).any():
            raise InputError(
                f"{lists[name][1]} names {given[name][vertices < 0][0]}, which is no vertex of the graph. "
                "Check that the files belong together."
            )
    if are_positions and any((as_ids[name] != given[name]).any() for name in given):
        report.read(source, "its numbers as IDs (--by-row makes them positions, counted from 0)")
    return as_ids
