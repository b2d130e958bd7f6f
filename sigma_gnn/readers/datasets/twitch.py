"""SNAP's Twitch Gamers: large_twitch_edges.csv and large_twitch_features.csv."""

from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, VertexType
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.tables.text.spelling import BadValue
from sigma_gnn.readers.typed.building.assembly import Edges, assemble, plain
from sigma_gnn.readers.typed.building.manifests import numbered_edges

FEATURE_FILE = "large_twitch_features.csv"


class _NoDate(BadValue):
    remedy = "A spreadsheet may have changed the column. Download the file again."


def read(path: Path, options: ReadOptions) -> Graph:
    """The vertices are the rows of the feature table, whether or not they have edges."""
    table, edges = (open_table(file, header=True) for file in (path.with_name(FEATURE_FILE), path))
    ids = table.whole_column(table.column("numeric_id"))
    rows, count = np.argsort(ids, kind="stable"), len(ids)
    if not count or not np.array_equal(ids[rows], np.arange(count)):
        cause = f"{table.path} has {count:,} rows, and numeric_id does not number them from 0, once each"
        raise InputError(f"{cause}. Download it again, or pass --format edgelist and --features.")
    labels = np.concatenate([*table.numbers([table.column("mature")], np.float64, missing_ok=True)])
    data = {"feat": ArrayRows(_features(table)[rows]), "label": ArrayRows(labels[rows])}
    chunks = numbered_edges([edges], (count, count), columns=[edges.column(f"numeric_id_{n}") for n in "12"])
    return assemble(plain(VertexType(count, data), Edges(chunks), files=[table.path]), path, options)


def _features(table: Table) -> np.ndarray:
    """The columns but `mature`, which is the label: scaled, flags, or one-hot for language."""
    columns = [table.column(name) for name in ("views", "life_time", "dead_account", "affiliate")]
    views, life_time, dead, affiliate = np.concatenate([*table.numbers(columns, np.float64)]).T
    days = [_days(table, name) for name in ("created_at", "updated_at")]
    amounts = np.column_stack([np.log1p(views.clip(0)), life_time, *days])
    scaled = (amounts - amounts.mean(0)) / amounts.std(0).clip(1e-12)
    languages = table.whole_column(table.column("language"), as_text=True).astype(str)
    return np.column_stack([scaled, dead, affiliate, languages[:, None] == np.unique(languages)]).astype("f4")


def _days(table: Table, name: str) -> np.ndarray:
    def day(cell: str) -> int:
        with suppress(ValueError):
            return (date.fromisoformat(cell[:10]) - date(1970, 1, 1)).days
        raise _NoDate("is not a date such as 2018-10-12")

    return np.concatenate([*table.parsed([table.column(name)], day, np.int64)])[:, 0]
