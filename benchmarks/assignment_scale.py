"""The assignment alone on large generated graphs: time, memory, scratch space and quality. Linux only.

    python benchmarks/assignment_scale.py products-shaped:0.82 --threads 2 1
    python benchmarks/assignment_scale.py products-shaped:0.82 products-shaped:8.2 --graphs DIR
    python benchmarks/assignment_scale.py papers-shaped --graphs DIR

Each run is a process of its own, with its kernels loaded and its graph in the page cache.
Scratch files go to $SIGMA_GNN_CACHE.
"""

import argparse
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise, product
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from assignment_run import open_graph
from common import print_table
from workbench import say

import sigma_gnn
from sigma_gnn.cli import run_command
from sigma_gnn.graph.generator import generate_edges, generate_vertex_data, planted_parts
from sigma_gnn.graph.scratch import link_spooled
from sigma_gnn.graph.shapes import Shape
from sigma_gnn.metrics import vertex_metrics
from sigma_gnn.readers.datasets.catalog import check_dataset_name

_RUN = Path(__file__).resolve().with_name("assignment_run.py")
#: A small graph with enough edges and vertices to take the steps of large ones, and so load their kernels.
_WARM_UP = "papers-shaped:0.01"
_QUALITY = {"vertex": "edge_cut", "edge": "replication_factor"}


def _shape(name: str) -> Shape:
    if (shape := check_dataset_name(name)[1]) is None:
        raise sigma_gnn.InputError(f"{name} is not a generated graph. Give one such as products-shaped:0.82.")
    return shape


def _write_graph(shape: Shape, folder: Path) -> None:
    draft = folder.with_name(f"{folder.name}.unfinished")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    csr = generate_edges(shape).csr
    for name, array in (("offsets", csr.offsets), ("neighbours", csr.neighbours)):
        if not link_spooled(array, draft / name):
            array.tofile(draft / name)
    np.asarray(generate_vertex_data(shape)["train_mask"], bool).tofile(draft / "training")
    draft.rename(folder)
    os.sync()


def _planted(shape: Shape, folder: Path, k: int) -> dict[str, float]:
    return vertex_metrics(open_graph(folder), planted_parts(shape, k), k)


def _in_a_process(function: Any, *arguments: Any) -> Any:
    """So that this one holds no memory while the runs go on."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _graph_folder(name: str, graphs: Path) -> Path:
    folder = graphs / name.replace(":", "-")
    if not folder.exists():
        say(f"generating {name}")
        _in_a_process(_write_graph, _shape(name), folder)
    return folder


def _run_once(threads: int, folder: Path, warm_up: Path, args: argparse.Namespace) -> dict[str, Any]:
    say(f"{folder.name}, threads: {threads}")
    command = [sys.executable, _RUN, folder, warm_up, args.mode, str(args.k), str(threads)]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode:
        raise sigma_gnn.SigmaError(f"The run ended with status {done.returncode}. Try a smaller graph.")
    figures: dict[str, Any] = json.loads(done.stdout)
    say(" ".join([f"{figures['seconds']:.2f} s", *figures["warnings"]]))
    return figures


def _median_runs(folders: list[Path], warm_up: Path, args: argparse.Namespace) -> list[list[dict[str, Any]]]:
    """For each graph, the run of median time on each number of threads. All take turns."""
    runs: list[list[list[dict[str, Any]]]] = [[[] for _ in args.threads] for _ in folders]
    for _, (graph, folder), (who, one) in product(
        range(args.repeats), enumerate(folders), enumerate(args.threads)
    ):
        runs[graph][who].append(_run_once(one, folder, warm_up, args))
    return [[sorted(own, key=itemgetter("seconds"))[len(own) // 2] for own in row] for row in runs]


def _report(
    name: str, folder: Path, runs: list[dict[str, Any]], args: argparse.Namespace
) -> tuple[int, float]:
    """Print a graph's table. Returns its directed edges, and the time of its first row."""
    sizes = {part: (folder / part).stat().st_size for part in ("offsets", "neighbours")}
    entries, measures = sizes["neighbours"] // 4, [_QUALITY[args.mode], "vertex_balance", "edge_balance"]
    print(f"{name}, k={args.k}: {sizes['offsets'] // 8 - 1:,} vertices, {entries:,} directed edges, ", end="")
    print(f"a CSR of {sum(sizes.values()) / 1e9:.2f} GB\n")
    rows: list[list[object]] = [
        [name, one, f"{run['seconds']:.1f} s"]
        + [f"{run[size] / 1e9:.2f} GB" for size in ("anonymous", "scratch")]
        + [f"{run[measure]:.4f}" for measure in measures]
        for one, run in zip(args.threads, runs, strict=True)
    ]
    if args.mode == "vertex":
        planted = _in_a_process(_planted, _shape(name), folder, args.k)
        rows.append(["planted", *[None] * 4, *(f"{planted[measure]:.4f}" for measure in measures)])
    print_table(["", "threads", "time", "anonymous memory", "scratch files", *measures], rows)
    return entries, runs[0]["seconds"]


def _run(args: argparse.Namespace) -> int:
    for name in args.names:
        _shape(name)
    if min(args.k, args.repeats, *args.threads) < 1:
        raise sigma_gnn.InputError("-k, --repeats and --threads must each be 1 or more.")
    with tempfile.TemporaryDirectory() as temporary:
        warm_up, *folders = (
            _graph_folder(name, args.graphs or Path(temporary)) for name in (_WARM_UP, *args.names)
        )
        medians, results = _median_runs(folders, warm_up, args), []
        for name, folder, runs in zip(args.names, folders, medians, strict=True):
            results.append(_report(name, folder, runs, args))
    for (few, short), (many, long) in pairwise(results):
        print(f"{many / few:.2f} times the edges took {long / short:.2f} times the time.")
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="+", metavar="GRAPH", help="such as products-shaped:0.82")
    parser.add_argument("-k", type=int, default=16, help="the number of parts (default: 16)")
    parser.add_argument("--mode", choices=tuple(_QUALITY), default="vertex")
    parser.add_argument("--threads", type=int, nargs="+", default=[len(os.sched_getaffinity(0))], metavar="N")
    parser.add_argument("--repeats", type=int, default=1, metavar="N", help="take the median of N, in turns")
    parser.add_argument("--graphs", type=Path, metavar="DIR", help="keep the graphs here, for reuse")
    return run_command(partial(_run, parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
