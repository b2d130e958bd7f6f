"""What `sigma-gnn inspect` prints about an epoch's traffic."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich import filesize


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table whose columns align right."""
    widths = [2 + max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]


def traffic_lines(epoch: Mapping[str, Any]) -> list[str]:
    return [
        f"An epoch under the engine {epoch['engine']}, estimated for batches of {epoch['batch_size']:,}, "
        f"fan-outs {','.join(map(str, epoch['fanouts']))} "
        f"and {epoch['trainers_per_machine']} trainer(s) a part.",
        *(_native_lines(epoch) if epoch["engine"] == "native" else _dgl_lines(epoch)),
    ]


def _native_lines(epoch: Mapping[str, Any]) -> list[str]:
    rows = [["part", "sampled edges", "remote edges", "remote rows", "their bytes", "with IDs"]]
    for name, part in (*enumerate(epoch["parts"]), ("all", epoch)):
        counts = [f"{part[key]:,}" for key in ("sampled_edges", "remote_edges", "remote_rows")]
        rows.append([str(name), *counts, *(filesize.decimal(part[key]) for key in ("bytes", "bytes_sent"))])
    return [
        "",
        *aligned(rows),
        "",
        f"The busiest part has {epoch['remote_rows_balance']:.2f} times the mean of remote rows. "
        f"The layers' sides: {', '.join(epoch['sides'])}.",
    ]


def _dgl_lines(epoch: Mapping[str, Any]) -> list[str]:
    return [
        f"The last two columns are for fetch: {epoch['fetch']} and feature_cache: {epoch['feature_cache']}.",
        "",
        *_by_part(epoch),
        "",
        f"The busiest part has {epoch['remote_rows_balance']:.2f} times the mean of remote rows. "
        "What a cache would save:",
        "",
        *_by_cache(epoch),
    ]


def _by_part(epoch: Mapping[str, Any]) -> list[str]:
    rows = [["part", "rows", "remote rows", "plain DistDGL", "not cached", "fetched"]]
    for name, part in (*enumerate(epoch["parts"]), ("all", epoch)):
        counts = [f"{part[key]:,}" for key in ("rows", "remote_rows", "uncached_rows")]
        plain, fetched = filesize.decimal(part["plain_bytes"]), filesize.decimal(part["bytes"])
        rows.append([str(name), *counts[:2], plain, counts[2], fetched])
    return aligned(rows)


def _by_cache(epoch: Mapping[str, Any]) -> list[str]:
    rows = [["feature_cache", "memory a part", "remote rows", "saved", "fetch: rows", "fetch: projected"]]
    for cache in epoch["caches"]:
        saved = 1 - cache["remote_rows"] / epoch["remote_rows"] if epoch["remote_rows"] else 0
        sizes = [filesize.decimal(cache[key]) for key in ("memory_bytes", "bytes_as_rows", "bytes_projected")]
        rows.append(
            [
                str(cache["feature_cache"]),
                sizes[0],
                f"{cache['remote_rows']:,}",
                f"{max(saved, 0):.0%}",
                *sizes[1:],
            ]
        )
    return aligned(rows)
