"""Time `load_graph` on a generated edge list, beside pyarrow's CSV reader alone on the same file.

    python benchmarks/read_edges.py [--lines N] [--ids dense|sparse|text] [--dir DIR]

Each run has a process of its own, all cores, compiled kernels and no graph cache. The default file
takes 1.5 GB, and the graph's scratch files up to 2.5 GB more.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from common import print_table, verdict
from pyarrow import csv

import sigma_gnn
from sigma_gnn.support import progress
from sigma_gnn.support.threads import thread_count

TARGET_SPEED = 0.5
_LINES_PER_VERTEX = 40
_LINES_PER_CHUNK = 1 << 21
_WARM_UP_LINES = 200_000


class Run(NamedTuple):
    lines: int
    seconds: float
    #: The part of them in which the text became checked, numbered edges.
    reading_seconds: float
    peak_rss_bytes: int


def write_edges(path: Path, lines: int, kind: str) -> None:
    """Random edges in no order, with skewed degrees."""
    random = np.random.default_rng(0)
    count = max(2, lines // _LINES_PER_VERTEX)
    ids = pa.array(random.integers(2**62, size=count) if kind == "sparse" else random.permutation(count))
    if kind == "text":
        ids = pc.binary_join_element_wise("user", ids.cast(pa.string()), "_")
    schema = pa.schema({"source": ids.type, "target": ids.type})
    with csv.CSVWriter(path, schema, write_options=csv.WriteOptions(quoting_style="none")) as writer:
        for start in range(0, lines, _LINES_PER_CHUNK):
            ends = random.random((2, min(_LINES_PER_CHUNK, lines - start))) ** 2 * count
            writer.write(pa.table([ids.take(end.astype(np.int64)) for end in ends], schema=schema))
    os.sync()


def read_with_pyarrow(path: Path) -> Run:
    pa.set_cpu_count(thread_count())
    started = time.perf_counter()
    table = csv.read_csv(path)
    seconds = time.perf_counter() - started
    return Run(table.num_rows, seconds, seconds, progress.peak_rss_bytes())


def read_with_sigma(path: Path) -> Run:
    with tempfile.TemporaryDirectory(dir=path.parent) as cache, progress.recording_phases() as phases:
        os.environ["SIGMA_GNN_CACHE"] = cache
        started = time.perf_counter()
        graph = sigma_gnn.load_graph(path)
        seconds = time.perf_counter() - started
    reading = seconds - phases.get("sorting edges", 0) - phases.get("caching the graph", 0)
    return Run(graph.cleaning.input_edges, seconds, reading, progress.peak_rss_bytes())


def _warm_run(read: Callable[[Path], Run], small: Path, path: Path) -> Run:
    read(small)
    return read(path)


def run_alone(read: Callable[[Path], Run], small: Path, path: Path) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_warm_run, read, small, path).result()


def report(peer: Run, ours: Run) -> None:
    rows = [
        ("pyarrow.csv.read_csv", peer.seconds, peer),
        ("load_graph: reading and numbering the edges", ours.reading_seconds, None),
        ("load_graph: also sorting them into a cached CSR", ours.seconds, ours),
    ]
    print_table(
        ("step", "seconds", "million lines/s", "speed over pyarrow's", "peak RSS, MB"),
        (
            (name, took, peer.lines / took / 1e6, peer.seconds / took, run and run.peak_rss_bytes // 10**6)
            for name, took, run in rows
        ),
    )
    for name, seconds, _ in rows[1:]:
        met = peer.seconds / seconds >= TARGET_SPEED
        print(f"{name}, at {TARGET_SPEED} of pyarrow's speed or more: {verdict(met)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--lines", type=int, default=100_000_000)
    parser.add_argument(
        "--ids", choices=("dense", "sparse", "text"), default="dense", help="0 to n - 1, 62-bit, or user_123"
    )
    parser.add_argument("--repeats", type=int, default=3, help="the fastest run of each reader counts")
    parser.add_argument("--dir", type=Path, help="where the file is written (default: a temporary folder)")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory(dir=args.dir) as folder:
        small, path = Path(folder, "small.csv"), Path(folder, "edges.csv")
        write_edges(small, _WARM_UP_LINES, args.ids)
        write_edges(path, args.lines, args.ids)
        size = path.stat().st_size / 1e6
        print(f"{args.lines:,} generated lines, {args.ids} IDs, {size:,.0f} MB, {thread_count()} threads\n")
        readers = (read_with_pyarrow, read_with_sigma)
        rounds = [[run_alone(read, small, path) for read in readers] for _ in range(args.repeats)]
    if any(run.lines != args.lines for runs in rounds for run in runs):
        raise SystemExit(f"A reader did not find {args.lines:,} lines: {rounds}")
    report(*(min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)))


if __name__ == "__main__":
    main()
