"""A run's output folder: logs and metrics as they arrive, the checkpoint, and the summary."""

import json
import os
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sigma_gnn.errors import InputError
from sigma_gnn.support.files import first_free, write_atomically
from sigma_gnn.support.locks import alone_with
from sigma_gnn.training.cluster.channel import Message
from sigma_gnn.training.job import SUMMARY_FILE
from sigma_gnn.training.launcher import checkpoints, curves, restarts, summary
from sigma_gnn.training.launcher.commands import Command
from sigma_gnn.training.launcher.plan import Plan
from sigma_gnn.training.launcher.results import RESULTS
from sigma_gnn.training.launcher.summary import Row

LOGS_FOLDER = "logs"
INBOX_FOLDER = ".incoming"
PREVIOUS_FOLDER = "previous"
_LOCK_FILE = ".run.lock"
_METRICS_FILE = "metrics.jsonl"
# The summary comes last: it marks the folder as ours for as long as anything else is in it.
_OUTPUTS = (LOGS_FOLDER, _METRICS_FILE, checkpoints.FOLDER, curves.FOLDER, *RESULTS, SUMMARY_FILE)


def check_output_folder(out: Path, for_predictions: bool = False) -> None:
    """Refuse a folder in which a run would replace something that no run wrote."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a folder.")
    try:
        earlier = json.loads((out / SUMMARY_FILE).read_bytes())
        version = earlier["format_version"] if "workers" in earlier else None
    except (OSError, ValueError, KeyError, TypeError):
        version = None
    if not isinstance(version, int):
        for name in (*_OUTPUTS, PREVIOUS_FOLDER, INBOX_FOLDER):
            if (out / name).exists():
                raise InputError(
                    f"{out / name} is not from a training run, and would be replaced. Choose another --out."
                )
    elif version > summary.FORMAT_VERSION:
        raise InputError(f"{out} was written by a newer sigma-gnn. Upgrade, or choose another --out.")
    elif for_predictions and "run" not in earlier:
        raise InputError(
            f"{out} holds a training run, which predictions would displace. Choose another --out."
        )


@contextmanager
def holding(out: Path) -> Iterator[None]:
    """Keep other runs out of the folder. If we made it and it stays empty, it goes again."""
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    try:
        with alone_with(out / _LOCK_FILE) as is_free:
            if is_free is False:
                raise InputError(f"another run is writing to {out}. Wait for it, or choose another --out.")
            try:
                yield
            finally:
                shutil.rmtree(out / INBOX_FOLDER, ignore_errors=True)
    finally:
        if is_new:
            with suppress(OSError):
                out.rmdir()


class Record:
    """Takes the agents' messages. Creating one sets an earlier run's files aside; if resumed, its results."""

    _curves: curves.Curves | None = None

    def __init__(
        self, plan: Plan, out: Path, commands: Sequence[Command], versions: Row, resumed_epochs: int
    ) -> None:
        self._plan, self._out, self._versions = plan, out, versions
        self._jobs = restarts.attempts(plan)
        self._began = time.monotonic()
        self._checkpoints = checkpoints.Checkpoints(plan, out)
        self._rows: dict[int, dict[str, Row]] = defaultdict(dict)
        self._workers = {command.name: _describe(plan, command) for command in commands}
        shutil.rmtree(out / INBOX_FOLDER, ignore_errors=True)
        _set_aside(out, RESULTS if resumed_epochs else _OUTPUTS)
        if resumed_epochs:
            self._reload_metrics(resumed_epochs)
        self.write_summary("running")
        (out / LOGS_FOLDER).mkdir(exist_ok=True)
        if plan.config.tensorboard and plan.problem and not plan.prediction:
            self._curves = curves.Curves(out, plan.config, resumed_epochs)

    def _reload_metrics(self, epochs: int) -> None:
        """Keep the figures up to the checkpoint; later epochs will be done again."""
        path, kept = self._out / _METRICS_FILE, []
        for line in path.read_text(errors="replace").splitlines() if path.exists() else ():
            with suppress(ValueError, KeyError, TypeError):  # a kill may have cut the last line short
                if (row := json.loads(line))["epoch"] <= epochs:
                    self._add(row)
                    kept.append(line + "\n")
        write_atomically(path, "".join(kept))

    def _add(self, row: Row) -> None:
        self._rows[row["epoch"]].setdefault(row["worker"], {}).update(row)

    def _is_complete(self, rows: dict[str, Row]) -> bool:
        return sum("seconds" in row for row in rows.values()) == len(self._plan.placement.trainers)

    def see(self, message: Message) -> Row | None:
        """Store what a message says. Returns the description of an epoch that it completes."""
        kind = message["type"]
        if kind == "log":
            with (self._out / LOGS_FOLDER / f"{message['name']}.log").open("a", encoding="utf-8") as log:
                log.write(message["text"])
        elif kind == "spawned":
            self._workers[message["name"]]["pid"] = message["pid"]
            if all(worker["pid"] for worker in self._workers.values()):
                self.write_summary("running")
        elif kind in ("status", "exited"):
            figures = {"peak_rss_bytes": message["peak_rss_bytes"], "exit_code": message.get("code")}
            self._workers[message["name"]].update(figures)
        elif kind == "event":
            return self._see_event(message["name"], message["event"])
        return None

    def _see_event(self, name: str, event: Message) -> Row | None:
        if event["type"] == "samplers":
            self._workers[name]["samplers_peak_rss_bytes"] = event["peak_rss_bytes"]
        elif event["type"] == "checkpoint":
            self._checkpoints.trainer_has_saved(event["epoch"], self._out / INBOX_FOLDER)
        elif event["type"] == "epoch":
            rows = self._rows[event["epoch"]]
            was_complete = self._is_complete(rows)
            row = {"format_version": summary.FORMAT_VERSION, "epoch": event["epoch"], "worker": name}
            row |= event["figures"]
            self._add(row)
            with (self._out / _METRICS_FILE).open("a") as metrics:
                metrics.write(json.dumps(row) + "\n")
            if self._is_complete(rows) and not was_complete:
                epoch = summary.describe_epoch(list(rows.values()))
                if self._curves:
                    self._curves.add(epoch)
                return epoch
        return None

    def write_summary(self, status: str, error: str | None = None) -> Row:
        plan = self._plan
        if self._curves and status != "running":
            self._curves.close()
        epochs = [list(rows.values()) for _, rows in sorted(self._rows.items()) if self._is_complete(rows)]
        result = {
            "format_version": summary.FORMAT_VERSION,
            "status": status,
            "error": error,
            "run_id": plan.run_id,
            "jobs": self._jobs,
            "system": plan.shards.system,
            "engine": plan.engine if plan.shards.system == "distdgl" else None,
            "graph_name": plan.shards.layout.name,
            "partitions": str(plan.shards.layout.config_path),
            "num_parts": plan.shards.num_parts,
            "num_trainers": len(plan.placement.trainers),
            "wall_seconds": time.monotonic() - self._began,
            "config": None if plan.script else plan.config.model_dump(mode="json"),
            "versions": self._versions,
            "task": plan.problem and plan.problem.kind,
            "metric": plan.problem and plan.problem.deciding_metric(plan.config),
            **summary.summarise(list(self._workers.values()), epochs),
        }
        if plan.prediction:
            result |= {
                "run": str(plan.prediction.run.absolute()),
                "new_vertices": plan.prediction.new_vertices,
            }
        write_atomically(self._out / SUMMARY_FILE, json.dumps(result, indent=2) + "\n")
        return result


def _describe(plan: Plan, command: Command) -> Row:
    return {
        "name": command.name,
        "role": command.role,
        "rank": command.rank,
        "part": command.part,
        "host": plan.placement.hosts[command.host].name,
        "device": command.device,
        **dict.fromkeys(("pid", "exit_code", "peak_rss_bytes", "samplers_peak_rss_bytes")),
    }


def _set_aside(out: Path, names: Sequence[str]) -> None:
    """Move these files of an earlier run to previous/, and the run that is there to a numbered folder."""
    if not (earlier := [out / name for name in names if (out / name).exists()]):
        return
    previous = out / PREVIOUS_FOLDER
    if older := [previous / name for name in _OUTPUTS if os.path.lexists(previous / name)]:
        (numbered := first_free(previous)).mkdir()
        for path in older:
            path.rename(numbered / path.name)
    previous.mkdir(exist_ok=True)
    shutil.copy(out / SUMMARY_FILE, previous)
    for path in earlier:
        if path.name != SUMMARY_FILE:
            path.rename(previous / path.name)
