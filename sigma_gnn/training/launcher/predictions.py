"""Joining the trainers' predictions into one table, under the user's own vertex IDs."""

import csv
from pathlib import Path

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.errors import InputError
from sigma_gnn.shards.original_ids import read_original_ids, user_ids, vertex_numbers
from sigma_gnn.support.files import atomic_file
from sigma_gnn.training.job import predictions_file
from sigma_gnn.training.launcher.inputs import Shards
from sigma_gnn.training.launcher.plan import Plan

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


def write(plan: Plan, inbox: Path, target: Path) -> None:
    """One row for each vertex, in the graph's order."""
    layout = plan.shards.layout
    shares = [_load(inbox / predictions_file(trainer.rank)) for trainer in plan.placement.trainers]
    ids, classes, confidences = (np.concatenate(column) for column in zip(*shares, strict=True))
    stored = np.concatenate([array.read() for array in _stored_ids(plan.shards)])[ids]
    order = np.argsort(vertex_numbers(layout, stored), kind="stable")
    names = user_ids(layout, stored)
    if class_names := layout.own.get("class_names"):
        classes = np.array(class_names, dtype=object)[classes]
    with atomic_file(target) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(("id", "prediction", "confidence"))
        for start in range(0, len(order), _ROWS_AT_A_TIME):
            rows = order[start : start + _ROWS_AT_A_TIME]
            shown = (f"{confidence:.4f}" for confidence in confidences[rows].tolist())
            table.writerows(zip(names[rows].tolist(), classes[rows].tolist(), shown, strict=True))


def _load(path: Path) -> tuple[np.ndarray, ...]:
    with np.load(path) as share:
        return share["ids"], share["classes"], share["confidences"]
