"""From files to shards: our time and memory beside DGL's, on generated graphs, each run in its own process.

    python benchmarks/pipeline.py --data DIR                      # everything: 24 GB of memory, 40 of disk
    python benchmarks/pipeline.py distdgl --scale 0.05            # a trial

parts:
  distdgl  the default command at k=2 and DGL's partition_graph, on the Reddit-shaped graph
  distgnn  the default command at k=4 and DGL's Libra, on the largest such graph that Libra can hold
  direct   the default command at k=2, with and without writing past the page cache
  startup  --help, a warm run on Cora, and the first run from a read-only install
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from statistics import median

from common import Check, print_checks, print_table
from processes import KilledError, kernel_figures
from startup import startup_checks
from workbench import Run, Workbench, say

from sigma_gnn.cli import run_command
from sigma_gnn.dgl_support.importing import require_package
from sigma_gnn.errors import InputError, SigmaError, suggestion

# Memory alone limits Libra. It holds the graph as COO, CSR and CSC, a weight and a block for each edge,
# and the edges of every part; and the features twice. Both figures are fitted to runs of DGL 2.1.0.
_LIBRA_BASE_BYTES = 0.5e9
_LIBRA_BYTES_PER_SCALE = 10e9


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:.2f} GB"


def _cost_cells(run: Run) -> list[str]:
    cost = run.cost
    sizes = cost.peak_rss_bytes, cost.peak_anonymous_bytes, run.bytes_written
    return [f"{cost.seconds:.1f} s", *map(_gigabytes, sizes)]


def _print_runs(title: str, runs: list[tuple[str, Run]], quality: str) -> None:
    measures = (quality, "vertex_balance", "edge_balance")
    header = ["", "wall time", "peak RSS", "anonymous", "written", *measures]
    rows = [[name, *_cost_cells(run), *(run.figures[key] for key in measures)] for name, run in runs]
    print(f"{title}\n")
    print_table([name.replace("_", " ") for name in header], rows)


def _distdgl(bench: Workbench, args: argparse.Namespace) -> Iterator[Check]:
    graph = bench.graph("reddit", args.scale)
    ours, theirs = bench.ours(graph, "distdgl", 2), bench.dgl(graph, "distdgl", 2)
    _print_runs(f"DistDGL, k=2, {graph}", [("sigma-gnn", ours), ("DGL, METIS", theirs)], "edge_cut")
    yield Check.at_least("DistDGL: DGL's time over ours", theirs.cost.seconds / ours.cost.seconds, 10)
    memory = theirs.cost.peak_rss_bytes / ours.cost.peak_rss_bytes
    yield Check.at_least("DistDGL: DGL's peak RSS over ours", memory, 10)
    yield Check.at_most(
        "DistDGL: our cut over DGL's", ours.figures["edge_cut"] / theirs.figures["edge_cut"], 1
    )


def _distgnn(bench: Workbench, args: argparse.Namespace) -> Iterator[Check]:
    available = (
        1e9 * args.libra_memory if args.libra_memory else kernel_figures("/proc/meminfo")["MemAvailable"]
    )
    largest = max(0.1, int(10 * (0.95 * available - _LIBRA_BASE_BYTES) / _LIBRA_BYTES_PER_SCALE) / 10)
    graph = bench.graph("reddit", args.scale * largest)
    try:
        theirs = bench.dgl(graph, "distgnn", 4)
    except KilledError:
        print(f"Libra was killed on {graph}, so both run on a fifth less.\n")
        graph = bench.graph("reddit", 0.8 * graph.scale)
        theirs = bench.dgl(graph, "distgnn", 4)
    ours = bench.ours(graph, "distgnn", 4)
    share = f"Libra took {theirs.cost.peak_rss_bytes / available:.0%} of the available memory"
    runs = [("sigma-gnn", ours), ("DGL, Libra", theirs)]
    _print_runs(f"DistGNN, k=4, {graph}. {share}", runs, "replication_factor")
    yield Check.at_least("DistGNN: Libra's time over ours", theirs.cost.seconds / ours.cost.seconds, 5)


def _direct(bench: Workbench, args: argparse.Namespace) -> Iterator[Check]:
    graph = bench.graph("reddit", args.scale)
    direct, cached = bench.direct_and_cached(graph, "distdgl", 2)
    rows = [
        [name, f"{median(times):.1f} s", f"{times[0]:.1f} to {times[-1]:.1f} s"]
        for name, times in (("past the page cache", direct), ("through the page cache", cached))
    ]
    print(f"DistDGL, k=2, {graph}\n")
    print_table(["writing", "wall time", "range"], rows)
    yield Check.at_most(
        "the time past the page cache, over that through it", median(direct) / median(cached), 0.9
    )


_PARTS: dict[str, Callable[[Workbench, argparse.Namespace], Iterator[Check]]] = {
    "distdgl": _distdgl,
    "distgnn": _distgnn,
    "direct": _direct,
    "startup": lambda bench, args: startup_checks(bench, args.data.resolve()),
}


def _describe_machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), "CPU")
    memory = kernel_figures("/proc/meminfo")["MemTotal"] / 2**30
    python = f"Python {sys.version.split()[0]}, numba {version('numba')}"
    return f"{model}, {len(os.sched_getaffinity(0))} cores, {memory:.0f} GiB, {python}"


def _run(args: argparse.Namespace) -> int:
    parts = list(dict.fromkeys(args.parts or _PARTS))
    if unknown := [part for part in parts if part not in _PARTS]:
        raise InputError(f"There is no part {unknown[0]!r}. {suggestion(unknown[0], _PARTS)}")
    if "startup" in parts and args.data is None:
        raise InputError("The part startup runs on Cora. Give --data, the folder that holds it.")
    if args.repeats < 1:
        raise InputError(f"--repeats is {args.repeats}. Give 1 or more.")
    if {"distdgl", "distgnn"} & set(parts):
        require_package("dgl")

    print(f"{_describe_machine()}. The load was {os.getloadavg()[0]:.1f} at the start.")
    trial = "" if args.scale == 1 else " This is a trial: the targets are for --scale 1."
    print(f"All graphs but Cora are generated.{trial}\n")
    checks: list[Check] = []
    with tempfile.TemporaryDirectory(prefix="sigma-gnn-benchmark-") as name:
        folder = Path(name).resolve()
        options = ["--algorithm", args.algorithm] if args.algorithm else []
        bench = Workbench(folder, (args.graphs or folder / "graphs").resolve(), options, args.repeats)
        for part in parts:
            try:
                checks += _PARTS[part](bench, args)
            except SigmaError as error:
                say(f"error: {error}")
                checks.append(Check.holds(f"the part {part} ran to its end", False))
    print_checks(checks)
    return 0 if all(check.met for check in checks) else 1


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="Work files go under $TMPDIR, which must be on a disk. A missed target exits with status 1.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="(default: all)")
    parser.add_argument("--data", type=Path, metavar="DIR", help="the --data-dir with Cora, for startup")
    parser.add_argument("--scale", type=float, default=1.0, metavar="F", help="times every graph's size")
    parser.add_argument(
        "--graphs", type=Path, metavar="DIR", help="keep the generated graphs here, for reuse"
    )
    parser.add_argument(
        "--repeats", type=int, default=1, metavar="N", help="take the median of N runs of ours"
    )
    parser.add_argument("--libra-memory", type=float, metavar="GB", help="(default: all that is available)")
    parser.add_argument("--algorithm", metavar="NAME", help="in place of our default")
    return run_command(partial(_run, parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
