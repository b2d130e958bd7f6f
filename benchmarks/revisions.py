"""The whole command beside that of another checkout, beside itself on one thread, and with --previous.

python benchmarks/revisions.py --other CHECKOUT --data DIR [PART ...]

Each run is a process of its own. The sides take turns, and each figure is a median.
"""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import REFERENCE_GRAPHS, Check, print_checks
from processes import measure
from workbench import Run, Workbench, from_checkout, say

HERE = Path(__file__).parents[1]
_MEASURES = {"distdgl": "edge_cut", "distgnn": "replication_factor", "assignment": "edge_cut"}
#: The shape, the system, the parts, and how many times as fast it is to be.
_SHARDS = [("reddit", "distdgl", 2, 1.3), ("reddit", "distgnn", 4, 1.4), ("products", "distgnn", 32, 2)]


def _gain(what: str, slow: Run, fast: Run, least: float) -> Check:
    for run in (slow, fast):
        phases = {name: round(seconds, 1) for name, seconds in run.figures["phase_seconds"].items()}
        print(f"{what}: {run.cost.seconds:.1f} s, {run.bytes_written / 1e9:.2f} GB, {phases}", flush=True)
    return Check.at_least(f"{what}, times as fast", slow.cost.seconds / fast.cost.seconds, least)


def shards(bench: Workbench, args: argparse.Namespace) -> Iterator[Check]:
    for shape, system, k, least in (case for case in _SHARDS if case[1] in args.systems):
        other, ours = bench.in_turns(bench.graph(shape, 1), system, k, [args.other], [HERE])
        yield _gain(what := f"{shape}, {system}, k={k}", other, ours, least)
        measured = ours.figures[_MEASURES[system]] / other.figures[_MEASURES[system]]
        yield Check.at_most(f"{what}, {_MEASURES[system]} over the other's", measured, 1.01)


def threads(bench: Workbench, args: argparse.Namespace) -> Iterator[Check]:
    sides = [[HERE, "--threads", count] for count in (1, 2)]
    yield _gain(
        "a second thread", *bench.in_turns(bench.graph("products", 0.82), "assignment", 16, *sides), 1.5
    )


def previous(bench: Workbench, args: argparse.Namespace) -> Iterator[Check]:
    """The earlier output is of the same graph. A grown one's time hardly differs."""
    graph = bench.graph("products", 1)
    for system in args.systems:
        flags = "--graph", graph.folder, "--system", system, "-k", 4, "--seed", 1, "--out", "earlier"
        measure([*from_checkout(HERE), "partition", *flags], bench.folder)
        runs = bench.in_turns(graph, system, 4, [HERE], [HERE, "--previous", "earlier"])
        yield _gain(f"--previous, {system}", *runs, 1)


def _seconds(
    bench: Workbench, args: argparse.Namespace, graph: str, *flags: object, cold: bool = False
) -> list[float]:
    """The other checkout's and ours."""

    def run(checkout: Path) -> float:
        say(f"{checkout}, {graph}, {flags}")
        with tempfile.TemporaryDirectory(dir=bench.folder) as folder:
            variables = {"SIGMA_GNN_CACHE": folder} | ({"NUMBA_CACHE_DIR": folder} if cold else {})
            command = [*from_checkout(checkout), "partition", "--graph", args.data.resolve() / graph, *flags]
            return measure(command, Path(folder), variables).seconds

    turns = [[run(checkout) for checkout in (args.other, HERE)] for _ in range(args.repeats + (not cold))]
    return list(map(statistics.median, zip(*turns[-args.repeats :], strict=True)))


def small(bench: Workbench, args: argparse.Namespace) -> Iterator[Check]:
    for graph in REFERENCE_GRAPHS:
        for k in (2, 32):
            other, ours = _seconds(bench, args, graph, "--system", "distdgl", "-k", k)
            yield Check.at_most(f"{graph}, k={k}, seconds more than {other:.2f}", ours - other, 0.5)


def first(bench: Workbench, args: argparse.Namespace) -> Iterator[Check]:
    for system in args.systems:
        other, ours = _seconds(bench, args, "planetoid-cora", "--system", system, cold=True)
        yield Check.at_most(f"the first run, {system}, over {other:.1f} s", ours / other, 0.6)


def main() -> int:
    parts = {part.__name__: part for part in (shards, threads, previous, small, first)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART", help=", ".join(parts))
    parser.add_argument("--other", type=Path, required=True, metavar="CHECKOUT")
    parser.add_argument(
        "--data", type=Path, required=True, metavar="DIR", help="a folder for each real graph"
    )
    parser.add_argument("--graphs", type=Path, metavar="DIR", help="keeps the generated graphs")
    parser.add_argument(
        "--systems", nargs="+", choices=("distdgl", "distgnn"), default=["distdgl", "distgnn"]
    )
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Workbench(Path(folder), (args.graphs or Path(folder)).resolve(), [], args.repeats)
        print_checks(checks := [check for name in args.parts for check in parts[name](bench, args)])
    return int(not all(check.met for check in checks))


if __name__ == "__main__":
    sys.exit(main())
