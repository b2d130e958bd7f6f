"""sigma-plus beside Mt-KaHyPar, METIS and NE on the reference graphs, checked against its targets.

python benchmarks/quality.py --data DIR

The peers do not run. Their figures come from benchmarks/peers, or from the files that are given.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import (
    EDGE_PEERS,
    VERTEX_PEERS,
    Check,
    geometric_mean,
    load_reference_graph,
    print_checks,
    print_table,
    read_peers,
)

import sigma_gnn
from sigma_gnn.cli import run_command

Case = tuple[str, int]
Figures = dict[Case, dict[str, float]]


class Study(NamedTuple):
    mode: str
    measure: str
    imbalance: float
    #: For each peer, the most that our measure may be of its own: as a geometric mean, and in any case.
    targets: dict[str, tuple[float, float]]


VERTICES = Study(
    "vertex",
    "edge_cut",
    0.03,
    {"mt-kahypar-two-constraint": (0.915, 1.08), "metis-two-constraint": (0.85, 1.05)},
)
EDGES = Study("edge", "replication_factor", 0.10, {"ne": (0.925, 1.10)})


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


def _peer_figures(study: Study, peers_file: Path) -> dict[str, dict[Case, float]]:
    peers: dict[str, dict[Case, float]] = {}
    for (graph, k, peer), row in read_peers(peers_file).items():
        if peer in study.targets and study.measure in row:
            peers.setdefault(peer, {})[graph, k] = row[study.measure]
    if not peers:
        raise sigma_gnn.InputError(
            f"{peers_file} has no {study.measure} for {' or '.join(study.targets)}. "
            f"Give the {study.mode} peers."
        )
    return peers


def _run_study(study: Study, peers_file: Path, args: argparse.Namespace) -> list[Check]:
    peers = _peer_figures(study, peers_file)
    cases = list(dict.fromkeys(case for theirs in peers.values() for case in theirs))
    graphs = {name: load_reference_graph(args.data, name) for name in dict(cases)}
    measure = partial(_measure, study, cases=cases, effort=args.effort, seed=args.seed)
    _measure(study, graphs, cases[:1], effort="fast")  # Loads the kernels.
    ours = measure(graphs)
    ratios = {
        peer: {case: ours[case][study.measure] / value for case, value in theirs.items()}
        for peer, theirs in peers.items()
    }
    first = next(peer for peer in study.targets if peer in ratios)
    parts = sorted({k for _, k in cases})

    def cell(case: Case) -> str | None:
        return (
            f"{ours[case][study.measure]:#.4g} ({ratios[first][case]:.3f})" if case in ratios[first] else None
        )

    print(f"{study.measure}, with ours over {first}'s in brackets\n")
    rows = [[name, *(cell((name, k)) for k in parts)] for name in graphs]
    print_table(["graph", *(f"k={k}" for k in parts)], rows)
    print(f"The partitions took {sum(row['seconds'] for row in ours.values()):.1f} s in all.\n")

    checks = []
    for peer, over in ratios.items():
        (most_mean, most_ratio), what = study.targets[peer], f"{study.measure} over {peer}'s"
        checks.append(Check.at_most(f"{what}, geometric mean", geometric_mean(over.values()), most_mean))
        checks.append(Check.at_most(f"{what}, worst case", max(over.values()), most_ratio))
    for name in ("vertex_balance", "edge_balance"):
        worst = max(row[name] for row in ours.values())
        checks.append(Check.at_most(f"worst {name}", worst, 1 + study.imbalance))
    if args.quick:
        return checks

    def change(figures: Figures, name: str) -> float:
        return geometric_mean(figures[case][name] / ours[case][name] for case in cases)

    shuffled = change(measure({name: _shuffled(graph) for name, graph in graphs.items()}), study.measure)
    checks.append(Check.at_most("change of the mean with shuffled IDs", abs(shuffled - 1), 0.03))
    if study.mode == "vertex":
        halo = change(measure(graphs, objective="halo"), "halo_factor")
        checks.append(Check("halo factor, objective halo over cut", halo, "under 1", halo < 1))
    return checks


def _run(args: argparse.Namespace) -> int:
    studies = [(VERTICES, args.vertex_peers), (EDGES, args.edge_peers)]
    if not (args.vertex_peers or args.edge_peers):
        studies = [(VERTICES, VERTEX_PEERS), (EDGES, EDGE_PEERS)]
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
