"""Generated graphs, and single measured runs on them, each from the same starting state."""

import json
import os
import shutil
import sys
import time
import zipfile
from ast import literal_eval
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from processes import Measurement, measure

from sigma_gnn.errors import SigmaError

SIGMA_GNN = (sys.executable, "-m", "sigma_gnn")
_DGL_PIPELINE = (sys.executable, Path(__file__).resolve().with_name("dgl_pipeline.py"))
_WITH_DIRECT_WRITES = """
import sys
from sigma_gnn.cli import main
from sigma_gnn.support.storage import placed_writes
if not {}:
    placed_writes._DIRECT_FROM_BYTES *= 1 << 40
sys.exit(main())
"""
_EDGE_FILE = "reddit_graph.npz"
_CHUNK_BYTES = 1 << 20


class GraphFiles(NamedTuple):
    shape: str
    scale: float
    folder: Path
    directed_edges: int

    def __str__(self) -> str:
        return (
            f"{self.shape}-shaped at scale {self.scale:g} ({self.directed_edges / 1e6:.1f} M directed edges)"
        )


class Run(NamedTuple):
    cost: Measurement
    bytes_written: int
    #: What our command printed with --json, and the quality that DGL's loader finds in the shards.
    figures: dict[str, Any]


def from_checkout(folder: Path) -> tuple[str, ...]:
    return "env", f"PYTHONPATH={folder.resolve()}", *SIGMA_GNN


def say(text: str) -> None:
    print(f"[{time.strftime('%X')}] {text}", file=sys.stderr, flush=True)


def _read_through(path: Path) -> None:
    buffer = bytearray(_CHUNK_BYTES)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def _count_entries(path: Path) -> int:
    """The length in the header of a sparse matrix's `row`; importing numpy would swell this process."""
    with zipfile.ZipFile(path) as npz, npz.open("row.npy") as array:
        array.read(10)
        return literal_eval(array.readline().decode())["shape"][0]


class Workbench:
    """Runs in `folder`, on graphs kept in `graphs`. `options` go to each of our partition commands."""

    def __init__(self, folder: Path, graphs: Path, options: Sequence[str], repeats: int) -> None:
        self.folder, self.options = folder, options
        self._graphs, self._repeats = graphs, repeats
        self._shards, self._cache = folder / "shards", folder / "cache"

    def graph(self, shape: str, scale: float) -> GraphFiles:
        scale = float(f"{scale:.3g}")
        folder = self._graphs / (shape if scale == 1 else f"{shape}-{scale:g}")
        if not folder.exists():
            say(f"generating {folder.name}")
            self._run([*SIGMA_GNN, "generate", shape, "--scale", scale, "--out", folder])
        return GraphFiles(shape, scale, folder, _count_entries(folder / _EDGE_FILE))

    def ours(self, graph: GraphFiles, system: str, num_parts: int) -> Run:
        """The run of our command with the median time."""
        runs = [self._ours_once(graph, system, num_parts, repeat == 0) for repeat in range(self._repeats)]
        median = sorted(runs, key=lambda run: run.cost.seconds)[len(runs) // 2]
        return median._replace(figures=median.figures | runs[0].figures)

    def direct_and_cached(self, graph: GraphFiles, system: str, num_parts: int) -> list[list[float]]:
        """The times of runs that write past the page cache, and of runs that do not. They take turns."""
        programs = [(sys.executable, "-c", _WITH_DIRECT_WRITES.format(direct)) for direct in (True, False)]
        rounds = [
            [self._ours_once(graph, system, num_parts, False, program).cost.seconds for program in programs]
            for _ in range(self._repeats)
        ]
        return [sorted(times) for times in zip(*rounds, strict=True)]

    def in_turns(self, graph: GraphFiles, system: str, num_parts: int, *sides: Sequence[Any]) -> list[Run]:
        """Each side's run with the median time. A side is a checkout of sigma_gnn, and further flags."""
        rounds = [
            [
                self._ours_once(graph, system, num_parts, False, from_checkout(folder), flags)
                for folder, *flags in sides
            ]
            for _ in range(self._repeats)
        ]
        return [
            sorted(runs, key=lambda run: run.cost.seconds)[len(runs) // 2]
            for runs in zip(*rounds, strict=True)
        ]

    def dgl(self, graph: GraphFiles, system: str, num_parts: int) -> Run:
        say(f"DGL, {system}, k={num_parts}, on {graph}")
        with self._clean_start(graph):
            # Libra names its JSON after a piece of this path, which must therefore be a plain one.
            arguments = [system, graph.folder, self._shards.name, "--num-parts", num_parts]
            cost = self._run([*_DGL_PIPELINE, "partition", *arguments])
            return Run(cost, self._bytes_written(), self._recount(graph, system))

    def _ours_once(
        self,
        graph: GraphFiles,
        system: str,
        num_parts: int,
        recount: bool,
        program: Sequence[str] = SIGMA_GNN,
        flags: Sequence[Any] = (),
    ) -> Run:
        command = [*program, "partition", "--graph", graph.folder, "--system", system, "-k", num_parts]
        for _ in range(2):
            say(f"sigma-gnn, {system}, k={num_parts}, on {graph}")
            with self._clean_start(graph):
                cost = self._run([*command, *self.options, *flags, "--out", self._shards, "--json"])
                figures = json.loads(cost.stdout)
                if not figures["compile_seconds"]:
                    recounted = self._recount(graph, system) if recount else {}
                    return Run(cost, self._bytes_written(), figures | recounted)
            say("that run compiled kernels, and does not count")
        raise SigmaError("Every run compiles kernels. Set NUMBA_CACHE_DIR to a folder that you can write to.")

    @contextmanager
    def _clean_start(self, graph: GraphFiles) -> Iterator[None]:
        """No graph cache, no earlier writes on their way to the disk, and the input in the page cache."""
        shutil.rmtree(self._cache, ignore_errors=True)
        os.sync()
        for path in graph.folder.glob("*.npz"):
            _read_through(path)
        try:
            yield
        finally:
            shutil.rmtree(self._shards, ignore_errors=True)

    def _run(self, command: Sequence[object]) -> Measurement:
        return measure(command, self.folder, {"SIGMA_GNN_CACHE": str(self._cache)})

    def _recount(self, graph: GraphFiles, system: str) -> dict[str, float]:
        return json.loads(self._run([*_DGL_PIPELINE, "quality", system, graph.folder, self._shards]).stdout)

    def _bytes_written(self) -> int:
        return sum(path.stat().st_size for path in self._shards.rglob("*") if path.is_file())
