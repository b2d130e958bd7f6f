"""What the native engine will send in an epoch: all ranks' sampling and routing, in one process."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.metrics import balance
from sigma_gnn.support import progress
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.bags import Renumbering
from sigma_gnn.training.engine.parts import Part
from sigma_gnn.training.engine.routing import Routed, Router, requested_bags
from sigma_gnn.training.engine.sampling import JointBatches, salts_for, sample
from sigma_gnn.training.engine.shard import Shard, open_slots
from sigma_gnn.training.engine.sides import TRIAL_EPOCH, Work, choose_sides, fetch_of
from sigma_gnn.training.launcher.inputs import Shards
from sigma_gnn.training.problem import Problem
from sigma_gnn.training.survey.problem import read_problem

#: Of a longer epoch, so many steps stand for all but the last, which is smaller.
_MOST_STEPS = 32


def estimate_traffic(shards: Shards, config: TrainingConfig, trainers_per_part: int) -> dict[str, Any]:
    """The counts of a run's first epoch, in all and by part."""
    if (problem := read_problem(shards, config)).labels is None:
        raise InputError(
            "an epoch of links is not estimated. Train one with --epochs 1, and read its summary."
        )
    ranks = _Ranks(open_all_ranks(shards, trainers_per_part), config, problem)
    trial = ranks.layers(ranks.seeds(TRIAL_EPOCH)[0], TRIAL_EPOCH, 0)
    layers = choose_sides(problem.layers(config), [work for work, _ in trial], config.device == "cuda")

    seeds, counts = ranks.seeds(1), [Counter[str]() for _ in range(shards.num_parts)]
    last = len(seeds) - 1
    weights = {step: last / min(last, _MOST_STEPS) for step in range(min(last, _MOST_STEPS))} | {last: 1}
    with progress.phase("sampling trial batches", len(weights)) as phase:
        for step, weight in weights.items():
            for (layer, side), (_, by_rank) in zip(layers, ranks.layers(seeds[step], 1, step), strict=True):
                for rank, routed in enumerate(by_rank):
                    traffic = routed.traffic(ranks.routers[rank].is_far, layer.bytes_a_bag(side))
                    counts[rank // trainers_per_part].update({key: weight * n for key, n in traffic.items()})
            phase.advance()
    parts = [{key.removeprefix("remote_fetch_"): round(n) for key, n in own.items()} for own in counts]
    return {
        **config.model_dump(mode="json", include={"batch_size", "fanouts"}),
        "fetch": fetch_of(layers[0][1]),
        "sides": [side for _, side in layers],
        "trainers_per_machine": trainers_per_part,
        **{key: sum(part[key] for part in parts) for key in parts[0]},
        "remote_rows_balance": balance(np.array([part["remote_rows"] for part in parts])),
        "parts": parts,
    }


def open_all_ranks(shards: Shards, per_part: int) -> list[Shard]:
    sizes, groups = (shards.type_sizes, shards.edge_sizes), shards.trainer_groups()
    parts = [
        Part(number, shards.named_files(number), *sizes, per_part, groups)
        for number in range(shards.num_parts)
    ]
    owners, starts = np.concatenate([part.owners() for part in parts]), parts[0].starts
    return [
        open_slots(
            parts[rank // per_part], rank, lambda numbers, rows: owners[starts[numbers] + rows]
        ).with_edges()
        for rank in range(len(parts) * per_part)
    ]


class _Ranks:
    def __init__(self, shards: Sequence[Shard], config: TrainingConfig, problem: Problem) -> None:
        assert problem.labels is not None
        self._shards, self._config, self._wiring = shards, config, problem.wiring(config)
        self.routers = [Router(shard, len(shards), pushes=not self._wiring.attends) for shard in shards]
        self._renumberings = [Renumbering(shard.part.size) for shard in shards]
        seeds = [_training(shard, problem.labels.vertex_type) for shard in shards]
        all_keys, size = np.sort(np.concatenate([keys for _, keys in seeds])), config.batch_size * len(shards)
        self._batches = [JointBatches(*own, all_keys, size, config.seed) for own in seeds]

    def seeds(self, epoch: int) -> list[Sequence[np.ndarray]]:
        """By step and rank."""
        return list(zip(*(batches.shuffled(epoch) for batches in self._batches), strict=True))

    def layers(self, seeds: Sequence[np.ndarray], epoch: int, step: int) -> list[tuple[Work, list[Routed]]]:
        """The input layer first."""
        config, layers = self._config, []
        salts = salts_for(config.seed, epoch, step, config.layers)
        for fanout, salt in zip(reversed(config.fanouts), reversed(salts), strict=True):
            routed = list(self._route(seeds, fanout, salt))
            asked = zip(*map(_by_owner, routed), strict=True)
            members = [
                np.concatenate([own.local.members, *rows]) for own, rows in zip(routed, asked, strict=True)
            ]
            sources = [
                own.apply(*pair) for own, *pair in zip(self._renumberings, seeds, members, strict=True)
            ]
            bags = sum(int(own.requests.counts[:, 1].sum()) for own in routed)
            counts = [sum(map(len, each)) for each in (sources, members, seeds)]
            layers.append((Work._make([*counts, bags]), routed))
            seeds = sources
        return layers[::-1]

    def _route(self, seeds: Sequence[np.ndarray], fanout: int, salt: np.uint64) -> Iterator[Routed]:
        for shard, router, targets in zip(self._shards, self.routers, seeds, strict=True):
            loops = targets if self._wiring.loops else targets[:0]
            yield router.route(sample(shard.edges, shard.part.keys, targets, fanout, salt), loops)


def _training(shard: Shard, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the keys."""
    owned = shard.part.owned(shard.rows)
    positions = owned.spans[kind].start + np.flatnonzero(owned.read("train_mask", kind))  # type: ignore[arg-type]
    return owned.rows[positions], owned.keys[positions]


def _by_owner(routed: Routed) -> list[np.ndarray]:
    members, counts = routed.requests
    return np.split(requested_bags(members).members, counts[:-1, 0].cumsum())
