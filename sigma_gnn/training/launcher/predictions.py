"""Joining the trainers' predictions into one table, under the user's own vertex IDs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.errors import InputError
from sigma_gnn.shards.original_ids import read_original_ids, user_ids, vertex_numbers
from sigma_gnn.training.job import predictions_file
from sigma_gnn.training.launcher.inputs import Shards
from sigma_gnn.training.launcher.plan import Plan

FILES = ("predictions.csv", "predictions.parquet")
_ROWS_AT_A_TIME = 1 << 16


def check_original_ids(shards: Shards) -> None:
    """Fail before training, not after, where predictions could not be mapped back."""
    _stored_ids(shards)
    read_original_ids(shards.layout)


def _stored_ids(shards: Shards) -> list[StoredArray]:
    """Each part's original IDs. Joined, they are indexed by the IDs that the trainers use."""
    arrays = []
    for part in range(shards.num_parts):
        if shards.system == "distgnn":
            array = shards.vertex_data(part).get("orig_id")
        else:
            path = shards.layout.part(part).orig_nids
            array = read_tensors(path).get(shards.vertex_type) if path else None
        if array is None:
            raise InputError(
                f"the shards in {shards.layout.root} keep no original vertex IDs, so predictions cannot be "
                "matched to vertices. Write the shards with `sigma-gnn partition`, or ask for no predictions."
            )
        arrays.append(array)
    return arrays


def write(plan: Plan, inbox: Path, out: Path) -> None:
    """One row for each vertex, in the graph's order."""
    import pyarrow as pa

    from sigma_gnn.support.spreadsheets import id_type, write_csv

    layout = plan.shards.layout
    shares = [_load(inbox / predictions_file(trainer.rank)) for trainer in plan.placement.trainers]
    ids, classes, confidences = (np.concatenate(column) for column in zip(*shares, strict=True))
    stored = np.concatenate([array.read() for array in _stored_ids(plan.shards)])[ids]
    order = np.argsort(vertex_numbers(layout, stored), kind="stable")
    names = user_ids(layout, stored)
    if class_names := layout.own.get("class_names"):
        classes = np.array(class_names, dtype=object)[classes]
    schema = pa.schema({"id": id_type(names), "prediction": id_type(classes), "confidence": pa.float64()})
    confidences = confidences.astype(np.float64).round(4)

    def tables() -> Iterator[pa.Table]:
        for start in range(0, len(order), _ROWS_AT_A_TIME):
            rows = order[start : start + _ROWS_AT_A_TIME]
            yield pa.table([names[rows], classes[rows], confidences[rows]], schema=schema)

    write_csv(inbox / FILES[0], schema, tables, exact_copy=True)
    for name in FILES:
        (inbox / name).replace(out / name)


def _load(path: Path) -> tuple[np.ndarray, ...]:
    with np.load(path) as share:
        return share["ids"], share["classes"], share["confidences"]
