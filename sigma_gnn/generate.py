"""`sigma-gnn generate`: write a generated graph with the size and skew of a well-known one."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from sigma_gnn import progress
from sigma_gnn.cli import run_command
from sigma_gnn.errors import InputError
from sigma_gnn.files import output_folder, require_free_disk
from sigma_gnn.readers.catalog import GENERATED_NAMES


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn generate",
        description="Write a generated graph, with features, labels and a split, in Reddit's layout.",
    )
    parser.add_argument(
        "shape",
        choices=[name.removesuffix("-shaped") for name in GENERATED_NAMES],
        help="whose size and skew",
    )
    parser.add_argument(
        "--scale", type=float, default=1.0, metavar="F", help="times the vertices and edges (default: 1)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="(default: graphs/SHAPE-shaped-SCALE)")
    parser.add_argument("--threads", type=int, metavar="N", help="(default: one a core)")
    return parser


def _generate(args: argparse.Namespace) -> None:
    from sigma_gnn.graph.generator import generate_graph
    from sigma_gnn.graph.shapes import SHAPES
    from sigma_gnn.readers.reddit import stored_bytes, write_reddit_layout
    from sigma_gnn.threads import using_threads

    if args.seed < 0:
        raise InputError(f"--seed is {args.seed}. Give a whole number, 0 or more.")
    name = args.shape if args.shape in SHAPES else f"{args.shape}-shaped"
    shape = SHAPES[name].scaled(args.scale)
    out = args.out or Path("graphs", f"{name}-{args.scale:g}")
    require_free_disk(out, stored_bytes(shape.num_vertices, shape.num_draws, shape.num_features))
    with progress.showing_progress(), using_threads(args.threads), output_folder(out, "a graph") as folder:
        graph = generate_graph(shape, args.seed)
        write_reddit_layout(graph, folder)
    print(
        f"Generated {graph.num_vertices:,} vertices, {graph.num_edges:,} undirected edges, "
        f"{shape.num_features} features and {shape.num_classes} classes in {out}.\n"
        f"Next: sigma-gnn partition --graph {shlex.quote(str(out))} --system distdgl"
    )


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    return run_command(lambda: _generate(args))


if __name__ == "__main__":
    sys.exit(main())
