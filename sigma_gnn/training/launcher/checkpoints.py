"""The latest checkpoint of a run. Its index is replaced only once every trainer's files have arrived."""

import json
import shutil
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

from sigma_gnn.errors import InputError
from sigma_gnn.support.files import write_atomically
from sigma_gnn.support.storage.checksums import checksums_of
from sigma_gnn.support.versions import require_known_version
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.job import SHARED_STATE_FILE, checkpoint_folder, rank_state_file
from sigma_gnn.training.launcher.plan import Plan

FORMAT_VERSION = 1
FOLDER = "checkpoint"
_INDEX = "checkpoint.json"


def _identity(plan: Plan) -> dict[str, Any]:
    """Everything that a resumed run must share with the one it continues."""
    assert plan.problem is not None
    problem, widths = plan.problem, plan.problem.widths(plan.config)
    relations = [relation.name for relation in problem.relations if relation.is_predicted]
    target = problem.labels.vertex_type if problem.labels else relations
    return {
        "system": plan.shards.system,
        "trainers": len(plan.placement.trainers),
        "part_sizes": list(plan.shards.part_sizes),
        "task": problem.kind,
        "target": target if problem.is_typed else None,
        "features": widths[0],
        "classes": widths[-1],
        **plan.config.trajectory(plan.shards.system),
    }


def _is_intact(file: Path, checksum: int | None) -> bool:
    """Where the index has no checksum, those inside torch's file, a zip archive, must do."""
    if checksum is not None:
        return checksums_of([file]) == [checksum]
    try:
        with zipfile.ZipFile(file) as archive:
            return archive.testzip() is None
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


class Checkpoints:
    def __init__(self, plan: Plan, out: Path) -> None:
        self._plan = plan
        self._folder = out / FOLDER
        self._reports: Counter[int] = Counter()
        # Now, since the shards may be replaced while the run goes on.
        self._content = plan.shards.content if plan.problem and not plan.prediction else {}

    def resumable_epochs(self) -> int:
        """The epochs that the checkpoint has done, after checking that it fits the plan."""
        path = self._folder / _INDEX
        afresh = "Leave out --resume to start afresh."
        if not path.exists():
            raise InputError(
                f"{self._folder.parent} has no checkpoint. Give the earlier run's --out. {afresh}"
            )
        try:
            index = json.loads(path.read_bytes())
            require_known_version(index, FORMAT_VERSION, path)
            epochs, before = int(index["epochs"]), dict(index["run"])
            latest, content = self._folder / checkpoint_folder(epochs), dict(index.get("shards", {}))
            sizes = {latest / name: size for name, size in index["files"].items()}
            checksums = {latest / name: checksum for name, checksum in index.get("crc32", {}).items()}
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path} is damaged. {afresh}") from None
        for file, size in sizes.items():
            if not file.is_file() or file.stat().st_size != size:
                raise InputError(f"{file} is missing or truncated. {afresh}")
            if not _is_intact(file, checksums.get(file)):
                raise InputError(f"{file} is damaged: its bytes have changed. Copy it again. {afresh}")
        # A setting that an earlier release lacked had its default.
        now, before = (
            _identity(self._plan),
            {"task": "classify", **TrainingConfig().trajectory(self._plan.shards.system), **before},
        )
        if changes := [
            f"{key} was {before.get(key)} and is {now[key]}" for key in now if before.get(key) != now[key]
        ]:
            raise InputError(
                f"cannot resume: {'; '.join(changes)}. Use the same shards and --config. {afresh}"
            )
        for what in (what for what, now in self._content.items() if content.get(what, now) != now):
            raise InputError(
                f"cannot resume: the shards in {self._plan.shards.layout.root} have other {what} than the "
                f"checkpoint was trained on. Give the same shards. {afresh}"
            )
        if epochs > self._plan.config.epochs:
            raise InputError(
                f"the checkpoint has done {epochs} epochs already. Pass --epochs {epochs} or more."
            )
        return epochs

    def files_for(self, epochs: int, host: int) -> list[Path]:
        """What a host's trainers need in order to resume."""
        ranks = [trainer.rank for trainer in self._plan.placement.trainers if trainer.host == host]
        names = [SHARED_STATE_FILE, *map(rank_state_file, ranks)]
        return [path for name in names if (path := self._folder / checkpoint_folder(epochs) / name).exists()]

    def trainer_has_saved(self, epochs: int, inbox: Path) -> None:
        """Count one trainer's report. The last one makes this checkpoint the latest."""
        self._reports[epochs] += 1
        if self._reports[epochs] < len(self._plan.placement.trainers):
            return
        latest = self._folder / checkpoint_folder(epochs)
        self._folder.mkdir(exist_ok=True)
        shutil.rmtree(latest, ignore_errors=True)
        (inbox / latest.name).rename(latest)
        files = sorted(latest.iterdir())
        index = {
            "format_version": FORMAT_VERSION,
            "epochs": epochs,
            "files": {path.name: path.stat().st_size for path in files},
            "crc32": {path.name: crc for path, crc in zip(files, checksums_of(files), strict=True)},
            "shards": self._content,
            "run": _identity(self._plan),
        }
        write_atomically(self._folder / _INDEX, json.dumps(index, indent=2) + "\n")
        for older in self._folder.glob("epoch-*"):
            if older != latest:
                shutil.rmtree(older)
