"""The time of the assignment alone, in vertex mode, beside DGL's two-constraint METIS on real graphs."""

import argparse
import statistics
import sys
import warnings
from functools import partial
from pathlib import Path

from common import REFERENCE_GRAPHS, Check, geometric_mean, load_reference_graph, print_checks, print_table

import sigma_gnn
from sigma_gnn.cli import run_command

PEER = "metis-two-constraint"
#: The most that each may take of the peer's time.
TARGETS = {"sigma-plus": 0.5, "sigma": 0.2}
_PARTS = (4, 32)
_REPEATS = 3


def _seconds(graph: "sigma_gnn.Graph", k: int, algorithm: str) -> float:
    """The median, so that a first run's loading of kernels does not count."""
    partition = partial(sigma_gnn.partition_vertices, graph, k, algorithm, edge_imbalance=0.03)
    return statistics.median(partition().seconds for _ in range(_REPEATS))


def _run(data: Path) -> int:
    warnings.simplefilter("ignore", sigma_gnn.BalanceWarning)
    names, times = (PEER, *TARGETS), {}
    for graph in (load_reference_graph(data, name) for name in REFERENCE_GRAPHS):
        for k in _PARTS:
            times[graph.name, k] = {name: _seconds(graph, k, name) for name in names}
    rows = [
        [graph, *(round(1000 * times[graph, k][name]) for k in _PARTS for name in names)]
        for graph in REFERENCE_GRAPHS
    ]
    print("Milliseconds\n")
    print_table(["graph", *(f"k={k}: {name}" for k in _PARTS for name in names)], rows)
    ratios = {name: geometric_mean(row[name] / row[PEER] for row in times.values()) for name in TARGETS}
    checks = [Check.at_most(f"{name}'s time over METIS's", ratios[name], TARGETS[name]) for name in TARGETS]
    print_checks(checks)
    return 0 if all(check.met for check in checks) else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="a folder for each graph")
    return run_command(partial(_run, parser.parse_args().data))


if __name__ == "__main__":
    sys.exit(main())
