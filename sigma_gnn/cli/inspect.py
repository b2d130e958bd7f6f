"""`sigma-gnn inspect`: the quality and the part sizes of shards, and what an epoch on them will send."""

import argparse
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import filesize

from sigma_gnn.api.examining import estimate_epoch, inspect_shards
from sigma_gnn.cli import run_command
from sigma_gnn.cli.inspect_traffic import aligned, traffic_lines
from sigma_gnn.cli.type_tables import type_tables
from sigma_gnn.errors import InputError
from sigma_gnn.shards.description import some_of
from sigma_gnn.support import progress

_SYSTEM_NAMES = {"distdgl": "DistDGL", "distgnn": "DistGNN"}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn inspect",
        description="Measure DistDGL or DistGNN shards from their files, whichever tool wrote them. "
        "For DistDGL, also estimate what an epoch will send.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="a folder of shards, or its JSON file")
    parser.add_argument("--config", type=Path, metavar="YAML", help="the training settings to estimate for")
    parser.add_argument(
        "--trainers-per-machine",
        type=int,
        metavar="N",
        help="trainers for each part (default: as partitioned)",
    )
    parser.add_argument("--no-estimate", action="store_true", help="skip the estimate of an epoch")
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    return parser


def _part_table(parts: Sequence[Mapping[str, Any]]) -> list[str]:
    columns = [["part", *map(str, range(len(parts)))]]
    for key in (key for key, value in parts[0].items() if value is not None):
        show = filesize.decimal if key == "bytes" else "{:,}".format
        columns.append(
            ["size" if key == "bytes" else key.replace("_", " "), *(show(p[key] or 0) for p in parts)]
        )
    return aligned(list(zip(*columns, strict=True)))


def _report(figures: Mapping[str, Any]) -> str:
    quality = {name.replace("_", " "): value for name, value in figures.items() if isinstance(value, float)}
    lines = [
        f"{figures['name']}: {figures['num_parts']} {_SYSTEM_NAMES[figures['system']]} part(s) "
        f"by {figures['algorithm'] or 'an unknown method'}",
        f"{figures['num_vertices']:,} vertices, {figures['num_edges']:,} undirected edges "
        f"(stored as {figures['num_stored_edges']:,} directed)",
    ]
    for key in ("vertex_data", "edge_data"):
        tables = [f"{name} ({kind['dtype']}{kind['shape'] or ''})" for name, kind in figures[key].items()]
        lines += [f"{key.replace('_', ' ')}: {some_of(tables, 12)}"] if tables else []
    width = max(map(len, quality))
    lines += ["", *(f"  {name:<{width}}  {value:7.4f}" for name, value in quality.items())]
    lines += [*type_tables(figures), "", *_part_table(figures["parts"])]
    return "\n".join([*lines, "", *traffic_lines(figures["epoch"])] if figures["epoch"] else lines)


def _estimate(args: argparse.Namespace, system: str) -> dict[str, Any] | None:
    """Shards that the built-in trainer cannot take are an error only where the estimate was asked for."""
    is_asked_for = args.config is not None or args.trainers_per_machine is not None
    if args.no_estimate or (system != "distdgl" and not is_asked_for):
        return None
    try:
        return estimate_epoch(args.folder, args.config, args.trainers_per_machine)
    except InputError as error:
        if is_asked_for:
            raise
        progress.note(f"No estimate of an epoch: {error}")
        return None


def _inspect(args: argparse.Namespace) -> None:
    with progress.showing_progress(not args.quiet):
        figures = inspect_shards(args.folder)
        figures["epoch"] = _estimate(args, figures["system"])
    print(json.dumps(figures) if args.json else _report(figures))


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    return run_command(lambda: _inspect(args))
