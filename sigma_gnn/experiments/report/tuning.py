"""Training settings, ranked by validation alone. Their test scores are shown, and never choose."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev
from typing import NamedTuple

from sigma_gnn.experiments.report.comparison import Row, distinct
from sigma_gnn.training.config import ERRORS
from sigma_gnn.training.job import SUMMARY_FILE


class Score(NamedTuple):
    """A value for each seed, which is its mean over the algorithms and k."""

    by_seed: list[float]

    @property
    def mean(self) -> float:
        return fmean(self.by_seed)

    def __str__(self) -> str:
        if not self.by_seed:
            return "-"
        return f"{self.mean:.4g}" + (f" ± {stdev(self.by_seed):.2g}" if len(self.by_seed) > 1 else "")


class Setting(NamedTuple):
    label: str
    #: Its cells that have a validation score, and the number of all.
    rows: list[Row]
    cells: int
    validation: Score
    test: Score


@dataclass(frozen=True)
class Tuning:
    """The settings of one task on one data set. The best comes first, and those with missing cells last."""

    dataset: str
    metric: str
    settings: list[Setting]

    @property
    def verdict(self) -> str:
        best = self.settings[0]
        scores = f"validation {self.metric} {best.validation}, test {best.test}"
        seeds = f"over {len(best.validation.by_seed)} seed(s)"
        if len(self.settings) == 1:
            return f"On {self.dataset}: {scores}, {seeds}."
        return f"Best on {self.dataset} by validation: {best.label}, with {scores}, {seeds}."

    def curves(self, setting: Setting, folder: Path) -> Iterator[dict[int, float]]:
        """The loss and the validation score by epoch, as means over the cells that reached it."""
        curves: list[dict[int, list[float]]] = [defaultdict(list), defaultdict(list)]
        for path in (folder / row["run_folder"] / "run" / SUMMARY_FILE for row in setting.rows):
            for epoch in json.loads(path.read_bytes())["history"] if path.exists() else ():
                scores = epoch.get("val_metrics") or {"accuracy": epoch["val_accuracy"]}
                for curve, value in zip(curves, (epoch["loss"], scores.get(self.metric)), strict=True):
                    curve[epoch["epoch"]] += [] if value is None else [value]
        return ({epoch: fmean(values) for epoch, values in sorted(own.items()) if values} for own in curves)


def _score(rows: Sequence[Row], column: str) -> Score:
    known = [row for row in rows if row.get(column) is not None]
    return Score(
        [fmean(row[column] for row in known if row["seed"] == seed) for seed in distinct(known, "seed")]
    )


def tunings_of(rows: Sequence[Row]) -> list[Tuning]:
    """Of one system's rows. A stored run that names no metric had only accuracy."""
    groups: dict[tuple[str, str | None], list[Row]] = defaultdict(list)
    for row in rows:
        if row.get(f"val_{row.get('metric') or 'accuracy'}") is not None:
            groups[row["dataset"], row.get("task")].append(row)
    tunings = []
    for (dataset, _), scored in groups.items():
        metric, settings = scored[0].get("metric") or "accuracy", []
        for label in distinct(scored, "training"):
            own = [row for row in scored if row["training"] == label and row.get(f"val_{metric}") is not None]
            cells = sum((row["dataset"], row["training"]) == (dataset, label) for row in rows)
            if own:
                settings.append(
                    Setting(label, own, cells, _score(own, f"val_{metric}"), _score(own, f"test_{metric}"))
                )
        sign = 1 if metric in ERRORS else -1
        tunings.append(
            Tuning(
                dataset,
                metric,
                sorted(settings, key=lambda each: (-len(each.rows), sign * each.validation.mean)),
            )
        )
    return tunings
