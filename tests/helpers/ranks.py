"""Many short runs in one set of real ranks, which spares each its start-up. As a script, it is a rank."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch
from torch import distributed

from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.job import Job
from sigma_gnn.training.launcher.inputs import open_shards
from sigma_gnn.training.survey.problem import read_problem


def job_for(folder, settings):
    shards, config = open_shards(Path(folder)), TrainingConfig(**settings)
    files = {part: shards.named_files(part) for part in range(shards.num_parts)}
    return Job(
        config=config,
        problem=read_problem(shards, config),
        graph_name=shards.layout.name,
        type_sizes=shards.type_sizes,
        edge_sizes=shards.edge_sizes,
        trainer_groups=shards.trainer_groups(),
        part_files={part: {key: str(path) for key, path in own.items()} for part, own in files.items()},
        device="cpu",
        collective_timeout_seconds=240,
    )


def train_in_ranks(folder, size, cases, on_stand_in=False):
    """`cases` has shards and settings by name. Rows come back in the order of their keys."""
    folder.mkdir(exist_ok=True)
    (folder / "cases.json").write_text(json.dumps(cases, default=str))
    env = {**os.environ, "OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1", "GLOO_SOCKET_IFNAME": "lo"}
    commands = (
        [sys.executable, __file__, folder, str(rank), str(size), str(on_stand_in)] for rank in range(size)
    )
    ranks = [subprocess.Popen(command, env=env) for command in commands]
    try:
        assert [rank.wait(400) for rank in ranks] == [0] * size
    finally:
        for rank in ranks:
            rank.kill()
    shares = [torch.load(folder / f"{rank}.pt", weights_only=False) for rank in range(size)]
    return {name: _joined([share[name] for share in shares]) for name in cases}


def _joined(shares):
    def by_key(pairs):
        keys, rows = zip(*pairs, strict=True)
        return torch.cat(rows)[np.argsort(np.concatenate(keys))]

    sums = np.sum([share["losses"] for share in shares], axis=0)
    return shares[0] | {
        "losses": (sums[:, 0] / sums[:, 1]).tolist(),
        "outputs": by_key(share["outputs"] for share in shares),
        "learned": {
            kind: by_key(share["learned"][kind] for share in shares) for kind in shares[0]["learned"]
        },
    }


def _train(folder, settings, device):
    from sigma_gnn.training.engine.meters import Meter
    from sigma_gnn.training.worker.distgnn import DistGnnTrainer
    from sigma_gnn.training.worker.native import NativeTrainer

    kind = NativeTrainer if open_shards(Path(folder)).system == "distdgl" else DistGnnTrainer
    trainer = kind(job := job_for(folder, settings), device, Meter(device))
    losses, owned = [trainer.train_epoch(epoch + 1) for epoch in range(job.config.epochs)], trainer.owned
    with torch.no_grad():
        outputs = trainer.infer().outputs
        figures = trainer.task.evaluate(outputs)
    splits = ("train", "val", "test") if job.problem.kind == "link" else ()
    return {
        "problem": job.problem,
        "losses": losses,
        "figures": figures,
        "outputs": (owned.keys, outputs.cpu()),
        "learned": {
            name: (owned.keys[owned.spans[name]], own.values.cpu()) for name, own in trainer.learned.items()
        },
        "weights": {name: values.cpu() for name, values in trainer.model.state_dict().items()},
        # After one step without weight decay, Adam's first moment is a tenth of the gradient.
        "gradients": {
            name: 10 * own["exp_avg"].cpu() for name, own in trainer.optimizer.state_dict().items()
        },
        "links": {split: np.stack(trainer.task.held_out(split), axis=1) for split in splits},
    }


def main(folder, rank, size, on_stand_in):
    from sigma_gnn.training.engine import whole
    from sigma_gnn.training.worker.process_group import wake_without_preempting

    wake_without_preempting()
    distributed.init_process_group("gloo", f"file://{folder}/store", rank=int(rank), world_size=int(size))
    whole._EDGES_A_PIECE, device = 500, torch.device("cpu")
    if on_stand_in == "True":
        import stand_in_device
        import torch._dynamo as _  # noqa: F401 (it inspects the functions that the stand-in replaces)

        device = stand_in_device.install()
    cases = json.loads(Path(folder, "cases.json").read_text())
    results = {name: _train(*case, device) for name, case in cases.items()}
    torch.save(results, Path(folder, f"{rank}.pt"))
    distributed.barrier(group=distributed.new_group(backend="gloo"))
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
