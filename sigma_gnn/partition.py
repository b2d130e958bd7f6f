"""`sigma-gnn partition`: read a graph, split it, and write shards."""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigma_gnn import progress
from sigma_gnn.algorithms.request import DEFAULT_PARTS, SYSTEM_MODES, Request, check_request
from sigma_gnn.algorithms.spec import Mode
from sigma_gnn.algorithms.table import DEFAULT_ALGORITHM
from sigma_gnn.cli import run_command
from sigma_gnn.errors import InputError
from sigma_gnn.partition_flags import algorithm_parameters, build_parser
from sigma_gnn.partition_report import cleaning_note, quality_report, summary
from sigma_gnn.readers.arguments import graph_from_arguments, options_from_arguments
from sigma_gnn.shards.write import check_name, check_output, rename_vertex_data, write_shards
from sigma_gnn.threads import using_threads

if TYPE_CHECKING:
    from sigma_gnn.graph import Graph
    from sigma_gnn.result import Partition


def _checked_mode(args: argparse.Namespace) -> Mode:
    """The mode, once no flag is left that it would ignore."""
    mode: Mode = SYSTEM_MODES.get(args.system) or args.mode or "vertex"
    if args.mode not in (None, mode):
        raise InputError(f"{args.system} needs a partition of the kind {mode!r}. Leave out --mode.")
    if args.trainers_per_machine < 1:
        raise InputError(f"--trainers-per-machine is {args.trainers_per_machine}. Give 1 or more.")
    if args.trainers_per_machine > 1 and args.system != "distdgl":
        raise InputError(
            "--trainers-per-machine is for --system distdgl. Leave it out, or raise --num-parts."
        )
    has_dimensions = args.vertex_weights or args.vertex_types
    if has_dimensions and mode == "edge":
        raise InputError(
            "Vertex weights and types are balanced in vertex partitions only. "
            "Leave them out, or use --system distdgl."
        )
    has_imbalance = args.vertex_imbalance is not None or args.edge_imbalance is not None
    if args.assignment and (has_dimensions or has_imbalance or algorithm_parameters(args)):
        raise InputError(
            "--assignment is written as it is. Leave out imbalances, weights, types and algorithm parameters."
        )
    return mode


def _solve(args: argparse.Namespace, graph: Graph, request: Request) -> Partition:
    from sigma_gnn.api import measured, solve

    mode, options = request.algorithm.mode, options_from_arguments(args, args.seed)
    if args.assignment:
        from sigma_gnn.readers.assignments import read_assignment

        blocks, num_parts = read_assignment(args.assignment, graph, mode, args.num_parts)
        return measured(graph, mode, num_parts, "custom", blocks)
    dimensions: dict[str, Any] = {}
    if args.vertex_weights or args.vertex_types:
        from sigma_gnn.readers.vertex_tables import read_vertex_table

        if args.vertex_weights:
            dimensions["vertex_weights"] = read_vertex_table(args.vertex_weights, graph, options, "numbers")
        if args.vertex_types:
            dimensions["vertex_types"] = read_vertex_table(args.vertex_types, graph, options, "categories")
    return solve(graph, request, balance_training=args.balance_training, **dimensions)


def _write(args: argparse.Namespace, result: Partition, out: Path, name: str, record: Any) -> None:
    trainer_ids = None
    if args.trainers_per_machine > 1:
        from sigma_gnn.algorithms.trainers import assign_trainers

        trainer_ids = assign_trainers(
            result.graph, result.assignment, result.num_parts, args.trainers_per_machine, args.seed
        )
    write_shards(
        result.graph,
        result.assignment,
        out,
        system=args.system,
        mode=result.mode,
        num_parts=result.num_parts,
        name=name,
        record=record,
        algorithm=result.algorithm,
        trainer_ids=trainer_ids,
        trainers_per_machine=args.trainers_per_machine,
        rename=dict(args.rename),
    )


def _partition(args: argparse.Namespace) -> None:
    started = time.perf_counter()
    mode = _checked_mode(args)
    request = check_request(
        mode,
        DEFAULT_ALGORITHM if args.algorithm is None else args.algorithm,
        DEFAULT_PARTS[mode] if args.num_parts is None else args.num_parts,
        args.vertex_imbalance,
        args.edge_imbalance,
        args.seed,
        algorithm_parameters(args),
    )
    if args.name is not None:
        check_name(args.name)
    if args.out:
        check_output(args.out)

    with (
        using_threads(args.threads),
        progress.showing_progress(not args.quiet),
        progress.recording_phases() as phase_seconds,
    ):
        graph = graph_from_arguments(args, args.seed)
        progress.note(cleaning_note(graph))
        rename_vertex_data(graph, dict(args.rename))  # a wrong name fails now, not after the work
        name = args.name or graph.name
        result = _solve(args, graph, request)
        out = args.out or Path("partitions", f"{name}-{args.system}-{result.num_parts}")

        def record() -> dict[str, Any]:
            return summary(result, args.system, phase_seconds, time.perf_counter() - started)

        _write(args, result, out, name, record)

    for message in result.warnings:
        print(f"warning: {message}", file=sys.stderr)
    figures = {**record(), "name": name, "out": str(out)}
    print(json.dumps(figures) if args.json else quality_report(result, figures))


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return run_command(lambda: _partition(args))


if __name__ == "__main__":
    sys.exit(main())
