"""`sigma-gnn verify`: find missing, truncated or inconsistent shards."""

import argparse
import json
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sigma_gnn import progress
from sigma_gnn.cli import run_command
from sigma_gnn.errors import InputError
from sigma_gnn.readers.arguments import add_input_arguments, graph_from_arguments, options_from_arguments
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.shards.layout import Layout, find_layout

if TYPE_CHECKING:
    from sigma_gnn.graph import Graph


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn verify",
        usage="sigma-gnn verify DIR [--graph PATH | --dataset NAME] [options]",
        description="Check that DistDGL or DistGNN shards are whole and agree with one another. With --graph "
        "or --dataset, and the reading flags that made them, also check that they hold exactly that graph.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="a folder of shards, or its JSON file")
    parser.add_argument("--seed", type=int, metavar="N", help="of a random split (default: as recorded)")
    parser.add_argument("--json", action="store_true", help="print the verdict as one JSON object")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_input_arguments(parser, required=False)
    return parser


def _read_graph(args: argparse.Namespace, layout: Layout) -> "Graph":
    """The graph, read as it was when the shards were made."""
    args.keep_edges |= layout.own.get("edges") == "given"
    recorded = (layout.record() or {}).get("settings", {}).get("seed", 0)
    return graph_from_arguments(args, recorded if args.seed is None else args.seed)


def _problems(args: argparse.Namespace, compare: bool) -> list[str]:
    try:
        layout = find_layout(args.folder)
    except InputError as error:
        return [str(error)]
    from sigma_gnn.shards.verification import find_problems

    with progress.showing_progress(not args.quiet):
        return find_problems(layout, partial(_read_graph, args, layout) if compare else None)


def _verify(args: argparse.Namespace) -> int:
    compare = args.graph is not None or args.dataset is not None
    if not compare and options_from_arguments(args) != ReadOptions():
        raise InputError("Reading flags describe a graph to compare with. Give --graph or --dataset too.")
    problems = _problems(args, compare)
    if args.json:
        print(json.dumps({"ok": not problems, "compared_with_graph": compare, "problems": problems}))
    elif not problems:
        proof = ". They hold exactly the graph" if compare else ""
        print(f"{args.folder}: the parts are whole and agree with one another{proof}.")
    for problem in problems:
        print(f"error: {problem}", file=sys.stderr)
    return 1 if problems else 0


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    return run_command(lambda: _verify(args))


if __name__ == "__main__":
    sys.exit(main())
