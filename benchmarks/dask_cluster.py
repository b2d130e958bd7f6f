"""From chunks to shards on a Dask cluster of this machine: the same bytes, bounded memory, and the time.

    python benchmarks/dask_cluster.py                                # to a folder; 15 GB of disk
    python benchmarks/dask_cluster.py loss --store s3://BUCKET/KEY   # to the store that AWS_* describe

The graph is generated, in DGL's chunked format, with features of five times a worker's memory limit.

parts:
  loss  three workers, of which one is killed midway, against this machine alone
  time  one worker, two workers, and this machine alone
"""

import argparse
import hashlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import psutil
from common import Check, print_checks, print_table
from processes import Measurement, kernel_figures, measure
from workbench import SIGMA_GNN, say

from sigma_gnn.cli import run_command
from sigma_gnn.errors import InputError, SigmaError, suggestion
from sigma_gnn.graph.generator import generate_edges
from sigma_gnn.graph.shapes import SHAPES
from sigma_gnn.support.remote.paths import StorePath, as_path

_LOOPBACK = "127.0.0.1"
_SYSTEMS = ("distdgl", "distgnn")
_NUM_PARTS, _NUM_CHUNKS = 4, 8
_FEATURES_OVER_LIMIT = 5
#: These hold the run's times, and the sizes of the files that hold those.
_RECORDS = ("partition.json", ".sigma-gnn")
_SECONDS_TO_START = 120


class Cluster(NamedTuple):
    address: str
    workers: list[subprocess.Popen]


class Trial(NamedTuple):
    folder: Path
    graph: Path
    memory_limit: int
    feature_bytes: int

    def partition(self, system: str, out: Path, cluster: Cluster | None = None) -> Measurement:
        """Each run starts without a graph cache."""
        shutil.rmtree(self.folder / "cache", ignore_errors=True)
        command = [*SIGMA_GNN, "partition", "--graph", self.graph, "--system", system, "-k", _NUM_PARTS]
        command += ["--out", out, "--json", *(("--scheduler", cluster.address) if cluster else ())]
        return measure(command, self.folder, {"SIGMA_GNN_CACHE": str(self.folder / "cache")})


def _write_graph(folder: Path, scale: float, feature_bytes: int) -> None:
    """A products-shaped graph as chunks of text, with random features as chunks of npy."""
    graph = generate_edges(SHAPES["products-shaped"].scaled(scale))
    edges, count = np.column_stack(graph.edges()), graph.num_vertices
    width, random = -(-feature_bytes // (4 * count)), np.random.default_rng(0)
    folder.mkdir(parents=True)
    rows = np.diff(np.linspace(0, count, _NUM_CHUNKS + 1).astype(int))
    for number, chunk in enumerate(np.array_split(edges, _NUM_CHUNKS)):
        (folder / f"edges{number}.csv").write_text("".join(f"{u} {v}\n" for u, v in chunk.tolist()))
        np.save(folder / f"feat{number}.npy", random.random((rows[number], width), np.float32))

    def chunks(pattern: str, **form: str) -> dict:
        return {"format": form, "data": [pattern.format(number) for number in range(_NUM_CHUNKS)]}

    metadata = {
        "graph_name": "trial",
        "node_type": ["_N"],
        "num_nodes_per_type": [count],
        "edge_type": ["_N:_E:_N"],
        "num_edges_per_type": [len(edges)],
        "edges": {"_N:_E:_N": chunks("edges{}.csv", name="csv", delimiter=" ")},
        "node_data": {"_N": {"feat": chunks("feat{}.npy", name="numpy")}},
    }
    (folder / "metadata.json").write_text(json.dumps(metadata))


@contextmanager
def _cluster(trial: Trial, num_workers: int) -> Iterator[Cluster]:
    """Workers of one thread. No nanny restarts them, so a peak of memory cannot be hidden."""
    with socket.create_server((_LOOPBACK, 0)) as probe:
        port = probe.getsockname()[1]
    address, log = f"tcp://{_LOOPBACK}:{port}", trial.folder / "dask.log"
    private = ["--host", _LOOPBACK, "--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"]
    with ExitStack() as stack:
        output = stack.enter_context(log.open("w"))

        def start(*words: object) -> subprocess.Popen:
            command = [sys.executable, "-m", "dask", *map(str, words), *private]
            process = stack.enter_context(subprocess.Popen(command, stdout=output, stderr=output))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", port)
        flags = ["--nthreads", 1, "--no-nanny", "--memory-limit", trial.memory_limit]
        workers = [
            start("worker", address, *flags, "--local-directory", trial.folder) for _ in range(num_workers)
        ]
        deadline = time.monotonic() + _SECONDS_TO_START
        while log.read_text().count("Registered to:") < num_workers:
            if time.monotonic() > deadline:
                raise SigmaError(f"The workers did not start:\n{log.read_text()[-2000:]}")
            time.sleep(0.1)
        yield Cluster(address, workers)


def _peak_bytes(worker: subprocess.Popen) -> int:
    return kernel_figures(f"/proc/{worker.pid}/status")["VmHWM"]


@contextmanager
def _killing(worker: subprocess.Popen, after_bytes: int) -> Iterator[list[int]]:
    """Kill a worker once it has read this much, from files or sockets. Yields its peak memory, once known."""
    peak, done, process = list[int](), threading.Event(), psutil.Process(worker.pid)
    before = process.io_counters().read_chars

    def watch() -> None:
        while not done.wait(0.02):
            if process.io_counters().read_chars - before > after_bytes:
                peak.append(_peak_bytes(worker))
                return worker.kill()
        return None

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def _take_digests(out: Path) -> dict[str, str]:
    """A digest of each file, without the folder's own name. The folder is removed."""
    digests = {}
    for path in out.rglob("*"):
        if path.name not in _RECORDS and path.is_file():
            digest = hashlib.sha256()
            with path.open("rb") as file:
                for data in iter(partial(file.read, 1 << 24), b""):
                    digest.update(data.replace(str(out).encode(), b"") if path.suffix == ".json" else data)
            digests[str(path.relative_to(out))] = digest.hexdigest()
    _remove(out)
    return digests


def _remove(out: Path) -> None:
    out.remove_folder() if isinstance(out, StorePath) else shutil.rmtree(out)


def _loss(trial: Trial, args: argparse.Namespace) -> Iterator[Check]:
    out, rows = (args.store or trial.folder) / f"sigma-gnn-benchmark-{os.getpid()}", []
    for system in args.systems:
        trial.partition(system, trial.folder / "alone")
        expected = _take_digests(trial.folder / "alone")
        say(f"{system}, three workers")
        with _cluster(trial, 3) as cluster:
            with _killing(cluster.workers[0], trial.feature_bytes // 8) as killed_peak:
                client = trial.partition(system, out, cluster)
            peak = max(*killed_peak, *map(_peak_bytes, cluster.workers[1:]))
        differing = sorted({name for name, _ in _take_digests(out).items() ^ expected.items()})
        rows.append([system, f"{peak / 1e6:.0f} MB", f"{client.peak_rss_bytes / 1e6:.0f} MB"])
        yield Check.holds(f"{system}: a worker was killed midway", bool(killed_peak))
        yield Check(f"{system}: files that differ", ", ".join(differing) or "none", "none", not differing)
        yield Check.at_most(f"{system}: a worker's peak RSS over its limit", peak / trial.memory_limit, 1)
    print(f"Three workers, of which one is killed, to a {'store' if args.store else 'folder'}\n")
    print_table(["system", "a worker's peak RSS", "the command's"], rows)


def _time(trial: Trial, args: argparse.Namespace) -> Iterator[Check]:
    out, rows = trial.folder / "out", []

    def seconds(system: str, num_workers: int) -> float:
        with ExitStack() as stack:
            cluster = stack.enter_context(_cluster(trial, num_workers)) if num_workers else None
            os.sync()
            taken = trial.partition(system, out, cluster).seconds
        _remove(out)
        return taken

    for system in args.systems:
        runs = [[seconds(system, count) for count in (1, 2, 0)] for _ in range(args.repeats)]
        rows.append([system, *(f"{median(times):.1f} s" for times in zip(*runs, strict=True))])
    print("The whole command, to a folder. Only workers wait for their writes to reach the disk\n")
    print_table(["system", "one worker", "two workers", "no Dask"], rows)
    return iter(())


_PARTS = {"loss": _loss, "time": _time}


def _run(args: argparse.Namespace) -> int:
    parts: Sequence[str] = args.parts or list(_PARTS)
    if unknown := [part for part in parts if part not in _PARTS]:
        raise InputError(f"There is no part {unknown[0]!r}. {suggestion(unknown[0], _PARTS)}")
    if args.store and not isinstance(args.store, StorePath):
        raise InputError(f"--store is {args.store}. Give s3://BUCKET/KEY.")
    limit = int(args.memory_limit * 1e6)
    feature_bytes, checks = int(_FEATURES_OVER_LIMIT * limit), list[Check]()
    with tempfile.TemporaryDirectory(prefix="sigma-gnn-benchmark-") as name:
        folder = Path(name).resolve()
        graph = (args.graphs or folder).resolve() / f"chunks-{args.scale:g}-{args.memory_limit:g}"
        if not (graph / "metadata.json").exists():
            say("generating the graph")
            _write_graph(graph, args.scale, feature_bytes)
        print(
            f"A generated products-shaped graph at scale {args.scale:g}, k={_NUM_PARTS}, with "
            f"{feature_bytes / 1e9:.1f} GB of features. A worker's limit is {args.memory_limit:g} MB.\n"
        )
        for part in parts:
            checks += _PARTS[part](Trial(folder, graph, limit, feature_bytes), args)
    if checks:
        print_checks(checks)
    return 0 if all(check.met for check in checks) else 1


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="Work files go under $TMPDIR, which must be on a disk. A missed target exits with status 1.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="(default: all)")
    parser.add_argument("--store", type=as_path, metavar="ADDRESS", help="a folder in a store, for loss")
    parser.add_argument("--systems", nargs="+", choices=_SYSTEMS, default=_SYSTEMS)
    parser.add_argument("--memory-limit", type=float, default=450, metavar="MB", help="of each worker")
    parser.add_argument("--scale", type=float, default=0.05, metavar="F", help="of the products-shaped graph")
    parser.add_argument("--graphs", type=Path, metavar="DIR", help="keep the generated graph here, for reuse")
    parser.add_argument("--repeats", type=int, default=1, metavar="N", help="take the median of N times")
    return run_command(partial(_run, parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
