"""Run by test_fetching_runs.py in every trainer: each way to fetch, on the same batches as the plain one."""

import json
import sys
from itertools import product
from pathlib import Path

import torch

sys.path.insert(0, str(Path(__file__).parents[2]))
from helpers.ranks import job_for
from torch import distributed

from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.distdgl.ranking import SamplingPlan
from sigma_gnn.training.distdgl.trainer import DistDglTrainer, connect
from sigma_gnn.training.engine import rows as engine_rows
from sigma_gnn.training.engine.meters import Meter

CPU = torch.device("cpu")
MODELS = (
    {"aggregator": "gcn", "hidden": 6, "fanouts": [3, 3]},
    {"aggregator": "mean", "hidden": 4, "layers": 3, "fanouts": [2, -1, 2]},
    {"aggregator": "mean", "layers": 1, "fanouts": [4]},
    {"aggregator": "gcn", "hidden": 32, "fanouts": [3, 3]},
)
WAYS = [
    {"fetch": fetch, "feature_cache": cache, "prefetch": prefetch}
    for fetch, cache, prefetch in product(("rows", "projected", "auto"), (0, 0.25), (0, 2))
]


def train(job, graph, settings, samples):
    """Two epochs of plain gradient descent. The first call for a model fills `samples`."""
    config = TrainingConfig(**settings, dropout=0, batch_size=18, epochs=2)
    trainer = DistDglTrainer(job.model_copy(update={"config": config}), CPU, Meter(CPU), graph)
    if not samples:
        samples.update({epoch: list(trainer.sampling.epoch(epoch)) for epoch in (1, 2)})
    trainer.sampling.epoch = lambda epoch: iter(samples[epoch])
    gradients, projected = [], []

    def descend():
        gradients.append(torch.cat([weight.grad.flatten() for weight in trainer.model.parameters()]))
        for weight in trainer.model.parameters():
            weight.data -= 0.1 * weight.grad
            weight.grad = None

    def count_and_project(rows, *arguments):
        projected.append(len(rows))
        return project(rows, *arguments)

    trainer.optimizer.step, project = descend, engine_rows.Rows.project
    engine_rows.Rows.project = count_and_project
    trainer.meter.restart("compute")
    losses = [loss / max(1, count) for loss, count in map(trainer.train_epoch, (1, 2))]
    engine_rows.Rows.project = project
    figures = trainer.meter.figures() | trainer.choices | {"projected_rows": sum(projected)}
    return trainer, {"losses": losses, "gradients": torch.stack(gradients).tolist(), **figures}


def main(part_config, out):
    job = job_for(part_config, {})
    graph, results = connect(job, CPU), []
    engine_rows.NUMBERS_A_THREAD = 150  # several pieces, even of so few rows
    for model in MODELS:
        samples = {}
        runs = [train(job, graph, model | way, samples) for way in WAYS]
        steps = [sample.inputs.tolist() for epoch in samples.values() for sample in epoch]
        ways = [{"way": way, **figures} for way, (_, figures) in zip(WAYS, runs, strict=True)]
        results.append({"model": model, "inputs": steps, "ways": ways})

    trainer, _ = train(job, graph, {"fanouts": [12, 10], "feature_cache": 0.25}, {})
    seeds, slots = trainer.sampling.seeds, trainer._batches.features.slots(torch.arange(graph.num_nodes()))
    ranking = {
        "seeds": seeds.tolist(),
        "chances": SamplingPlan(graph, seeds, [12, 10], 18).input_chances()["_N"].tolist(),
        "cached": (slots >= 0).nonzero().flatten().tolist(),
    }
    (out / f"rank{distributed.get_rank()}.json").write_text(json.dumps({"models": results, **ranking}))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
