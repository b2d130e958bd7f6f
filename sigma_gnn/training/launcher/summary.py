"""From the trainers' figures for each epoch to summary.json. What was not measured is None."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

# Up to version 2, the scores were the last epoch's. Version 1 also had the first epoch in the mean times, and
# evaluation in the GPU's peaks.
FORMAT_VERSION = 3

# One trainer's figures for one epoch, as a line of metrics.jsonl.
Row = dict[str, Any]

_ACTIVITIES = ("sampling", "fetching", "compute", "communication")
# Not beside the activities: the wait is a part of them, and preparing may run behind them.
_BATCH_TIMES = ("batch_wait", "batch_preparation")
_SCORES = ("val_metrics", "test_metrics")
#: What all trainers say alike of an evaluation, beside those.
_BESIDE_SCORES = ("val_baseline", "test_baseline", "ranked_against", "val_links", "test_links")
_GPU_PEAKS = ("peak_gpu_bytes", "peak_gpu_reserved_bytes")


def _values(rows: Iterable[Row], key: str) -> list[Any]:
    return [row[key] for row in rows if row.get(key) is not None]


def _latest(rows: Iterable[Row], key: str) -> Any:
    return next(reversed(_values(rows, key)), None)


def _ratio(rows: Sequence[Row], part: str, whole: str) -> float | None:
    total = sum(_values(rows, whole))
    return sum(_values(rows, part)) / total if total else None


def _mean(values: Sequence[float]) -> float | None:
    return fmean(values) if values else None


def describe_epoch(rows: Sequence[Row]) -> Row:
    """An epoch of these trainers together. It lasts as long as the slowest."""
    scores = {key: _latest(rows, key) for key in _SCORES}

    def accuracy(split: str) -> float | None:
        """Of classes, it is that of these trainers' own vertices."""
        if _values(rows, f"{split}_vertices"):
            return _ratio(rows, f"{split}_correct", f"{split}_vertices")
        return (scores[f"{split}_metrics"] or {}).get("accuracy")

    return {
        "epoch": rows[0]["epoch"],
        "seconds": max(_values(rows, "seconds")),
        "loss": _ratio(rows, "loss_sum", "train_vertices"),
        "val_accuracy": accuracy("val"),
        "test_accuracy": accuracy("test"),
        **scores,
    }


def _starts_up(rows: Sequence[Row]) -> bool:
    """Whether this was its processes' first epoch, in which CUDA, NCCL and the allocators start up."""
    return rows[0]["epoch"] == 1 or rows[0].get("first", False)


def _times(epochs: Sequence[Sequence[Row]]) -> Row:
    firsts = [rows for rows in epochs if _starts_up(rows)]
    timed = [rows for rows in epochs if not _starts_up(rows)] or firsts
    rows = [row for group in timed for row in group]
    return {
        "first_epoch_seconds": describe_epoch(firsts[0])["seconds"] if firsts else None,
        "mean_epoch_seconds": _mean([describe_epoch(group)["seconds"] for group in timed]),
        **{
            f"mean_{name}_seconds": _mean(_values(rows, f"{name}_seconds"))
            for name in (*_ACTIVITIES, *_BATCH_TIMES)
        },
    }


def _figures(epochs: Sequence[Sequence[Row]]) -> Row:
    """The figures of one trainer or of all, from their rows grouped by epoch."""
    history = [describe_epoch(rows) for rows in epochs]
    rows = [row for group in epochs for row in group]

    def per_epoch(key: str) -> float | None:
        values = _values(rows, key)
        return sum(values) / len(epochs) if values else None

    kept = [epoch for epoch in history if epoch["epoch"] == _latest(rows, "best_epoch")] or history
    shared = (
        ("remote_edges", "sampled_edges")
        if _values(rows, "sampled_edges")
        else ("remote_rows", "fetched_rows")
    )
    return {
        **_times(epochs),
        **{key: _latest(kept, key) for key in ("loss", "val_accuracy", "test_accuracy")},
        **{
            key: max(_values(rows, key), default=None)
            for key in (*_GPU_PEAKS, *(f"evaluation_{peak}" for peak in _GPU_PEAKS))
        },
        "bytes_sent_per_epoch": per_epoch("bytes_sent"),
        "remote_fetch_share": _ratio(rows, *shared),
        "remote_fetch_bytes_per_epoch": per_epoch("remote_fetch_bytes"),
        "remote_rows_per_epoch": per_epoch("remote_rows"),
        "cached_rows_per_epoch": per_epoch("cached_rows"),
        **{key: _latest(rows, key) for key in ("fetch", "sides")},
        "feature_cache_bytes": max(_values(rows, "feature_cache_bytes"), default=None),
    }


def summarise(workers: Sequence[Row], epochs: Sequence[Sequence[Row]]) -> Row:
    """`workers` describes each process; `epochs` has every trainer's row for each finished epoch."""
    described = []
    for worker in workers:
        own = [[row] for rows in epochs for row in rows if row["worker"] == worker["name"]]
        described.append(worker | _figures(own) | {"epoch_seconds": [row["seconds"] for (row,) in own]})
    peaks = _values(workers, "peak_rss_bytes")
    history, rows = [describe_epoch(own) for own in epochs], [row for own in epochs for row in own]
    kept = [epoch for epoch in history if epoch["epoch"] == _latest(rows, "best_epoch")]
    return {
        "epochs": len(epochs),
        "best_epoch": _latest(rows, "best_epoch"),
        **{key: _latest(kept, key) for key in _SCORES},
        **{key: _latest(rows, key) for key in _BESIDE_SCORES},
        **_figures(epochs),
        "peak_rss_bytes": max(peaks, default=None),
        "total_peak_rss_bytes": sum(peaks + _values(workers, "samplers_peak_rss_bytes")) or None,
        "workers": described,
        "history": history,
    }
