"""`sigma-gnn verify`: find missing, truncated or inconsistent shards."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from sigma_gnn.api.examining import examine_shards
from sigma_gnn.cli import run_command
from sigma_gnn.cli.input_flags import add_input_arguments, options_from_arguments, source_from_arguments
from sigma_gnn.errors import InputError
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.shards.description import some_of
from sigma_gnn.support import progress

_MOST_LISTED = 24


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn verify",
        usage="sigma-gnn verify DIR [--graph PATH | --dataset NAME] [options]",
        description="Check that DistDGL or DistGNN shards are whole and agree with one another. With --graph "
        "or --dataset, and the reading flags that made them, also compare them with that graph.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="a folder of shards, or its JSON file")
    parser.add_argument("--seed", type=int, metavar="N", help="of a random split (default: as recorded)")
    parser.add_argument("--json", action="store_true", help="print the verdict as one JSON object")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_input_arguments(parser, required=False)
    return parser


def _verify(args: argparse.Namespace) -> int:
    compare = args.graph is not None or args.dataset is not None
    if not compare and options_from_arguments(args) != ReadOptions():
        raise InputError("Reading flags describe a graph to compare with. Give --graph or --dataset too.")
    with progress.showing_progress(not args.quiet):
        verdict = examine_shards(args.folder, source_from_arguments(args) if compare else None, args.seed)
    problems, coverage = verdict.problems, verdict.coverage
    if args.json:
        found = {"ok": not problems, "compared_with_graph": compare, "problems": problems}
        print(json.dumps({**found, **asdict(coverage)} if compare else found))
    elif not problems:
        print(f"{args.folder}: the parts are whole and agree with one another.")
        if coverage.compared:
            print(f"The same as in the graph: {some_of(coverage.compared, _MOST_LISTED)}.")
        if coverage.not_compared:
            print(f"Not compared: {some_of(coverage.not_compared, _MOST_LISTED)}.")
    for problem in problems:
        print(f"error: {problem}", file=sys.stderr)
    return 1 if problems else 0


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    return run_command(lambda: _verify(args))
