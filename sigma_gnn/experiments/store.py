"""The output folder: the list of cells, and a record of each step that has ended."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import lock_descriptor

from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.support.files import write_atomically
from sigma_gnn.support.locks import alone_with
from sigma_gnn.support.versions import require_known_version

FORMAT_VERSION = 1
MANIFEST = "sweep.json"
RESULTS, EXACT_RESULTS = "results.csv", "results.parquet"
ENVIRONMENT = "environment.json"
REPORT = "report.html"
CHARTS = "charts"

_RECORD = "record.json"
_SWEEP_LOCK = ".sweep.lock"
_STEP_LOCK = ".step.lock"
_OUR_NAMES = (MANIFEST, RESULTS, EXACT_RESULTS, ENVIRONMENT, REPORT, CHARTS, "graphs", "partitions", "runs")

Record = dict[str, Any]


class Listing(NamedTuple):
    """A cell as stored: what it is, and the folders of its steps."""

    columns: dict[str, Any]
    partition: str
    run: str | None


def step_name(kind: str, prefix: str, recipe: Any) -> str:
    """The folder of a step. A changed recipe gets another, so a stored record is never out of date."""
    digest = hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()
    return f"{kind}/{prefix}-{digest[:12]}"


class Store:
    """Reads and writes one output folder. Writing needs `locked`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._records: dict[str, Record | None] = {}

    def check_is_ours(self) -> None:
        """Refuse a folder in which a sweep would overwrite something else."""
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file. Give --out a folder.")
        if "cells" in (self._read(MANIFEST) or {}):
            return
        for name in _OUR_NAMES:
            if (self.folder / name).exists():
                raise InputError(
                    f"{self.folder} holds {name}, but no readable {MANIFEST} of an earlier sweep. "
                    "Choose another folder with --out."
                )

    @contextmanager
    def locked(self) -> Iterator[int]:
        """Keep other sweeps out. Yields a second lock, which each step's process must keep open."""
        self.check_is_ours()
        self.folder.mkdir(parents=True, exist_ok=True)
        with alone_with(self.folder / _SWEEP_LOCK) as is_free, (self.folder / _STEP_LOCK).open("a") as step:
            if is_free is False:
                raise SigmaError(
                    f"Another sweep is writing to {self.folder}. Wait for it, or choose another --out."
                )
            with suppress(OSError):  # Some cluster file systems have no locks.
                lock_descriptor(step.fileno())  # The last step of a killed sweep may still be cleaning up.
            self._records.clear()
            yield step.fileno()

    def write_manifest(self, title: str, listings: list[Listing]) -> None:
        self.write_json(MANIFEST, {"title": title, "cells": [listing._asdict() for listing in listings]})

    def read_manifest(self) -> tuple[str, list[Listing]]:
        """The title and the cells of the last sweep into this folder."""
        manifest = self._read(MANIFEST) or {}
        if "cells" not in manifest:
            raise InputError(f"{self.folder} holds no sweep. Run it first, or name its folder with --out.")
        return manifest["title"], [Listing(**cell) for cell in manifest["cells"]]

    def record(self, step: str) -> Record | None:
        """How a step ended: its `status`, `error`, `figures` and `machine`. None where it has not."""
        if step not in self._records:
            record = self._read(f"{step}/{_RECORD}")
            # Another thread may have stored the step since it was read.
            self._records.setdefault(step, record if record and "figures" in record else None)
        return self._records[step]

    def succeeded(self, step: str) -> bool:
        return (record := self.record(step)) is not None and record["status"] == "ok"

    def write_record(self, step: str, record: Record) -> None:
        self.write_json(f"{step}/{_RECORD}", record)
        self._records[step] = record

    def write_json(self, name: str, values: dict[str, Any]) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **values}, indent=1)
        write_atomically(self.folder / name, text + "\n")

    def _read(self, name: str) -> dict[str, Any] | None:
        """One of our JSON files; None where it is missing or damaged, so that its step runs again."""
        path = self.folder / name
        try:
            values = json.loads(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None
        if not isinstance(values, dict) or not isinstance(values.get("format_version"), int):
            return None
        require_known_version(values, FORMAT_VERSION, path)
        return values
