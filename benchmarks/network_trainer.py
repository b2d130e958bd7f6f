"""The trainers of network_epochs.py: the built-in one, which stays up and runs epochs on request.

Request N is the file N.json in the folder of the last argument. Each trainer prints its answer.
"""

import json
import sys
import time
from itertools import count
from pathlib import Path

import torch
from torch import distributed

from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.distdgl.trainer import DistDglTrainer, connect
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.job import Job
from sigma_gnn.training.launcher.inputs import open_shards, read_task
from sigma_gnn.training.worker.bootstrap import lasting_objects

CPU = torch.device("cpu")


def plain_job(part_config: Path) -> Job:
    shards = open_shards(part_config)
    return Job(
        config=TrainingConfig(),
        task=read_task(shards),
        graph_name=shards.layout.name,
        part_sizes=shards.part_sizes,
        part_files={},
        device="cpu",
        collective_timeout_seconds=3600,
    )


def await_request(path: Path) -> dict:
    while not path.exists():
        time.sleep(0.2)
    return json.loads(path.read_text())


def time_epochs(trainer: DistDglTrainer) -> dict[str, float]:
    """The mean of some epochs in a row. Nothing is prepared before the clock starts."""
    distributed.barrier()
    trainer.meter.restart("compute")
    for epoch in range(1, trainer.config.epochs + 1):
        trainer.train_epoch(epoch)
    return {key: total / trainer.config.epochs for key, total in trainer.meter.figures().items()}


def main(part_config: Path, requests: Path) -> None:
    job = plain_job(part_config)
    graph, trainers = connect(job, CPU), {}
    for number in count():
        request = await_request(requests / f"{number}.json")
        if not request:
            return
        config, began = TrainingConfig(**request["settings"]), time.perf_counter()
        if config not in trainers:
            with lasting_objects():
                trainers[config] = DistDglTrainer(
                    job.model_copy(update={"config": config}), CPU, Meter(CPU), graph
                )
        figures = time_epochs(trainers[config]) if request["train"] else {}
        print("ANSWER", json.dumps(figures | {"request_seconds": time.perf_counter() - began}))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
