"""From the trainers' figures for each epoch to summary.json. What was not measured is None."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

FORMAT_VERSION = 1

# One trainer's figures for one epoch, as a line of metrics.jsonl.
Row = dict[str, Any]

_ACTIVITIES = ("sampling", "fetching", "compute", "communication")


def _values(rows: Iterable[Row], key: str) -> list[Any]:
    return [row[key] for row in rows if row.get(key) is not None]


def _ratio(rows: Sequence[Row], part: str, whole: str) -> float | None:
    total = sum(_values(rows, whole))
    return sum(_values(rows, part)) / total if total else None


def _mean(values: Sequence[float]) -> float | None:
    return fmean(values) if values else None


def describe_epoch(rows: Sequence[Row]) -> Row:
    """An epoch of these trainers together. It lasts as long as the slowest."""
    return {
        "epoch": rows[0]["epoch"],
        "seconds": max(_values(rows, "seconds")),
        "loss": _ratio(rows, "loss_sum", "train_vertices"),
        "val_accuracy": _ratio(rows, "val_correct", "val_vertices"),
        "test_accuracy": _ratio(rows, "test_correct", "test_vertices"),
    }


def _figures(epochs: Sequence[Sequence[Row]]) -> Row:
    """The figures of one trainer or of all, from their rows grouped by epoch."""
    history = [describe_epoch(rows) for rows in epochs]
    rows = [row for group in epochs for row in group]

    def per_epoch(key: str) -> float | None:
        values = _values(rows, key)
        return sum(values) / len(epochs) if values else None

    def latest(key: str) -> float | None:
        return next(reversed(_values(history, key)), None)

    return {
        "mean_epoch_seconds": _mean(_values(history, "seconds")),
        **{f"mean_{name}_seconds": _mean(_values(rows, f"{name}_seconds")) for name in _ACTIVITIES},
        **{key: latest(key) for key in ("loss", "val_accuracy", "test_accuracy")},
        "peak_gpu_bytes": max(_values(rows, "peak_gpu_bytes"), default=None),
        "peak_gpu_reserved_bytes": max(_values(rows, "peak_gpu_reserved_bytes"), default=None),
        "bytes_sent_per_epoch": per_epoch("bytes_sent"),
        "remote_fetch_share": _ratio(rows, "remote_rows", "fetched_rows"),
        "remote_fetch_bytes_per_epoch": per_epoch("remote_fetch_bytes"),
    }


def summarise(workers: Sequence[Row], epochs: Sequence[Sequence[Row]]) -> Row:
    """`workers` describes each process; `epochs` has every trainer's row for each finished epoch."""
    described = []
    for worker in workers:
        own = [[row] for rows in epochs for row in rows if row["worker"] == worker["name"]]
        described.append(worker | _figures(own) | {"epoch_seconds": [row["seconds"] for (row,) in own]})
    peaks = _values(workers, "peak_rss_bytes")
    return {
        "epochs": len(epochs),
        **_figures(epochs),
        "peak_rss_bytes": max(peaks, default=None),
        "total_peak_rss_bytes": sum(peaks + _values(workers, "samplers_peak_rss_bytes")) or None,
        "workers": described,
        "history": [describe_epoch(rows) for rows in epochs],
    }
