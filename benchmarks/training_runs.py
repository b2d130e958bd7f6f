"""Whole runs of `sigma-gnn train` on this machine, taken in turns.

python benchmarks/training_runs.py memory --work WORK GRAPH ...        peak RSS, beside plain DistDGL
python benchmarks/training_runs.py accuracy --work WORK GRAPH ...      the same for three seeds' accuracy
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

from common import Check, print_checks, print_table, training_vertices
from network_epochs import PLAIN, write_shards
from workbench import SIGMA_GNN, say

import sigma_gnn
from sigma_gnn.api.examining import estimate_epoch
from sigma_gnn.cli import run_command
from sigma_gnn.training.config import TrainingConfig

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
    figures = {key: summary[key] for key in ("mean_epoch_seconds", "total_peak_rss_bytes", "test_accuracy")}
    say(f"{shards}, {settings}: {figures}")
    return summary


def train_both(folder: Path, **settings: Any) -> list[dict[str, Any]]:
    """Plain DistDGL's summary, and the native engine's."""
    return [train(folder / "metis", **settings, **PLAIN), train(folder / "sigma-plus", **settings)]


def compare_memory(graphs: Iterable[str], work: Path) -> list[Check]:
    rows = []
    for folder, hidden in product([write_shards(graph, work) for graph in graphs], (16, 256)):
        plain, native = (run["total_peak_rss_bytes"] for run in train_both(folder, hidden=hidden, epochs=1))
        rows.append([folder.name, hidden, f"{plain / 1e9:.2f} GB", f"{native / 1e9:.2f} GB", native / plain])
    print_table(["graph", "hidden", "plain DistDGL", "native", "ratio"], rows)
    return [Check.at_most("the largest ratio", max(row[-1] for row in rows), 0.7)]


def compare_accuracy(graphs: Iterable[str], work: Path, epochs: int | None) -> list[Check]:
    rows = []
    for folder in (write_shards(graph, work) for graph in graphs):
        seeds = training_vertices(folder / "metis")
        own = epochs or math.ceil(_STEPS / math.ceil(seeds / (2 * TrainingConfig().batch_size)))
        by_side = zip(*(train_both(folder, epochs=own, seed=seed) for seed in _SEEDS), strict=True)
        rows.append(
            [folder.name, own, *(statistics.fmean(run["test_accuracy"] for run in runs) for runs in by_side)]
        )
    print_table(["graph", "epochs", "plain DistDGL", "native"], rows)
    return [Check.at_most("the largest difference", max(abs(row[2] - row[3]) for row in rows), 0.01)]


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
                if name != "with fetches":
                    cells[-1] += f", {train(Path(folder), epochs=epochs)['mean_epoch_seconds']:.2f} s"
        rows.append([Path(graph).name, k, *cells, share := sizes["sigma-plus"] / sizes["random"]])
        if k == 8:
            checks.append(Check.at_most(f"{Path(graph).name}: bytes over random's at k=8", share, 1 / 3))
    print_table(["graph", "k", *_PARTITIONERS, "sigma-plus over random"], rows)
    return checks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["memory", "accuracy", "partitions"])
    parser.add_argument("graphs", nargs="+", help="each a file or folder, or the name of a data set")
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--epochs", type=int, help=f"default: {_STEPS} steps' worth, or for partitions 2")
    arguments = parser.parse_args()
    (work := arguments.work.resolve()).mkdir(parents=True, exist_ok=True)
    if arguments.what == "memory":
        print_checks(compare_memory(arguments.graphs, work))
    elif arguments.what == "accuracy":
        print_checks(compare_accuracy(arguments.graphs, work, arguments.epochs))
    else:
        print_checks(compare_partitions(arguments.graphs, work, arguments.epochs or 2))


if __name__ == "__main__":
    raise SystemExit(run_command(main))
