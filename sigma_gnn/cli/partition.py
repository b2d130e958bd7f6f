"""`sigma-gnn partition`: read a graph, split it, and write shards."""

from __future__ import annotations

import argparse
import atexit
import gc
import json
import sys
from collections.abc import Sequence

from sigma_gnn.algorithms.registry import DEFAULT_ALGORITHM
from sigma_gnn.algorithms.request import DEFAULT_PARTS, SYSTEM_MODES, check_request, continued, with_shares
from sigma_gnn.algorithms.spec import Mode
from sigma_gnn.api.pipeline import PartitionJob
from sigma_gnn.cli import run_command
from sigma_gnn.cli.compile_ahead import compiling_ahead
from sigma_gnn.cli.input_flags import source_from_arguments
from sigma_gnn.cli.partition_flags import algorithm_parameters, build_parser
from sigma_gnn.cli.partition_report import quality_report
from sigma_gnn.errors import InputError
from sigma_gnn.support import progress
from sigma_gnn.support.threads import using_threads

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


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
    if args.assignment and (args.previous or args.shares):
        raise InputError("--assignment is written as it is. Leave out --previous and --shares.")
    return mode


def _partition(args: argparse.Namespace) -> None:
    mode, earlier = _checked_mode(args), None
    if args.previous:
        from sigma_gnn.readers.previous import open_previous

        earlier = open_previous(args.previous)
    usual_parts = len(args.shares) if args.shares else earlier.num_parts if earlier else DEFAULT_PARTS[mode]
    request = check_request(
        mode,
        DEFAULT_ALGORITHM if args.algorithm is None else args.algorithm,
        usual_parts if args.num_parts is None else args.num_parts,
        args.vertex_imbalance,
        args.edge_imbalance,
        args.seed,
        algorithm_parameters(args),
    )
    request = continued(with_shares(request, args.shares), earlier, args.move_price)
    job = PartitionJob(
        source=source_from_arguments(args, args.seed),
        request=request,
        system=args.system,
        out=args.out,
        name=args.name,
        assignment=args.assignment,
        assignment_parts=args.num_parts,
        earlier=earlier,
        vertex_weights=args.vertex_weights,
        vertex_types=args.vertex_types,
        balance_training=args.balance_training,
        trainers_per_machine=args.trainers_per_machine,
        rename=dict(args.rename),
        flatten=args.flatten,
        graphbolt=args.graphbolt,
        omit_empty_tables=args.omit_empty_tables,
        scheduler=args.scheduler,
    )
    with using_threads(args.threads), progress.showing_progress(not args.quiet), compiling_ahead(job):
        result, figures = job.run()
    for message in result.warnings:
        print(f"warning: {message}", file=sys.stderr)
    print(json.dumps(figures) if args.json else quality_report(result, figures))


def _spare_the_collector() -> None:
    """Numba brings a great many objects that live to the end. Walking them is a fifth of a small run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    _spare_the_collector()
    return run_command(lambda: _partition(args))
