"""A split, from the columns of a table, or from a list or a mask for each role."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.archives import damaged
from sigma_gnn.readers.ids.numbering import positions_in
from sigma_gnn.readers.named_arrays import split_keys
from sigma_gnn.readers.part_files import table_files
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.arrays import Npz, open_npy
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.tables.text import spelling
from sigma_gnn.readers.typed.building.manifests import read_json
from sigma_gnn.readers.vertex_data.classes import Distinct
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES, as_mask, is_mask
from sigma_gnn.readers.vertex_data.vertex_tables import Source, VertexTable

_ROLES = {
    **dict.fromkeys(("train", "training", "tr"), 0),
    **dict.fromkeys(("val", "valid", "validation", "validate", "dev", "va"), 1),
    **dict.fromkeys(("test", "testing", "te"), 2),
    **dict.fromkeys(("unused", "unlabeled", "unlabelled", "ignore", "other", *spelling.MISSING), -1),
}
_IN_SEVERAL = "is in more than one of train, val and test. Keep one."


def read_columns(found: VertexTable) -> dict[str, Rows]:
    """The three masks, from a column of roles or from a column each."""
    table, values = found.table, found.value_columns()
    named = found.named_columns() if found.source.columns else []
    flags = {
        _ROLES[role]: c for c, name in enumerate(table.names or ()) if (role := column_names.mask_role(name))
    }
    if table.names is None and len(named or values) == len(MASK_NAMES):
        flags = dict(enumerate(named or values))
    masks = np.zeros((len(MASK_NAMES), len(found.known)), np.bool_)
    vertices = found.distinct_vertices()
    if flags and set(named) in (set(), set(flags.values())):
        found.used.update(flags.values())
        for index, column in flags.items():
            masks[index, vertices] = Distinct.read(table, column).mapped(_flag)
    else:
        fitting = named or [c for c in table.named(column_names.is_split) if c in values] or values
        if len(named) > 1 or not fitting:
            raise InputError(
                f"{table.path}: name one column of roles, or all the columns such as train_mask."
            )
        if len(fitting) > 1:
            fitting = [c for c in fitting if table.sample[0][c].lower() in _ROLES] or fitting
            readings = {f"--split-column {table.spelt(column)}": "this column" for column in fitting[:40]}
            ask(table.path, "no column is clearly the split.", readings)
        found.used.add(fitting[0])
        masks[:, vertices] = _roles(Distinct.read(table, fitting[0])) == np.arange(len(MASK_NAMES))[:, None]
    if (several := np.flatnonzero(masks.sum(axis=0)[vertices] > 1)).size:
        raise table.error(int(several[0]), f"the vertex {_IN_SEVERAL}")
    return _named(masks, table.path)


def _named(masks: np.ndarray, path: Path) -> dict[str, Rows]:
    report.read(path, "{:,} training, {:,} validation and {:,} test vertices".format(*masks.sum(axis=1)))
    return dict(zip(MASK_NAMES, map(ArrayRows, masks), strict=True))


def _flag(name: str) -> bool:
    value = 0 if spelling.is_missing(name) else spelling.parse_number(name, spelling.DecimalMark())
    if value not in (0, 1):
        raise spelling.BadValue("is not 0, 1, true or false")
    return bool(value)


def _roles(column: Distinct) -> np.ndarray:
    """0 for training, 1 for validation, 2 for test, and anything else for none."""

    def role(name: str) -> int:
        if name.lower() not in _ROLES:
            raise spelling.BadValue("is not train, val or test")
        return _ROLES[name.lower()]

    if not all(spelling.is_number(name) or spelling.is_missing(name) for name in column.names):
        return column.mapped(role)
    codes = column.mapped(lambda name: spelling.parse_number(name, spelling.DecimalMark()))
    if (used := np.unique(codes[codes >= 0]).tolist()) not in ([0, 1, 2], [1, 2, 3], [0, 1, 2, 3]):
        raise InputError(
            f"{column.table.path} gives the roles {', '.join(f'{code:g}' for code in used[:5])}, whose "
            "meaning is unclear. Write train, val and test, or use all of 0, 1 and 2 for them."
        )
    return codes - (used[-1] - 2)


def lists_in(paths: Sequence[Path]) -> dict[str, Sequence[Path]]:
    """The file of each mask, where a split is given by role. Empty for a table with a row for each vertex."""
    first, *others = files = [file for path in paths for file in table_files(path)]
    if not others:
        is_keyed = first.suffix.lower() == ".json" or (
            first.suffix == ".npz" and first.is_file() and split_keys(Npz(first))
        )
        return dict.fromkeys(MASK_NAMES, files) if is_keyed and first.is_file() else {}
    roles = {file: column_names.split_role(file.name.partition(".")[0]) for file in files}
    if len(set(roles.values()) - {None}) < 2:
        return {}
    report.left(first.parent, "file", (file.name for file, role in roles.items() if role is None))
    lists: dict[str, Sequence[Path]] = {}
    for file, role in roles.items():
        if role and (other := lists.setdefault(f"{role}_mask", [file])[0]) != file:
            raise InputError(
                f"{other} and {file} both list the {role} vertices. Give a pattern that matches one."
            )
    return lists


def read_lists(source: Source, known: np.ndarray, listed: np.ndarray) -> dict[str, Rows]:
    """Lists hold the user's IDs, or positions: among the vertices, or in the table that `listed` them."""
    path, options = next(iter(source.files or next(iter(source.lists.values())))), source.options
    if path.suffix.lower() in (".json", ".npz") and path.is_file():
        lists = _of_one_file(path)
    else:
        lists = {
            name: (_of_files(files, source, known), str(files[0])) for name, files in source.lists.items()
        }
    masks, members = np.zeros((len(MASK_NAMES), len(known)), np.bool_), {}
    for name, (values, called) in lists.items():
        if is_mask(values):
            report.left(path, "splits", ["after the first"] * (values.ndim == 2 and min(values.shape) > 1))
            masks[MASK_NAMES.index(name)] = np.asarray(as_mask(values, len(known), called))
        elif values.size not in (0, *values.shape) or (values.dtype.kind == "f" and (values % 1 != 0).any()):
            raise InputError(
                f"{called} holds {values.dtype} in the shape {values.shape}. Give one list of IDs."
            )
        elif values.size:
            members[name] = values.reshape(-1).astype(np.int64 if values.dtype.kind in "iuf" else object)
    as_ids = {name: positions_in(known, values) for name, values in members.items()}
    are_ids = all(vertices.min() >= 0 for vertices in as_ids.values())
    are_positions = all(v.dtype != object and 0 <= v.min() <= v.max() < len(known) for v in members.values())
    if are_positions and not (are_ids or options.by_row or options.row_order):
        readings = {source.no_ids: "all are positions among the vertices, from 0"}
        readings |= (
            {} if np.array_equal(listed, known) else {"--row-order table": "rows of the table with IDs"}
        )
        ask(path, "some of its numbers are no IDs.", readings)
    if are_positions and (options.by_row or not are_ids):
        order = listed if options.row_order == "table" else known
        as_ids = {name: positions_in(known, order[values]) for name, values in members.items()}
    for name, vertices in as_ids.items():
        if vertices.min() < 0:
            cause = (
                f"{lists[name][1]} names {members[name][vertices.argmin()]}, which is no vertex of the graph"
            )
            raise InputError(f"{cause}. Check that the files belong together.")
        masks[MASK_NAMES.index(name), vertices] = True
    if (several := np.flatnonzero(masks.sum(axis=0) > 1)).size:
        raise InputError(f"{path}: vertex {known[several[0]]} {_IN_SEVERAL}")
    return _named(masks, path)


def _of_one_file(path: Path) -> dict[str, tuple[np.ndarray, str]]:
    """For some of the masks' names, the values and what to call them."""
    report.opened([path])
    content = Npz(path) if path.suffix.lower() == ".npz" else read_json(path)
    if not (keys := split_keys(content)):
        raise InputError(f"{path} has no lists of vertices. Give them under the keys train, val and test.")
    report.left(path, "array", (repr(key) for key in content if key not in keys.values()))
    try:
        return {name: (np.array(content[key]), f"{path} ({key})") for name, key in keys.items()}
    except (ValueError, TypeError) as error:
        raise damaged(path, f"it holds no lists of vertices ({error})") from None


def _of_files(files: Sequence[Path], source: Source, known: np.ndarray) -> np.ndarray:
    if len(files) == 1 and files[0].suffix == ".npy" and files[0].is_file():
        return open_npy(files[0]).load()
    table, wanted = open_table(files, source.options), source.options.id_column
    if table.in_doubt and known.dtype == object:
        table = table.with_header(table.sample[0][0] not in known)
    named = (
        [0]
        if table.width == 1
        else [table.column(wanted)]
        if wanted
        else table.named(column_names.is_vertex_id)
    )
    if len(named) != 1:
        raise InputError(f"{table.path} has several columns. Name that of the IDs with --id-column.")
    report.left(table.path, "column", (table.describe([c]) for c in range(table.width) if c != named[0]))
    return table.whole_column(named[0], table.holds_words(named[0]))
