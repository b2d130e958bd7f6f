"""What fetching costs in bytes, on the network and in memory. Needs no torch, so estimates can share it."""

import re
from dataclasses import dataclass
from typing import Literal

Fetch = Literal["rows", "projected"]

# The cache's index has a slot number for each vertex of the graph.
INDEX_BYTES_PER_VERTEX = 4

_PROJECTED_NUMBER_BYTES = 4
# Over this, a number was surely meant as bytes.
_LARGEST_SHARE = 1024
_SIZE = re.compile(r"(\d+\.?\d*|\.\d+) *(?:([kmgt])(i?))?b", re.IGNORECASE)


def check_cache_size(size: float | str) -> float | str:
    """`size` as a share or as text with a unit. Raises ValueError where it is neither."""
    if isinstance(size, str) and _SIZE.fullmatch(size.strip()):
        return size.strip()
    try:
        if not isinstance(size, bool) and 0 <= float(size) <= _LARGEST_SHARE:
            return float(size)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(
        f"{size!r:.40} is no size for a cache. Give a share of a part's own rows, such as 0.25, "
        "or bytes with their unit, such as 4GB, or 0 for none"
    )


def cache_rows(size: float | str, own_rows: int, all_rows: int, row_bytes: int) -> int:
    """The most remote rows that one part's cache holds. A size in bytes pays for the index too.

    >>> cache_rows(0.25, own_rows=1000, all_rows=2000, row_bytes=400)
    250
    >>> cache_rows("48kB", own_rows=1000, all_rows=2000, row_bytes=400)
    100
    """
    if not own_rows or not row_bytes:
        return 0
    if isinstance(size, str):
        rows = (_parse_bytes(size) - INDEX_BYTES_PER_VERTEX * all_rows) // row_bytes
    else:
        rows = int(size * own_rows)
    return max(0, min(rows, all_rows - own_rows))


def cache_bytes(size: float | str, own_rows: int, all_rows: int, row_bytes: int) -> int:
    """The memory of one part's cache, which all of its trainers share."""
    rows = cache_rows(size, own_rows, all_rows, row_bytes)
    return rows * row_bytes + INDEX_BYTES_PER_VERTEX * all_rows if rows else 0


def _parse_bytes(text: str) -> int:
    found = _SIZE.fullmatch(text)
    assert found is not None
    number, prefix, binary = found.groups()
    power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
    return int(min(float(number) * (1024 if binary else 1000) ** power, 2.0**62))


@dataclass(frozen=True)
class Traffic:
    """The feature bytes that remote vertices cost, under each way to fetch. IDs are not counted."""

    # A row of features, as it is stored.
    row_bytes: int
    # The first layer's outputs: `hidden`, or the number of classes in a model of one layer.
    width: int
    aggregator: str

    def bytes(self, fetch: Fetch, inputs: float, targets: float) -> float:
        """For so many of the first layer's remote inputs, of which `targets` are its targets as well.

        A projection goes out and its gradient comes back. `mean` projects a target with a second weight.
        """
        if fetch == "rows":
            return inputs * self.row_bytes
        projections = inputs + (targets if self.aggregator == "mean" else 0)
        return projections * 2 * self.width * _PROJECTED_NUMBER_BYTES

    def cheaper(self, inputs: float, targets: float) -> Fetch:
        """What `fetch: auto` takes.

        >>> Traffic(row_bytes=3068, width=16, aggregator="gcn").cheaper(inputs=1000, targets=100)
        'projected'
        """
        fewer = self.bytes("projected", inputs, targets) < self.bytes("rows", inputs, targets)
        return "projected" if fewer else "rows"
