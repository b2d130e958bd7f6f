"""`sigma-gnn generate`: write a generated graph with the size and skew of a well-known one."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

from sigma_gnn.cli import run_command
from sigma_gnn.readers.datasets.catalog import GENERATED_NAMES
from sigma_gnn.support import progress


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn generate",
        description="Write a generated graph, with features, labels and a split, in Reddit's layout. "
        "mag has types, and is written in DGL's chunked format.",
    )
    parser.add_argument(
        "shape",
        choices=[name.removesuffix("-shaped") for name in GENERATED_NAMES],
        help="whose size and skew",
    )
    parser.add_argument(
        "--scale", type=float, default=1.0, metavar="F", help="times the vertices and edges (default: 1)"
    )
    parser.add_argument("--num-features", type=int, metavar="N", help="0 for none (default: the shape's)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="(default: graphs/SHAPE-shaped-SCALE)")
    parser.add_argument("--threads", type=int, metavar="N", help="(default: one a core)")
    return parser


def _generate(args: argparse.Namespace) -> None:
    from sigma_gnn.api.generating import write_generated
    from sigma_gnn.support.threads import using_threads

    with progress.showing_progress(), using_threads(args.threads):
        out, contents = write_generated(args.shape, args.scale, args.seed, args.out, args.num_features)
    print(
        f"Generated {contents} in {out}.\n"
        f"Next: sigma-gnn partition --graph {shlex.quote(str(out))} --system distdgl"
    )


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    return run_command(lambda: _generate(args))
