"""sigma-plus on generated graphs of many shapes, small and large, beside METIS and KaMinPar.

python benchmarks/shapes.py cuts [SHAPE ...]
python benchmarks/shapes.py stars

Both peers balance only the vertices. IDs are shuffled, so that no order gives the answer away.
"""

import argparse
import statistics
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

from common import Check, print_checks, print_table

import sigma_gnn

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers import shapes

#: In edges, on both sides of the switch to the steps for large graphs.
_SIZES = {"small": 200_000, "large": 2_400_000}
_PEERS, _TURNS = ("metis", "kaminpar"), 3


def cuts(names: list[str], args: argparse.Namespace) -> list[Check]:
    rows, checks = [], []
    for name, size in ((name, size) for name in names or shapes.SHAPES for size in args.sizes):
        graph = shapes.shaped(name, _SIZES[size])
        for k in args.parts:
            results = [sigma_gnn.partition_vertices(graph, k, each) for each in ("sigma-plus", *args.peers)]
            counts = [round(each.metrics["edge_cut"] * graph.num_edges) for each in results]
            cells = [
                f"{count:,} ({each.metrics['edge_balance']:.2f}), {each.seconds:.1f} s"
                for count, each in zip(counts, results, strict=True)
            ]
            rows.append([name, size, k, *cells])
            print(*rows[-1], file=sys.stderr, flush=True)
            case = f"{size} {name}, k={k}"
            if name in ("path", "ring"):
                checks.append(
                    Check.at_most(f"{case}, over the optimum", counts[0] / (k - (name == "path")), 2)
                )
            if name == "road" and "metis" in args.peers:
                checks.append(Check.at_most(f"{case}, over METIS", counts[0] / counts[1], 1.1))
    print_table(["cut (edge balance), time", "size", "k", "sigma-plus", *args.peers], rows, 2)
    return checks


def stars(_: list[str], args: argparse.Namespace) -> list[Check]:
    graphs = {name: shapes.shaped(name, _SIZES["large"]) for name in ("ring", "star", "stars")}
    splits: dict[str, Callable] = {"vertex": sigma_gnn.partition_vertices, "edge": sigma_gnn.partition_edges}
    rows, checks = [], []
    for mode, k in ((mode, k) for mode in splits for k in args.parts):
        turns = [[splits[mode](graph, k).seconds for graph in graphs.values()] for _ in range(args.turns)]
        ring, *others = map(statistics.median, zip(*turns, strict=True))
        rows.append([mode, k, *(f"{seconds:.2f} s" for seconds in (ring, *others))])
        print(*rows[-1], file=sys.stderr, flush=True)
        checks.append(Check.at_most(f"{mode}, k={k}, over the ring's time", max(others) / ring, 2))
    print_table(["mode", "k", *graphs], rows)
    return checks


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("cuts", "stars"))
    parser.add_argument("names", nargs="*", metavar="SHAPE", help=", ".join(shapes.SHAPES))
    parser.add_argument("--parts", nargs="+", type=int, default=[2, 32], metavar="K")
    parser.add_argument("--sizes", nargs="+", choices=_SIZES, default=list(_SIZES))
    parser.add_argument("--peers", nargs="*", choices=_PEERS, default=_PEERS)
    parser.add_argument("--turns", type=int, default=_TURNS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", sigma_gnn.BalanceWarning)
    print_checks(checks := (cuts if args.part == "cuts" else stars)(args.names, args))
    return int(not all(check.met for check in checks))


if __name__ == "__main__":
    sys.exit(main())
