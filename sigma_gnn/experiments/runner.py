"""Runs the cells that have no result yet, and stores each result as it comes."""

import json
import math
import shutil
import threading
from collections import Counter
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import yaml

from sigma_gnn.experiments.config import SweepConfig
from sigma_gnn.experiments.environment import describe_machine
from sigma_gnn.experiments.grid import Cell, expand
from sigma_gnn.experiments.process import run_module
from sigma_gnn.experiments.report.comparison import Row
from sigma_gnn.experiments.report.measures import BY_SYSTEM, EPOCH_TIME, PARTITION_TIME
from sigma_gnn.experiments.report.results import result_row, write_environment, write_results
from sigma_gnn.experiments.sources import Source
from sigma_gnn.experiments.store import Listing, Store, step_name
from sigma_gnn.support import progress
from sigma_gnn.training.launcher.inputs import LABEL_KEYS

_WORKER = "sigma_gnn.cli.sweep_step"
#: How long a process gets between SIGTERM and SIGKILL. Training has other hosts to clean up.
_WORKER_GRACE_SECONDS = 2
_TRAINING_GRACE_SECONDS = 15
_NOT_FIGURES = ("format_version", "num_parts", "val_metrics", "test_metrics", "val_baseline", "test_baseline")


def _describe(columns: Mapping[str, Any]) -> str:
    text = "{dataset}, {system}, {algorithm}, k={num_parts}, seed {seed}".format_map(columns)
    return text if columns["training"] in (None, "default") else f"{text}, {columns['training']}"


def _outcome(row: Row) -> str:
    if row["status"] != "ok":
        return f"failed. {row['error']}"
    shown = (BY_SYSTEM[row["system"]].quality, PARTITION_TIME, EPOCH_TIME)
    return ", ".join(
        f"{each.name} {each.show(row[each.column])}" for each in shown if row[each.column] is not None
    )


class Runner:
    """One sweep into a store that it has locked; `lock` is what `Store.locked` gave."""

    def __init__(self, config: SweepConfig, store: Store, lock: int) -> None:
        self._config = config
        self._store = store
        self._lock = lock
        self._alone = describe_machine(config.threads, 1)
        self._shared = describe_machine(config.threads, config.jobs)
        self._cancelled = threading.Event()
        #: By data set: why no cell on it can partition, or else what it holds.
        self._unreadable: dict[str, str] = {}
        self._contents: dict[str, dict[str, Any]] = {}
        self._attempted: set[str] = set()

    def run(self, cells: list[Cell]) -> None:
        unfinished = self._list(cells)
        for source in {cell.source.title: cell.source for cell, _ in unfinished}.values():
            self._prepare(source)
        if unfinished:
            # A download has only now given its data set the files that its cells are known by.
            cells = expand(self._config)
            unfinished = self._list(cells)
        absent = sum(bool(cell.request.algorithm.absence()) for cell in cells)
        counts = f"cells: {len(cells) - len(unfinished) - absent} done, {len(unfinished)} to run"
        progress.note(f"{counts}, {absent} absent" if absent else counts)
        if not unfinished:
            return

        listings = [cell.listing() for cell in cells]
        with (
            progress.phase("running cells", len(unfinished)) as phase,
            closing(self._run_cells(unfinished)) as ended,
        ):
            for number, listing in enumerate(ended, start=1):
                self._write_tables(listings)
                outcome = _outcome(result_row(self._store, listing))
                progress.note(f"[{number}/{len(unfinished)}] {_describe(listing.columns)}: {outcome}")
                phase.advance()

    def _run_cells(self, cells: list[tuple[Cell, Listing]]) -> Generator[Listing, None, None]:
        """Yield each cell as it ends. Those that train come last and alone, so that nothing slows them."""
        yield from self._partition_side_by_side(
            [(cell, listing) for cell, listing in cells if not listing.run]
        )
        uses_left = Counter(listing.partition for _, listing in cells if listing.run)
        for cell, listing in cells:
            if listing.run is None:
                continue
            if self._needs_partition(cell, listing):
                self._attempted.add(listing.partition)
                self._partition(cell, listing.partition, self._alone)
            if self._store.succeeded(listing.partition) and not self._store.succeeded(listing.run):
                self._train(cell, listing.partition, listing.run)
            uses_left[listing.partition] -= 1
            if not (self._config.keep_shards or uses_left[listing.partition]):
                shutil.rmtree(self._shards(listing.partition), ignore_errors=True)
            yield listing

    def _partition_side_by_side(self, cells: list[tuple[Cell, Listing]]) -> Generator[Listing, None, None]:
        sharing: dict[str, list[Listing]] = {}
        steps = {}
        pool = ThreadPoolExecutor(self._config.jobs)
        try:
            for cell, listing in cells:
                if listing.partition not in sharing:
                    future = pool.submit(self._partition, cell, listing.partition, self._shared)
                    steps[future] = listing.partition
                sharing.setdefault(listing.partition, []).append(listing)
            for future in as_completed(steps):
                future.result()
                yield from sharing[steps[future]]
        except BaseException:
            self._cancelled.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def _list(self, cells: list[Cell]) -> list[tuple[Cell, Listing]]:
        """Store the list of cells, and return those that can run and have no result."""
        listings = [cell.listing() for cell in cells]
        self._store.write_manifest(str(self._config.title), listings)
        self._write_tables(listings)
        return [
            (cell, listing)
            for cell, listing in zip(cells, listings, strict=True)
            if result_row(self._store, listing)["status"] not in ("ok", "absent")
        ]

    def _write_tables(self, listings: list[Listing]) -> None:
        write_results(self._store, [result_row(self._store, listing) for listing in listings])
        write_environment(self._store, listings)

    def _prepare(self, source: Source) -> None:
        """Download and cache a graph, so that its first cell costs what the others do."""
        folder = self._empty_folder(step_name("graphs", "graph", source.location))
        with progress.phase(f"reading {source.title}"):
            job = {"source": source.location, "threads": self._config.threads}
            error, output = self._work(folder, job, time_limit=math.inf)
        if error:
            self._unreadable[source.title] = error
            progress.note(f"{source.title} cannot be read, so its cells will fail: {error}")
            return
        self._contents[source.title] = output["figures"]

    def _why_untrainable(self, cell: Cell) -> str | None:
        if cell.training is None or (contents := self._contents.get(cell.source.title)) is None:
            return None
        if contents["several_types"] and cell.system == "distgnn":
            return "The graph has several types, and DistGNN takes one. Give the data set `flatten: true`."
        if {*contents["data"]}.isdisjoint(LABEL_KEYS) and cell.training.settings["task"] != "link":
            return "The graph has no labels. Attach them under its `options`, or set `task: link`."
        return None

    def _trains(self, cell: Cell) -> bool:
        return cell.training is not None and not self._why_untrainable(cell)

    def _needs_partition(self, cell: Cell, listing: Listing) -> bool:
        if not self._store.succeeded(listing.partition):
            return listing.partition not in self._attempted
        will_train = self._trains(cell) and not self._store.succeeded(str(listing.run))
        return will_train and not self._shards(listing.partition).exists()

    def _shards(self, step: str) -> Path:
        return self._store.folder.absolute() / step / "shards"

    def _partition(self, cell: Cell, step: str, machine: dict[str, Any]) -> None:
        folder, request = self._empty_folder(step), cell.request
        shards = {
            "folder": str(self._shards(step)),
            "system": cell.system,
            "trainers_per_machine": cell.trainers_per_machine,
        }
        job = {
            "source": cell.source.location,
            "request": {
                "mode": request.algorithm.mode,
                "algorithm": request.algorithm.name,
                "num_parts": request.num_parts,
                "vertex_imbalance": request.vertex_imbalance,
                "edge_imbalance": request.edge_imbalance,
                "seed": request.seed,
                "parameters": request.parameters,
            },
            "balance_training": cell.balance_training,
            "threads": machine["hardware"]["threads"],
            "shards": shards if self._trains(cell) else None,
        }
        error = self._unreadable.get(cell.source.title)
        output: dict[str, Any] = {}
        if not error:
            error, output = self._work(folder, job, self._config.time_limit)
        if output.get("compiled"):
            # The compiler's memory is in that peak RSS. The kernels are cached now.
            error, output = self._work(self._empty_folder(step), job, self._config.time_limit)
        self._record(step, error, output.get("figures", {}), machine)

    def _train(self, cell: Cell, partition: str, step: str) -> None:
        assert cell.training is not None
        folder = self._empty_folder(step)
        error = self._unreadable.get(cell.source.title) or self._why_untrainable(cell)
        if not error:
            (folder / "training.yaml").write_text(yaml.safe_dump(cell.training_settings))
            arguments = ["sigma_gnn.train", "--partitions", str(self._shards(partition))]
            arguments += ["--config", str(folder / "training.yaml"), "--out", str(folder / "run")]
            if cell.training.cluster_file:
                arguments += ["--cluster", str(cell.training.cluster_file)]
            error = self._run(arguments, folder, self._config.time_limit, _TRAINING_GRACE_SECONDS)
        # The figures of a run that stopped early stay in its folder: they would not compare.
        summary = {} if error else json.loads((folder / "run" / "summary.json").read_bytes())
        figures = {
            key: value
            for key, value in summary.items()
            if (value is None or isinstance(value, int | float)) and key not in (*_NOT_FIGURES, "error")
        }
        figures |= {key: summary[key] for key in ("task", "metric") if summary}
        for split in ("val", "test"):
            figures |= {
                f"{split}_{name}": own for name, own in (summary.get(f"{split}_metrics") or {}).items()
            }
        machine = self._alone
        if summary and cell.training.cluster_file:
            hosts = sorted({worker["host"] for worker in summary["workers"]})
            machine = machine | {"cluster": {"hosts": hosts, "versions": summary["versions"]}}
        self._record(step, error, figures, machine)

    def _work(
        self, folder: Path, job: dict[str, Any], time_limit: float
    ) -> tuple[str | None, dict[str, Any]]:
        (folder / "job.json").write_text(json.dumps(job, indent=1))
        error = self._run([_WORKER, str(folder)], folder, time_limit, _WORKER_GRACE_SECONDS)
        if not error and not (folder / "figures.json").exists():
            error = "The partitioner ended its process without a result."
        return error, {} if error else json.loads((folder / "figures.json").read_bytes())

    def _run(self, arguments: list[str], folder: Path, time_limit: float, grace_seconds: float) -> str | None:
        return run_module(
            arguments,
            folder / "log.txt",
            time_limit=time_limit,
            grace_seconds=grace_seconds,
            lock=self._lock,
            cancelled=self._cancelled,
        )

    def _empty_folder(self, step: str) -> Path:
        folder = self._store.folder.absolute() / step
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        return folder

    def _record(self, step: str, error: str | None, figures: dict[str, Any], machine: dict[str, Any]) -> None:
        record = {
            "status": "failed" if error else "ok",
            "error": error,
            "ended": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "figures": figures,
            "machine": machine,
        }
        self._store.write_record(step, record)
