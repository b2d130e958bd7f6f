"""One measured assignment, for assignment_scale.py."""

import json
import os
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import sigma_gnn
from sigma_gnn.graph.csr import make_csr
from sigma_gnn.graph.rows import as_rows

_SECONDS_BETWEEN_SAMPLES = 0.1


def open_graph(folder: Path) -> "sigma_gnn.Graph":
    offsets, neighbours = (
        np.memmap(folder / name, kind, "r")
        for name, kind in (("offsets", np.int64), ("neighbours", np.int32))
    )
    # Bring the graph into the page cache, as far as it fits.
    offsets[::512].sum(), neighbours[::1024].sum()
    training = as_rows(np.fromfile(folder / "training", bool))
    return sigma_gnn.Graph(make_csr(offsets, neighbours), vertex_data={"train_mask": training})


def _anonymous_bytes() -> int:
    rows = (line.split() for line in Path("/proc/self/status").read_text().splitlines())
    return sum(1024 * int(row[1]) for row in rows if row[0] in ("RssAnon:", "RssShmem:", "VmSwap:"))


def _scratch_bytes() -> int:
    """Scratch files are the open ones that have no name."""
    sizes = {}
    for descriptor in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            status = os.fstat(int(descriptor))
            sizes[status.st_ino] = 512 * status.st_blocks * (status.st_nlink == 0)
    return sum(sizes.values())


class Watcher(threading.Thread):
    """Samples memory and scratch space."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.anonymous = self.scratch = 0
        self.done = threading.Event()

    def run(self) -> None:
        while not self.done.wait(_SECONDS_BETWEEN_SAMPLES):
            self.anonymous = max(self.anonymous, _anonymous_bytes())
            self.scratch = max(self.scratch, _scratch_bytes())


def measure(folder: Path, warm_up: Path, mode: str, k: int, threads: int) -> dict[str, Any]:
    partition = sigma_gnn.partition_vertices if mode == "vertex" else sigma_gnn.partition_edges
    warnings.simplefilter("ignore", sigma_gnn.BalanceWarning)
    partition(open_graph(warm_up), k, threads=threads, effort="fast")
    graph, watcher = open_graph(folder), Watcher()
    watcher.start()
    result = partition(graph, k, threads=threads)
    watcher.done.set()
    watcher.join()
    sizes = {"anonymous": watcher.anonymous, "scratch": watcher.scratch, "warnings": result.warnings}
    return {**result.metrics, **sizes, "seconds": result.seconds}


if __name__ == "__main__":
    graph_folder, warm_up_folder, chosen_mode, *numbers = sys.argv[1:]
    print(json.dumps(measure(Path(graph_folder), Path(warm_up_folder), chosen_mode, *map(int, numbers))))
