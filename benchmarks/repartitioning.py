"""Repartitioning beside a fresh run, on the reference graphs as they grow and as parts are added.

python benchmarks/repartitioning.py --data DIR

An earlier state of a graph lacks some vertices, with their edges: random ones, or those with the highest IDs.
"""

import argparse
import statistics
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from common import REFERENCE_GRAPHS, Check, load_reference_graph, print_checks, print_table

import sigma_gnn

_GROWTH, _STEPS, _FRESH_RUNS = 1.02, 20, 3
#: The most that may move, and the most that the cut or the replication may be over a fresh run's.
_TARGETS = {"2% growth": (0.03, 1.03), "20 such steps": (None, 1.08), "4 to 6 parts": (0.40, 1.10)}
_MODES = {
    "vertex": (sigma_gnn.partition_vertices, "edge_cut"),
    "edge": (sigma_gnn.partition_edges, "replication_factor"),
}


def state_of(graph: "sigma_gnn.Graph", arrival: np.ndarray, steps_ago: int) -> "sigma_gnn.Graph":
    is_there = arrival < round(graph.num_vertices / _GROWTH**steps_ago)
    (src, dst), numbers = graph.edges(), np.cumsum(is_there) - 1
    kept = is_there[src] & is_there[dst]
    state = sigma_gnn.Graph.from_edges(numbers[src[kept]], numbers[dst[kept]], int(is_there.sum()))
    return replace(state, given_edges=None, original_ids=np.flatnonzero(is_there))


def cases(graph: "sigma_gnn.Graph", mode: str, args: argparse.Namespace) -> Iterator[tuple]:
    """For each target: the share that moved, the measure over a fresh run's, and if all balances held."""
    split, measure = _MODES[mode]
    graph, again = replace(graph, original_ids=None), partial(split, move_price=args.move_price)
    order = np.arange(graph.num_vertices)
    arrival = np.random.default_rng(0).permutation(order) if args.arrival == "random" else order
    fresh = {k: [split(graph, k, seed=seed) for seed in range(_FRESH_RUNS)] for k in {args.k, 4, 6}}

    def figures(name: str, results: list) -> tuple:
        usual = statistics.median(each.metrics[measure] for each in fresh[results[-1].num_parts])
        moved = statistics.fmean(each.metrics["moved_share"] for each in results)
        return name, moved, results[-1].metrics[measure] / usual, not any(each.warnings for each in results)

    for name, steps in zip(_TARGETS, (1, args.steps), strict=False):
        results = [split(state_of(graph, arrival, steps), args.k)]
        for ago in reversed(range(steps)):
            results.append(again(state_of(graph, arrival, ago), args.k, previous=results[-1]))
        if steps:
            yield figures(name, results[1:])
    yield figures("4 to 6 parts", [again(graph, 6, previous=fresh[4][0])])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("graphs", nargs="*", default=REFERENCE_GRAPHS, metavar="GRAPH")
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="a folder for each graph")
    parser.add_argument("--modes", nargs="+", choices=_MODES, default=list(_MODES))
    parser.add_argument("--arrival", choices=("random", "id"), default="random")
    parser.add_argument("--move-price", type=float)
    parser.add_argument("--steps", type=int, default=_STEPS)
    parser.add_argument("-k", type=int, default=4, help="the parts of a growing graph")
    args, checks = parser.parse_args(), []
    for mode in args.modes:
        found = {name: list(cases(load_reference_graph(args.data, name), mode, args)) for name in args.graphs}
        rows = [
            [name, *(f"{moved:.1%}, {over:.3f}" for _, moved, over, _ in own)] for name, own in found.items()
        ]
        print_table([f"{mode}: moved, over fresh", *(case[0] for case in found[args.graphs[0]])], rows)
        for column in zip(*found.values(), strict=True):
            (name, *_), moved, over, held = zip(*column, strict=True)
            most_moved, most_over = _TARGETS[name]
            checks += (
                [Check.at_most(f"{mode}, {name}, most moved", max(moved), most_moved)] if most_moved else []
            )
            checks += [Check.at_most(f"{mode}, {name}, worst over fresh", max(over), most_over)]
            checks += [Check.holds(f"{mode}, {name}, every balance", all(held))]
    print_checks(checks)
    return int(not all(check.met for check in checks))


if __name__ == "__main__":
    sys.exit(main())
