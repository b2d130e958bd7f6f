"""sigma-plus beside two-constraint METIS and NE on the reference graphs, checked against its targets.

python benchmarks/quality.py --data DIR --vertex-peers FILE --edge-peers FILE
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import Check, geometric_mean, load_reference_graph, print_checks, print_table, read_peers

import sigma_gnn
from sigma_gnn.cli import run_command

Case = tuple[str, int]
Figures = dict[Case, dict[str, float]]


class Study(NamedTuple):
    mode: str
    measure: str
    peer: str
    imbalance: float
    most_mean: float
    most_ratio: float


VERTICES = Study("vertex", "edge_cut", "metis-two-constraint", 0.03, 0.85, 1.05)
EDGES = Study("edge", "replication_factor", "ne", 0.10, 0.95, 1.10)


def _shuffled(graph: "sigma_gnn.Graph") -> "sigma_gnn.Graph":
    ids, (src, dst) = np.random.default_rng(1).permutation(graph.num_vertices), graph.edges()
    return sigma_gnn.Graph.from_edges(ids[src], ids[dst], graph.num_vertices)


def _measure(
    study: Study, graphs: dict[str, "sigma_gnn.Graph"], cases: list[Case], **options: Any
) -> Figures:
    partition = sigma_gnn.partition_vertices if study.mode == "vertex" else sigma_gnn.partition_edges
    limits = {"vertex_imbalance": study.imbalance, "edge_imbalance": study.imbalance}
    results = {(name, k): partition(graphs[name], k, **limits, **options) for name, k in cases}
    return {case: {**result.metrics, "seconds": result.seconds} for case, result in results.items()}


def _run_study(study: Study, peers_file: Path, args: argparse.Namespace) -> list[Check]:
    peers = {key[:2]: row for key, row in read_peers(peers_file).items() if key[2] == study.peer}
    if not peers:
        raise sigma_gnn.InputError(f"{peers_file} has no rows for {study.peer}. Give the {study.mode} peers.")
    cases = list(peers)
    graphs = {name: load_reference_graph(args.data, name) for name in dict(cases)}
    measure = partial(_measure, study, cases=cases, effort=args.effort, seed=args.seed)

    def ratios(figures: Figures, name: str = study.measure) -> list[float]:
        return [figures[case][name] / peers[case][name] for case in cases]

    ours = measure(graphs)
    columns = ("vertex_balance", "edge_balance", "seconds")
    rows = [
        [*case, ours[case][study.measure], peers[case][study.measure], ratio, *map(ours[case].get, columns)]
        for case, ratio in zip(cases, ratios(ours), strict=True)
    ]
    print_table(["graph", "k", study.measure, study.peer, "ratio", *columns], rows)
    mean, what = geometric_mean(ratios(ours)), f"{study.measure} over {study.peer}'s"
    checks = [
        Check.at_most(f"{what}, geometric mean", mean, study.most_mean),
        Check.at_most(f"{what}, worst case", max(ratios(ours)), study.most_ratio),
        *(
            Check.at_most(f"worst {name}", max(row[name] for row in ours.values()), 1 + study.imbalance)
            for name in columns[:2]
        ),
    ]
    if args.quick:
        return checks
    shuffled = geometric_mean(ratios(measure({name: _shuffled(graph) for name, graph in graphs.items()})))
    checks.append(Check.at_most("change of that mean with shuffled IDs", abs(shuffled / mean - 1), 0.03))
    if study.mode == "vertex":
        halo = measure(graphs, objective="halo")
        change = geometric_mean(halo[case]["halo_factor"] / ours[case]["halo_factor"] for case in cases)
        checks.append(Check("halo factor, objective halo over cut", change, "under 1", change < 1))
    return checks


def _run(args: argparse.Namespace) -> int:
    studies = [(VERTICES, args.vertex_peers), (EDGES, args.edge_peers)]
    if not (args.vertex_peers or args.edge_peers):
        raise sigma_gnn.InputError("There is nothing to compare with. Give --vertex-peers or --edge-peers.")
    warnings.simplefilter("always", sigma_gnn.BalanceWarning)
    met = True
    for study, peers_file in studies:
        if peers_file:
            checks = _run_study(study, peers_file, args)
            print_checks(checks)
            met &= all(check.met for check in checks)
    return 0 if met else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="a folder for each graph")
    parser.add_argument(
        "--vertex-peers", type=Path, metavar="FILE", help="CSV: graph, k, algorithm, measures"
    )
    parser.add_argument("--edge-peers", type=Path, metavar="FILE", help="the same for edge partitions")
    parser.add_argument("--effort", default="default")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="skip shuffled IDs and the halo objective")
    return run_command(partial(_run, parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
