"""Our reimplementations beside their authors' programs, and `sigma` beside its paper's figures.

python benchmarks/baselines.py DATA [PEERS.csv]
"""

import argparse
import sys
import warnings
from collections import defaultdict
from functools import cache, partial
from pathlib import Path

from common import EDGE_PEERS, geometric_mean, load_reference_graph, print_table, read_peers, verdict

import sigma_gnn
from sigma_gnn.cli import run_command

#: Our name for each of the authors' programs in the peers' file.
REIMPLEMENTED = {"hdrf": "hdrf", "2ps-hdrf": "2ps", "ne": "ne", "hep": "hep", "fsm": "fsm"}
TOLERANCE = 0.10

PAPER_PARTS = 32
#: Graph, measure, the paper's figure, and the most that counts as reproducing it.
PAPER_FIGURES = (
    ("amazon-computers", "replication_factor", 2.80, 3.1),
    ("amazon-computers", "edge_cut", 0.704, 0.74),
    ("flickr", "edge_cut", 0.642, 0.675),
)

_load = cache(load_reference_graph)


def _compare_with_authors(data: Path, peers_file: Path, seed: int) -> bool:
    cases: dict[tuple[str, int], dict[str, str]] = defaultdict(dict)
    ratios: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for (name, k, program), theirs in read_peers(peers_file).items():
        if program in REIMPLEMENTED and {"replication_factor", "vertex_balance"} <= theirs.keys():
            algorithm = REIMPLEMENTED[program]
            ours = sigma_gnn.partition_edges(_load(data, name), k, algorithm, seed=seed).metrics
            replication, balance = ours["replication_factor"], ours["vertex_balance"]
            cases[name, k][algorithm] = f"{replication:.3f} ({theirs['replication_factor']:.3f})"
            ratios[algorithm].append(
                (replication / theirs["replication_factor"], balance / theirs["vertex_balance"])
            )
    if not ratios:
        raise sigma_gnn.InputError(
            f"{peers_file} has no replication_factor and vertex_balance for any of "
            f"{', '.join(REIMPLEMENTED)}. Give the figures of the edge partitioners."
        )

    names = [name for name in REIMPLEMENTED.values() if name in ratios]
    print("Replication factor: ours (the authors' program)\n")
    print_table(["graph", "k", *names], [[*case, *map(row.get, names)] for case, row in cases.items()])

    rows, all_met = [], True
    for name in names:
        replication, balance = zip(*ratios[name], strict=True)
        mean = geometric_mean(replication)
        all_met &= (met := abs(mean - 1) <= TOLERANCE)
        spread = f"{min(replication):.2f} to {max(replication):.2f}"
        rows.append([name, len(replication), mean, spread, geometric_mean(balance), verdict(met)])
    print("Ours over the authors' program, geometric means\n")
    print_table(["algorithm", "cases", "replication", "range", "vertex balance", "within 10%"], rows)
    return all_met


def _compare_with_paper(data: Path) -> bool:
    rows, all_met = [], True
    for name, measure, paper, most in PAPER_FIGURES:
        mode = "vertex" if measure == "edge_cut" else "edge"
        partition = sigma_gnn.partition_vertices if mode == "vertex" else sigma_gnn.partition_edges
        ours = partition(_load(data, name), PAPER_PARTS, "sigma").metrics
        all_met &= (met := ours[measure] <= most)
        balances = ours["vertex_balance"], ours["edge_balance"]
        rows.append([name, measure.replace("_", " "), ours[measure], paper, *balances, most, verdict(met)])
    print(f"sigma at k={PAPER_PARTS}\n")
    header = ["graph", "measure", "ours", "paper", "vertex balance", "edge balance", "target", ""]
    print_table(header, rows, text_columns=2)
    return all_met


def _run(args: argparse.Namespace) -> int:
    # The tables show the balance, which the paper's fallback does not always hold.
    warnings.simplefilter("ignore", sigma_gnn.BalanceWarning)
    met = _compare_with_authors(args.data, args.peers, args.seed), _compare_with_paper(args.data)
    return 0 if all(met) else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path, help="a folder with a folder for each graph")
    parser.add_argument(
        "peers",
        type=Path,
        nargs="?",
        default=EDGE_PEERS,
        help="a CSV file: graph, k, algorithm, replication_factor, vertex_balance",
    )
    parser.add_argument("--seed", type=int, default=0, help="(default: 0)")
    return run_command(partial(_run, parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
