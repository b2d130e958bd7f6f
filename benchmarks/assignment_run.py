"""One measured assignment, for assignment_scale.py. It uses only names that the first release had."""

import json
import os
import sys
import threading
import time
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import sigma_gnn
from sigma_gnn.graph.csr import make_csr
from sigma_gnn.graph.rows import as_rows

#: The step to which time goes, by the outermost of these functions on the stack.
_STEPS = {
    "follow_leaders": "clustering",
    "cluster": "clustering",
    "contract": "contraction",
    "trial": "first partition",
    "packed_trial": "first partition",
    "_descend": "finding communities",
    "_refine": "refinement",
    "_settled": "refinement",
    "count_owned": "edge placement",
    "vertex_sets": "edge placement",
    "place_edges": "edge placement",
    "entry_blocks": "edge placement",
    "edge_state": "edge placement",
    "_prune_cover": "eviction",
    "_evict_replicas": "eviction",
}
_SHARED_OUT = {"on_every_thread", "parallel_stream"}
_SECONDS_BETWEEN_STACKS, _SECONDS_BETWEEN_SIZES = 0.002, 0.1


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
    """Samples memory and scratch space. With `read_stacks`, it also samples what is shared out."""

    def __init__(self, read_stacks: bool) -> None:
        super().__init__(daemon=True)
        self.anonymous = self.scratch = 0
        self.seconds: Counter[str] = Counter()
        self.serial_seconds: Counter[str] = Counter()
        self.done, self._read_stacks = threading.Event(), read_stacks

    def run(self) -> None:
        last, sized = time.perf_counter(), 0.0
        while not self.done.wait(_SECONDS_BETWEEN_STACKS if self._read_stacks else _SECONDS_BETWEEN_SIZES):
            now = time.perf_counter()
            if self._read_stacks:
                self._note_stack(now - last)
            if now - sized >= _SECONDS_BETWEEN_SIZES:
                self.anonymous = max(self.anonymous, _anonymous_bytes())
                self.scratch, sized = max(self.scratch, _scratch_bytes()), now
            last = now

    def _note_stack(self, seconds: float) -> None:
        frame = sys._current_frames()[threading.main_thread().ident or 0]
        frames = [outer for outer, _ in traceback.walk_stack(frame)][::-1]
        names = [outer.f_code.co_name for outer in frames]
        relays = [outer.f_locals["relay"] for outer in frames if outer.f_code.co_name == "take_part"]
        if "partition" in names:
            step = next((_STEPS[name] for name in names if name in _STEPS), "the rest")
            # The trials of the first partition are too few to keep many cores busy.
            is_serial = step == "first partition" or _SHARED_OUT.isdisjoint(names)
            is_serial |= any(relay.is_committing() for relay in relays)
            self.seconds[step] += seconds  # type: ignore[assignment]
            self.serial_seconds[step] += seconds * is_serial  # type: ignore[assignment]


def measure(folder: Path, warm_up: Path, mode: str, k: int, threads: int, profile: bool) -> dict[str, Any]:
    partition = sigma_gnn.partition_vertices if mode == "vertex" else sigma_gnn.partition_edges
    warnings.simplefilter("ignore", sigma_gnn.BalanceWarning)
    partition(open_graph(warm_up), k, threads=threads, effort="fast")
    graph, watcher = open_graph(folder), Watcher(read_stacks=profile)
    watcher.start()
    result = partition(graph, k, threads=threads)
    watcher.done.set()
    watcher.join()
    sizes = {"anonymous": watcher.anonymous, "scratch": watcher.scratch, "warnings": result.warnings}
    steps = {step: (seconds, watcher.serial_seconds[step]) for step, seconds in watcher.seconds.items()}
    return {**result.metrics, **sizes, "seconds": result.seconds, "steps": steps}


if __name__ == "__main__":
    graph_folder, warm_up_folder, chosen_mode, *numbers = sys.argv[1:]
    parts, thread_count, profiling = map(int, numbers)
    figures = measure(
        Path(graph_folder), Path(warm_up_folder), chosen_mode, parts, thread_count, bool(profiling)
    )
    print(json.dumps(figures))
