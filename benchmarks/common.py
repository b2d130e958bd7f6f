"""What the benchmarks share: the reference graphs, the peers' figures, and Markdown tables."""

import csv
import json
import statistics
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import sigma_gnn

#: Each is a folder in the data folder, with the files that its publisher ships.
REFERENCE_GRAPHS = ("amazon-computers", "flickr", "ogbn-arxiv", "soc-slashdot0902", "usroads", "tolokers")
#: What other partitioners gave on them. docs/measurements.md has their versions and settings.
VERTEX_PEERS, EDGE_PEERS = (Path(__file__).parent / "peers" / name for name in ("vertex.csv", "edge.csv"))
_CASE_COLUMNS = ("graph", "k", "algorithm")


def load_reference_graph(data: Path, name: str) -> "sigma_gnn.Graph":
    """The graph in the folder `data/name`, without vertex data: the peers balanced no training vertices."""
    if not (data / name).is_dir():
        raise sigma_gnn.InputError(f"There is no folder {data / name}. Put the files of {name} there.")
    return replace(sigma_gnn.load_graph(data / name), name=name, vertex_data={})


def read_peers(path: Path) -> dict[tuple[str, int, str], dict[str, float]]:
    """The measures in a CSV file, by its columns `graph`, `k` and `algorithm`, in the file's order.

    An empty cell was not measured.
    """
    peers = {}
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.DictReader(file)
        for row in rows:
            try:
                graph, k, algorithm = (row.pop(column).strip() for column in _CASE_COLUMNS)
                measured = {name: float(value) for name, value in row.items() if value.strip()}
                peers[graph, int(k), algorithm] = measured
            except (AttributeError, KeyError, TypeError, ValueError):
                raise sigma_gnn.InputError(
                    f"{path}, line {rows.line_num}, is not a row of figures. Give a comma-separated file "
                    f"with the columns {', '.join(_CASE_COLUMNS)} and a number for each measure."
                ) from None
    if not peers:
        raise sigma_gnn.InputError(f"{path} has no rows. Give the file with the peers' figures.")
    return peers


def geometric_mean(values: Iterable[float]) -> float:
    return statistics.geometric_mean(values)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    """Print a Markdown table. Columns after the first `text_columns` align right; None shows as a dash."""

    def line(cells: Iterable[object]) -> str:
        texts = (
            "-" if cell is None else f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells
        )
        return f"| {' | '.join(texts)} |"

    rule = "|" + "---|" * text_columns + "--:|" * (len(header) - text_columns)
    print(line(header), rule, *map(line, rows), "", sep="\n", flush=True)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


class Check(NamedTuple):
    """A figure beside its target."""

    what: str
    measured: float | str
    target: str
    met: bool

    @classmethod
    def at_most(cls, what: str, measured: float, most: float) -> "Check":
        return cls(what, measured, f"at most {most:g}", measured <= most)

    @classmethod
    def at_least(cls, what: str, measured: float, least: float) -> "Check":
        return cls(what, measured, f"at least {least:g}", measured >= least)

    @classmethod
    def holds(cls, what: str, met: bool) -> "Check":
        return cls(what, "yes" if met else "no", "yes", met)


def print_checks(checks: Sequence[Check]) -> None:
    if checks:
        print_table(["", "measured", "target", ""], [(*check[:3], verdict(check.met)) for check in checks])


def training_vertices(folder: Path) -> int:
    from sigma_gnn.training.launcher.inputs import open_shards

    shards = open_shards(folder)
    return sum(int(shards.mask(part, "_N", "train").sum()) for part in range(shards.num_parts))


def await_request(path: Path) -> dict:
    while not path.exists():
        time.sleep(0.2)
    return json.loads(path.read_text())
