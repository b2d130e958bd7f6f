"""The trainers of network_epochs.py: the built-in ones, which stay up and run epochs on request.

Request N is the file N.json in the folder of the last argument. Each trainer prints its answer.
"""

import json
import sys
import time
from itertools import count
from pathlib import Path
from unittest.mock import patch

import torch
from common import await_request
from torch import distributed
from torch.utils._python_dispatch import TorchDispatchMode

from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.distdgl.trainer import DistDglTrainer, connect
from sigma_gnn.training.engine import narrow_products
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.job import Job
from sigma_gnn.training.launcher.inputs import open_shards
from sigma_gnn.training.survey.problem import read_problem
from sigma_gnn.training.worker.bootstrap import lasting_objects
from sigma_gnn.training.worker.native import NativeTrainer
from sigma_gnn.training.worker.process_group import wake_without_preempting
from sigma_gnn.training.worker.trainer import Trainer

CPU = torch.device("cpu")
_PRODUCTS = (torch.ops.aten.mm, torch.ops.aten.addmm, torch.ops.aten.addmm_)
_NARROW_PRODUCT = narrow_products._add


class ProductTimer(TorchDispatchMode):
    """Adds up this thread's CPU time inside dense matrix products: torch's, and our narrow ones."""

    seconds = 0.0

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):  # noqa: ANN001, ANN204
        began, result = time.thread_time(), operation(*arguments, **(keywords or {}))
        self.seconds += (time.thread_time() - began) * (operation.overloadpacket in _PRODUCTS)
        return result

    def narrow_product(self, *arguments: object) -> None:
        began = time.thread_time()
        _NARROW_PRODUCT(*arguments)
        self.seconds += time.thread_time() - began


def plain_job(part_config: Path) -> Job:
    shards = open_shards(part_config)
    files = {part: shards.named_files(part) for part in range(shards.num_parts)}
    return Job(
        config=TrainingConfig(),
        problem=read_problem(shards, TrainingConfig()),
        edge_sizes=shards.edge_sizes,
        trainer_groups=shards.trainer_groups(),
        graph_name=shards.layout.name,
        type_sizes=shards.type_sizes,
        part_files={part: {key: str(path) for key, path in own.items()} for part, own in files.items()},
        device="cpu",
        collective_timeout_seconds=3600,
    )


def time_epochs(trainer: Trainer) -> dict[str, float]:
    """The mean of some epochs in a row. Nothing is prepared before the clock starts."""
    distributed.barrier()
    trainer.meter.restart("compute")
    for epoch in range(1, trainer.config.epochs + 1):
        trainer.train_epoch(epoch)
    return {key: total / trainer.config.epochs for key, total in trainer.meter.figures().items()}


def main(part_config: Path, requests: Path, engine: str) -> None:
    if engine == "native":
        wake_without_preempting()
    job = plain_job(part_config)
    graph, trainers = connect(job, CPU), dict[TrainingConfig, Trainer]()
    for number in count():
        if not (request := await_request(requests / f"{number}.json")):
            return
        config = TrainingConfig(**request["settings"])
        if config not in trainers:
            with lasting_objects():
                own = job.model_copy(update={"config": config}), CPU, Meter(CPU)
                trainers[config] = NativeTrainer(*own) if engine == "native" else DistDglTrainer(*own, graph)
        if request["mode"] == "products":
            with ProductTimer() as timer, patch.object(narrow_products, "_add", timer.narrow_product):
                time_epochs(trainers[config])
            figures = {"seconds": timer.seconds / config.epochs}
        else:
            figures = time_epochs(trainers[config]) if request["mode"] == "train" else {}
        print("ANSWER", json.dumps(figures))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])
