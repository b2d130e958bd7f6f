"""Measuring and checking shards, as `sigma-gnn inspect` and `verify` do. Quick to import."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigma_gnn.algorithms.spec import Parameter
from sigma_gnn.api.source import GraphSource
from sigma_gnn.errors import InputError
from sigma_gnn.shards.layout import Layout, find_layout

if TYPE_CHECKING:
    from sigma_gnn.shards.checks.verification import Verification

_TRAINERS = Parameter("trainers_per_machine", 1, "", minimum=1, maximum=4096)


def inspect_shards(folder: Path) -> dict[str, Any]:
    """The quality and the part sizes of shards, whichever tool wrote them."""
    layout = find_layout(folder)
    from sigma_gnn.shards.quality import measure_shards

    return measure_shards(layout)


def estimate_epoch(
    folder: str | os.PathLike[str],
    config: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    trainers_per_machine: int | None = None,
) -> dict[str, Any]:
    """What an epoch on DistDGL shards will send, under the engine that would run, without running one.

    Args:
        folder: The shards, whichever tool wrote them.
        config: Training settings, as a YAML file or a mapping. By default, those of `sigma-gnn train`.
        trainers_per_machine: The trainers of each part. By default, as partitioned.

    Returns:
        The `engine`, the epoch's `remote_rows` and `bytes`, and the same for each of `parts`. The native
        engine adds `sides`, `sampled_edges`, `remote_edges` and `bytes_sent`. DGL's adds `rows`,
        `plain_bytes`, `uncached_rows`, and under `caches` what is left to fetch with caches of several sizes.

    Example:
        >>> import sigma_gnn
        >>> from sigma_gnn.api.examining import estimate_epoch
        >>> shards = sigma_gnn.partition_vertices(sigma_gnn.load_dataset("demo"), 2).write("shards")
        >>> epoch = estimate_epoch(shards, {"fetch": "rows", "feature_cache": 0.25})
        >>> epoch["bytes"] < epoch["plain_bytes"]
        True
    """
    from sigma_gnn.api.training import load_settings
    from sigma_gnn.training.estimates import distdgl, native
    from sigma_gnn.training.launcher.inputs import open_shards
    from sigma_gnn.training.launcher.plan import choose_engine

    settings, shards = load_settings(config, None, {})[0], open_shards(Path(folder))
    if shards.system != "distdgl":
        raise InputError(f"{folder} holds DistGNN shards, which sample nothing. Give DistDGL shards.")
    trainers = shards.trainers_per_part() if trainers_per_machine is None else trainers_per_machine
    engine = choose_engine(shards.system, settings, shards.layout.is_graphbolt)
    estimate = native.estimate_traffic if engine == "native" else distdgl.estimate_traffic
    return {"engine": engine, **estimate(shards, settings, _TRAINERS.check(trainers))}


def examine_shards(
    folder: Path, source: GraphSource | None = None, seed: int | None = None
) -> "Verification":
    """What is wrong with the shards, and with a `source`, where they differ from that graph.

    `seed` is that of a random split. By default, it is the one that the shards record.
    """
    from sigma_gnn.shards.checks.verification import Verification, examine

    try:
        layout = find_layout(folder)
    except InputError as error:
        return Verification([str(error)])
    return examine(layout, None if source is None else lambda: _as_partitioned(source, layout, seed).read())


def _as_partitioned(source: GraphSource, layout: Layout, seed: int | None) -> GraphSource:
    """The source, read as it was when the shards were made."""
    keep_edges = source.options.keep_edges or layout.own.get("edges") == "given"
    recorded = (layout.record() or {}).get("settings", {}).get("seed", 0)
    options = replace(source.options, keep_edges=keep_edges, seed=recorded if seed is None else seed)
    return replace(source, options=options)
