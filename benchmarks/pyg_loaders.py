"""Our PyG loader beside PyG's own, which needs pyg-lib, and beside plain DistDGL's, which needs root.

python benchmarks/pyg_loaders.py batches GRAPH ...
python benchmarks/pyg_loaders.py epochs --work WORK GRAPH ...
"""

import argparse
import statistics
import sys
import time
from itertools import islice
from pathlib import Path

import numpy as np
from common import Check, print_checks, print_table
from network_epochs import SLOW, live_runs, write_shards

import sigma_gnn

_LEAST_GAIN, _TURNS, _BATCHES_A_TURN, _HIDDEN = 1.5, 3, 30, 64


def batches(name: str) -> list[Check]:
    """Each loader with and without worker processes. Each side's better way counts."""
    import torch
    from torch_geometric import data, loader

    from sigma_gnn import pyg

    graph = sigma_gnn.load_graph(name) if Path(name).exists() else sigma_gnn.load_dataset(name)
    x, y, seeds = (
        torch.tensor(np.asarray(graph.vertex_data[key])) for key in ("feat", "label", "train_mask")
    )
    one_way = torch.tensor(np.array(graph.edges()[:2])).long()
    whole = data.Data(x, torch.cat([one_way, one_way.flip(0)], dim=1), y=y)
    options = {"input_nodes": seeds.bool(), "batch_size": 1024, "shuffle": True}
    loaders = {
        (side, workers): home.NeighborLoader(
            whole, [25, 25], num_workers=workers, persistent_workers=workers > 0, **options
        )
        for side, home in (("PyG", loader), ("ours", pyg))
        for workers in (0, 2)
    }
    rates: dict[tuple[str, int], list[float]] = {key: [] for key in loaders}
    for _ in range(1 + _TURNS):
        for key, own in loaders.items():
            time.sleep(0.5)  # for the batches that workers are still making
            began, count = time.perf_counter(), sum(1 for _ in islice(own, _BATCHES_A_TURN))
            rates[key].append(count / (time.perf_counter() - began))
    medians = {key: statistics.median(own[1:]) for key, own in rates.items()}
    print_table(
        [Path(name).name, "num_workers", "batches a second"], [(*key, rate) for key, rate in medians.items()]
    )
    theirs, ours = (max(medians[side, workers] for workers in (0, 2)) for side in ("PyG", "ours"))
    return [Check.at_least(f"{Path(name).name}, times as many batches", ours / theirs, _LEAST_GAIN)]


def epochs(name: str, work: Path) -> list[Check]:
    with live_runs(write_shards(name, work), SLOW, for_pyg=True) as runs:
        sides = [(runs[0], "train"), (runs[1], "train"), (runs[1], "model alone")]
        settings = {"hidden": _HIDDEN, "epochs": 1}
        turns = [[run.ask(settings, mode)["seconds"] for run, mode in sides] for _ in range(_TURNS)]
    theirs, ours, alone = map(statistics.median, zip(*turns, strict=True))
    print(
        f"{Path(name).name}: {theirs:.2f} s an epoch on DistDGL's loader, {ours:.2f} s on ours, "
        f"and {alone:.2f} s on batches made beforehand",
        flush=True,
    )
    return [Check.at_least(f"{Path(name).name}, times shorter", theirs / ours, _LEAST_GAIN)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("batches", "epochs"))
    parser.add_argument("graphs", nargs="+", metavar="GRAPH", help="a file, a folder or a data set")
    parser.add_argument("--work", type=Path, default=Path("partitions"), help="keeps the shards")
    arguments, checks = parser.parse_intermixed_args(), []
    for name in arguments.graphs:
        checks += batches(name) if arguments.part == "batches" else epochs(name, arguments.work.resolve())
    print_checks(checks)
    return int(not all(check.met for check in checks))


if __name__ == "__main__":
    sys.exit(main())
