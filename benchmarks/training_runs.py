"""Whole runs of `sigma-gnn train` on this machine, taken in turns.

python benchmarks/training_runs.py engines --work WORK GRAPH ...       memory and accuracy, beside DistDGL
python benchmarks/training_runs.py partitions --work WORK GRAPH ...    bytes and epochs, by partitioner

WORK keeps the shards, and may be that of network_epochs.py.
"""

import argparse
import math
import statistics
import subprocess
import tempfile
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

from common import Check, print_checks, print_table
from network_epochs import PLAIN, write_shards
from workbench import SIGMA_GNN, say

import sigma_gnn
from sigma_gnn.api.examining import estimate_epoch
from sigma_gnn.cli import run_command
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.launcher.inputs import open_shards, read_task

MODEL = {"hidden": 64, "learning_rate": 0.01, "eval_every": 0, "checkpoint_every": 0}
#: A run for accuracy takes whole epochs, until it has had so many steps.
_STEPS = 120
_SEEDS = (0, 1, 2)
_PARTITIONERS = {
    "random": ["--algorithm", "random"],
    "METIS": ["--algorithm", "metis"],
    "sigma-plus": [],
    "with fetches": ["--objective", "fetches"],
}


def train(shards: Path, **settings: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        summary = sigma_gnn.run_training(shards, Path(folder, "run"), config=MODEL | settings)
    say(f"{shards}, {settings}: {summary['mean_epoch_seconds']:.2f} s, {summary['test_accuracy']:.4f}")
    return summary


def compare_engines(graphs: Iterable[str], work: Path) -> list[Check]:
    rows, checks = [], []
    for folder in (write_shards(graph, work) for graph in graphs):
        seeds = read_task(open_shards(folder / "metis")).num_train_vertices
        epochs = math.ceil(_STEPS / math.ceil(seeds / (2 * TrainingConfig().batch_size)))
        sides = (folder / "metis", PLAIN), (folder / "sigma-plus", {})
        turns = [[train(shards, epochs=epochs, seed=seed, **own) for shards, own in sides] for seed in _SEEDS]
        by_side = list(zip(*turns, strict=True))
        memory = [statistics.median(run["total_peak_rss_bytes"] for run in runs) / 1e9 for runs in by_side]
        accuracy = [statistics.fmean(run["test_accuracy"] for run in runs) for runs in by_side]
        rows.append(
            [folder.name, epochs, *(f"{size:.2f} GB" for size in memory), memory[1] / memory[0], *accuracy]
        )
        checks += [
            Check.at_most(f"{folder.name}: RSS over DistDGL's", memory[1] / memory[0], 0.7),
            Check.at_most(f"{folder.name}: difference in accuracy", abs(accuracy[1] - accuracy[0]), 0.01),
        ]
    columns = ["DistDGL's RSS", "native RSS", "ratio", "DistDGL's accuracy", "native accuracy"]
    print_table(["graph", "epochs", *columns], rows)
    return checks


def compare_partitions(graphs: Iterable[str], work: Path, epochs: int) -> list[Check]:
    rows, checks = [], []
    for graph, k in product(graphs, (2, 4, 8)):
        sizes, cells = {}, []
        for name, flags in _PARTITIONERS.items():
            with tempfile.TemporaryDirectory(dir=work) as folder:
                source = ["--graph" if Path(graph).exists() else "--dataset", graph]
                command = ["partition", *source, "--system", "distdgl", "-k", str(k), *flags, "--quiet"]
                subprocess.run([*SIGMA_GNN, *command, "--out", folder], check=True, stdout=subprocess.DEVNULL)
                sizes[name] = estimate_epoch(folder, MODEL)["bytes_sent"]
                cells.append(f"{sizes[name] / 1e6:.1f} MB")
                if epochs and name != "with fetches":
                    cells[-1] += f", {train(Path(folder), epochs=epochs)['mean_epoch_seconds']:.2f} s"
        rows.append([Path(graph).name, k, *cells, share := sizes["sigma-plus"] / sizes["random"]])
        if k == 8:
            checks.append(Check.at_most(f"{Path(graph).name}: bytes over random's at k=8", share, 1 / 3))
    print_table(["graph", "k", *_PARTITIONERS, "sigma-plus over random"], rows)
    return checks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["engines", "partitions"])
    parser.add_argument("graphs", nargs="+", help="each a file or folder, or the name of a data set")
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument(
        "--epochs", type=int, default=3, help="for partitions; 0 only counts bytes (default: 3)"
    )
    arguments = parser.parse_args()
    (work := arguments.work.resolve()).mkdir(parents=True, exist_ok=True)
    if arguments.what == "engines":
        print_checks(compare_engines(arguments.graphs, work))
    else:
        print_checks(compare_partitions(arguments.graphs, work, arguments.epochs))


if __name__ == "__main__":
    raise SystemExit(run_command(main))
