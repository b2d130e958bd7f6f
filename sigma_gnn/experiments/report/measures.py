"""The measures that reports compare. Lower is better in all that are ranked."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from rich import filesize


def _significant(value: float) -> str:
    """Three significant digits, never in exponent form."""
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{decimals}f}"


def _seconds(value: float) -> str:
    return f"{_significant(value * 1000)} ms" if value < 0.9995 else f"{_significant(value)} s"


def _bytes(value: float) -> str:
    return filesize.decimal(round(value), precision=2)


@dataclass(frozen=True)
class Measure:
    """A column of results.csv, and how to show it."""

    column: str
    name: str
    meaning: str
    show: Callable[[float], str] = "{:.3f}".format
    #: The least value there can be, from which its bars start.
    floor: float = 0.0
    #: Whether it varies between runs with the same seed.
    noisy: bool = False
    ranked: bool = True
    #: For a balance, the column of the imbalance that was allowed.
    allowance: str | None = None
    superlative: str = "lowest"

    @property
    def title(self) -> str:
        return self.name[0].upper() + self.name[1:]


EDGE_CUT = Measure("edge_cut", "edge cut", "the share of edges that join two parts")
HALO = Measure("halo_factor", "halo factor", "vertices and halo copies, per vertex", floor=1)
REPLICATION = Measure("replication_factor", "replication factor", "replicas per vertex with an edge", floor=1)
VERTEX_BALANCE = Measure(
    "vertex_balance",
    "vertex balance",
    "the largest part over the mean, in vertices or replicas",
    floor=1,
    allowance="vertex_imbalance",
)
EDGE_BALANCE = Measure(
    "edge_balance",
    "edge balance",
    "the largest part over the mean, in edges",
    floor=1,
    allowance="edge_imbalance",
)
PARTITION_TIME = Measure(
    "partition_seconds", "partition time", "the assignment alone, without compiling", _seconds, noisy=True
)
PARTITION_RSS = Measure(
    "partition_peak_rss_bytes", "partition RSS", "the peak of reading and partitioning", _bytes, noisy=True
)
EPOCH_TIME = Measure(
    "mean_epoch_seconds", "epoch time", "the slowest trainer's, without evaluation", _seconds, noisy=True
)
PEAK_RSS = Measure("peak_rss_bytes", "training RSS", "the peak of the largest process", _bytes, noisy=True)
GPU_MEMORY = Measure("peak_gpu_bytes", "GPU memory", "the peak allocated by any trainer", _bytes, noisy=True)
BYTES_SENT = Measure(
    "bytes_sent_per_epoch", "bytes sent", "per epoch, by all workers", _bytes, superlative="fewest"
)
REMOTE_FETCHES = Measure(
    "remote_fetch_share",
    "remote fetches",
    "the share of sampled edges, or under DGL of inputs, that come from other parts",
    "{:.1%}".format,
    superlative="fewest",
)
BYTES_FETCHED = Measure(
    "remote_fetch_bytes_per_epoch",
    "bytes fetched",
    "of rows and their gradients, per epoch",
    _bytes,
    superlative="fewest",
)
END_TO_END = Measure(
    "end_to_end_seconds",
    "end-to-end time",
    "reading, partitioning, writing and training",
    _seconds,
    noisy=True,
)
ACCURACY = Measure(
    "test_accuracy",
    "test accuracy",
    "of the model that a run kept; higher is better",
    "{:.1%}".format,
    ranked=False,
)

BALANCES = (VERTEX_BALANCE, EDGE_BALANCE)


@dataclass(frozen=True)
class SystemMeasures:
    """What is reported for one system."""

    title: str
    subject: str
    quality: Measure
    traffic: Measure
    partitioning: tuple[Measure, ...]
    training: tuple[Measure, ...]


BY_SYSTEM = {
    "distdgl": SystemMeasures(
        "DistDGL",
        "vertex partitions",
        EDGE_CUT,
        REMOTE_FETCHES,
        (EDGE_CUT, HALO, *BALANCES, PARTITION_TIME, PARTITION_RSS),
        (EPOCH_TIME, REMOTE_FETCHES, BYTES_FETCHED, PEAK_RSS, GPU_MEMORY, END_TO_END, ACCURACY),
    ),
    "distgnn": SystemMeasures(
        "DistGNN",
        "edge partitions",
        REPLICATION,
        BYTES_SENT,
        (REPLICATION, *BALANCES, PARTITION_TIME, PARTITION_RSS),
        (EPOCH_TIME, BYTES_SENT, PEAK_RSS, GPU_MEMORY, END_TO_END, ACCURACY),
    ),
}
