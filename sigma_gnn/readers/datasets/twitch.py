"""SNAP's Twitch Gamers: large_twitch_edges.csv and large_twitch_features.csv."""

from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.readers.edges.edge_arrays import build_graph, refuse_options
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.vertex_data.vertex_arrays import as_features, as_labels

FEATURE_FILE = "large_twitch_features.csv"


def read_twitch(path: Path, options: ReadOptions) -> Graph:
    """The vertices are the rows of the feature table, whether or not they have edges."""
    refuse_options(options, path)
    num_vertices = len(_row_of_each_vertex(path.with_name(FEATURE_FILE)))
    edges = open_table(path, header=True)
    chunks = edges.integers([edges.column("numeric_id_1"), edges.column("numeric_id_2")])
    return build_graph((tuple(ends.T) for ends in chunks), 0, num_vertices, options, path)


def read_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    """The label is `mature`. The features are the other columns: scaled, flags, or one-hot for language."""
    source = path.with_name(FEATURE_FILE)
    rows, table = _row_of_each_vertex(source), open_table(source, header=True)
    columns = [table.column(name) for name in ("views", "life_time", "dead_account", "affiliate")]
    views, life_time, dead, affiliate = np.concatenate([*table.numbers(columns, np.float64)]).T
    labels = np.concatenate([*table.numbers([table.column("mature")], np.float64, missing_ok=True)])
    days = [_days(table, name, source) for name in ("created_at", "updated_at")]
    amounts = np.column_stack([np.log1p(views.clip(0)), life_time, *days])
    scaled = (amounts - amounts.mean(0)) / amounts.std(0).clip(1e-12)
    languages = table.whole_column(table.column("language"), as_text=True).astype(str)
    features = np.column_stack([scaled, dead, affiliate, languages[:, None] == np.unique(languages)])
    return {
        "feat": as_features(ArrayRows(features[rows].astype(np.float32)), num_vertices, source),
        "label": as_labels(labels[rows], num_vertices, source),
    }


def _row_of_each_vertex(path: Path) -> np.ndarray:
    table = open_table(path, header=True)
    ids = table.whole_column(table.column("numeric_id"))
    rows = np.argsort(ids, kind="stable")
    if not len(ids) or not np.array_equal(ids[rows], np.arange(len(ids))):
        raise InputError(
            f"{path} has {len(ids):,} rows, and numeric_id does not number them from 0, once each. "
            "Download it again, or attach your own table with --format edgelist and --features."
        )
    return rows


def _days(table: Table, name: str, path: Path) -> np.ndarray:
    texts = table.whole_column(table.column(name), as_text=True).astype(str)
    try:
        dates = texts.astype("datetime64[D]")
        if (numbers := np.char.isdigit(texts)).any():  # NumPy takes a spreadsheet's day count for a year.
            raise ValueError(f"row {numbers.argmax() + 1:,} has {texts[numbers][0]}")
        if np.isnat(dates).any():
            raise ValueError(f"row {np.isnat(dates).argmax() + 1:,} has none")
    except ValueError as error:
        raise InputError(
            f"{path}: {name} must hold dates such as 2018-10-12 ({error}). Correct it."
        ) from error
    return dates.astype(np.int64)
