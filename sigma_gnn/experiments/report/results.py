"""results.csv and environment.json, made from the stored records."""

import csv
import io
import math
from typing import Any

import pyarrow as pa

from sigma_gnn.experiments.report.comparison import Row
from sigma_gnn.experiments.store import ENVIRONMENT, EXACT_RESULTS, RESULTS, Listing, Store
from sigma_gnn.support.files import write_atomically
from sigma_gnn.support.spreadsheets import escaped, write_exact_copy

_CELL = ("dataset", "system", "algorithm", "num_parts", "seed", "training", "status")
_PARTITION = (
    "edge_cut",
    "replication_factor",
    "vertex_balance",
    "edge_balance",
    "halo_factor",
    "partition_seconds",
    "partition_peak_rss_bytes",
    "read_seconds",
    "write_seconds",
    "num_vertices",
    "num_edges",
)
_TRAINING = (
    "mean_epoch_seconds",
    "peak_rss_bytes",
    "peak_gpu_bytes",
    "test_accuracy",
    "bytes_sent_per_epoch",
    "remote_fetch_share",
    "remote_fetch_bytes_per_epoch",
    "wall_seconds",
)
_NOTES = (
    "error",
    "warnings",
    "partitioner",
    "parameters",
    "vertex_imbalance",
    "edge_imbalance",
    "partition_folder",
    "run_folder",
)
#: Every row has these. Further figures of a partition or a run go in before the notes.
_COLUMNS = (*_CELL, *_PARTITION, *_TRAINING, "end_to_end_seconds", *_NOTES)


def result_row(store: Store, listing: Listing) -> Row:
    """A cell's row. What was not measured is None. The listing itself says where a cell is absent."""
    row: Row = dict.fromkeys(_COLUMNS) | {"status": "ok"}
    for column, step in (("partition_folder", listing.partition), ("run_folder", listing.run)):
        if step is None or row["status"] != "ok":
            break
        record = store.record(step)
        if record is None:
            row["status"] = "pending"
        else:
            row |= {key: _finite(value) for key, value in record["figures"].items()}
            row |= {"status": record["status"], "error": record["error"], column: step}
    if row["status"] == "ok":
        stages = ["read_seconds", "partition_seconds"] + (
            ["write_seconds", "wall_seconds"] if listing.run else []
        )
        if all(row[stage] is not None for stage in stages):
            row["end_to_end_seconds"] = sum(row[stage] for stage in stages)
    return row | listing.columns


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_results(store: Store, rows: list[Row]) -> None:
    further = dict.fromkeys(column for row in rows for column in row if column not in _COLUMNS)
    columns = [*_COLUMNS[: -len(_NOTES)], *further, *_NOTES]
    exact = [[row.get(column) for row in rows] for column in columns]
    shown = [list(map(_shown, values)) for values in exact]
    safe = [escaped(pa.array(cells, pa.string())).to_pylist() for cells in shown]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *zip(*safe, strict=True)])
    write_atomically(store.folder / RESULTS, text.getvalue())
    (store.folder / EXACT_RESULTS).unlink(missing_ok=True)
    if safe != shown:
        is_numeric = [all(isinstance(value, int | float | None) for value in values) for values in exact]
        kept = [(exact if numeric else shown)[index] for index, numeric in enumerate(is_numeric)]
        table = pa.table(kept, columns)
        write_exact_copy(store.folder / RESULTS, table.schema, [table], is_changed=True)


def _shown(value: Any) -> str | None:
    return None if value is None else f"{value:.9g}" if isinstance(value, float) else str(value)


def machines_of(store: Store, listings: list[Listing]) -> list[dict[str, Any]]:
    """Each distinct set-up that measured a step of these cells."""
    machines = []
    for listing in listings:
        for step in filter(None, (listing.partition, listing.run)):
            if (record := store.record(step)) and record["machine"] not in machines:
                machines.append(record["machine"])
    return machines


def write_environment(store: Store, listings: list[Listing]) -> None:
    store.write_json(ENVIRONMENT, {"machines": machines_of(store, listings)})
