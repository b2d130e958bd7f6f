"""The feature bytes that a DistDGL epoch will fetch.

Trial batches count the rows. The cache holds those of the highest inclusion probability, as in training.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigma_gnn.algorithms.sampling.chances import seed_chances
from sigma_gnn.algorithms.sampling.inclusion import inclusion_probabilities
from sigma_gnn.algorithms.sampling.trials import epoch_batches, trial_visits
from sigma_gnn.graph import Csr
from sigma_gnn.metrics import balance
from sigma_gnn.shards.distdgl.sampled_graph import incoming_edges
from sigma_gnn.support import progress
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.distdgl.budget import Fetch, Traffic, cache_bytes, cache_rows
from sigma_gnn.training.launcher.inputs import Shards
from sigma_gnn.training.launcher.plan import check_under_dgl
from sigma_gnn.training.survey.problem import read_problem

#: Shown beside the configured size.
_CACHE_SIZES = (0.0, 0.1, 0.25, 0.5, 1.0)


@dataclass(frozen=True)
class _PartCounts:
    """Of one epoch of a part's trainers."""

    rows: float
    #: By cache size: the remote inputs that are not cached, and those of them that are targets too.
    remote: dict[float | str, np.ndarray]


def estimate_traffic(shards: Shards, config: TrainingConfig, trainers_per_part: int) -> dict[str, Any]:
    """An epoch's rows and bytes: in all, by part, and by the size of the cache."""
    check_under_dgl(shards, problem := read_problem(shards, config), config)
    assert problem.table is not None
    row_bytes, all_rows = shards.vertex_data(0)[problem.table.key].row_bytes, sum(shards.part_sizes)
    sizes = sorted(
        dict.fromkeys([config.feature_cache, *_CACHE_SIZES]),
        key=lambda size: cache_rows(size, shards.part_sizes[0], all_rows, row_bytes),
    )
    csr, counts = incoming_edges(shards.layout), []
    with progress.phase("sampling trial batches", shards.num_parts) as phase:
        for part, seeds in enumerate(_seeds_by_part(shards, trainers_per_part, shards.trainer_groups())):
            first, own_rows = sum(shards.part_sizes[:part]), shards.part_sizes[part]
            capacities = {size: cache_rows(size, own_rows, all_rows, row_bytes) for size in sizes}
            counts.append(_count(csr, config, seeds, slice(first, first + own_rows), capacities))
            phase.advance()

    traffic = Traffic(row_bytes, problem.widths(config)[1], config.aggregator)
    totals = {size: np.sum([each.remote[size] for each in counts], axis=0) for size in sizes}
    fetch = traffic.cheaper(*totals[config.feature_cache]) if config.fetch == "auto" else config.fetch
    parts = [_part_figures(each, traffic, fetch, config.feature_cache) for each in counts]
    caches = [
        {
            "feature_cache": size,
            "memory_bytes": max(cache_bytes(size, own, all_rows, row_bytes) for own in shards.part_sizes),
            "remote_rows": round(totals[size][0]),
            "bytes_as_rows": round(traffic.bytes("rows", *totals[size])),
            "bytes_projected": round(traffic.bytes("projected", *totals[size])),
        }
        for size in sizes
    ]
    return {
        **config.model_dump(mode="json", include={"batch_size", "fanouts", "feature_cache"}),
        "fetch": fetch,
        "trainers_per_machine": trainers_per_part,
        **{key: sum(part[key] for part in parts) for key in parts[0]},
        "remote_rows_balance": balance(np.array([part["remote_rows"] for part in parts])),
        "parts": parts,
        "caches": caches,
    }


def _part_figures(counts: _PartCounts, traffic: Traffic, fetch: Fetch, cache: float | str) -> dict[str, int]:
    return {
        "rows": round(counts.rows),
        "remote_rows": round(counts.remote[0.0][0]),
        "plain_bytes": round(traffic.bytes("rows", *counts.remote[0.0])),
        "uncached_rows": round(counts.remote[cache][0]),
        "bytes": round(traffic.bytes(fetch, *counts.remote[cache])),
    }


def _seeds_by_part(shards: Shards, trainers: int, groups: int) -> list[list[np.ndarray]]:
    """Each trainer's training vertices, as DGL's even split deals them: some go to a neighbouring part."""

    def column(name: str) -> np.ndarray:
        return np.concatenate([shards.vertex_data(part)[name].read().ravel() for part in range(num_parts)])

    num_parts, rng = shards.num_parts, np.random.default_rng(0)
    trainer_ids = column("trainer_id") if groups and groups % (trainers * num_parts) == 0 else None
    by_part = []
    for share in np.array_split(np.flatnonzero(column("train_mask")), num_parts):
        order = rng.permutation(len(share))
        if trainer_ids is not None:
            order = np.argsort(trainer_ids[share], kind="stable")
        by_part.append(np.array_split(share[order], trainers))
    return by_part


def _count(
    csr: Csr,
    config: TrainingConfig,
    seeds_by_trainer: Sequence[np.ndarray],
    own: slice,
    capacities: dict[float | str, int],
) -> _PartCounts:
    n, rng = len(csr.offsets) - 1, np.random.default_rng([config.seed, own.start])
    visits, chances = np.zeros((2, n), np.float32), np.zeros(n, np.float32)
    for seeds in seeds_by_trainer:
        batches = list(epoch_batches(len(seeds), config.batch_size))
        visits += trial_visits(csr, seeds, batches, config.fanouts, rng)
        is_seed = np.zeros(n, bool)
        is_seed[seeds] = True
        chances += inclusion_probabilities(csr, seed_chances(is_seed, config.batch_size), config.fanouts)
    rows = float(visits[0].sum(dtype=np.float64))
    visits[:, own], chances[own] = 0, 0
    reachable = np.flatnonzero(chances)
    ranked = visits[:, reachable[np.argsort(-chances[reachable], kind="stable")]]
    return _PartCounts(rows, {size: ranked[:, held:].sum(1, np.float64) for size, held in capacities.items()})
