"""The flags of `sigma-gnn partition`. Nothing here is slow to import."""

import argparse
from typing import Any

from sigma_gnn.algorithms.registry import ALGORITHMS, DEFAULT_ALGORITHM, algorithm_names
from sigma_gnn.algorithms.request import DEFAULT_MOVE_PRICE, SYSTEM_MODES
from sigma_gnn.algorithms.spec import Parameter
from sigma_gnn.cli.input_flags import add_input_arguments
from sigma_gnn.support.remote.paths import as_path

_PARAMETER_PREFIX = "parameter:"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn partition",
        usage="%(prog)s (--dataset NAME | --graph PATH) --system distdgl|distgnn|assignment [options]",
        description="Split a graph into balanced parts, and write them as shards to train on.",
        epilog="Example: sigma-gnn partition --dataset demo --system distdgl --num-parts 2",
    )
    _add_partition_arguments(parser.add_argument_group("partition"))
    _add_output_arguments(parser.add_argument_group("output"))
    add_input_arguments(parser)
    _add_algorithm_parameters(parser.add_argument_group("algorithm parameters"))
    return parser


def algorithm_parameters(args: argparse.Namespace) -> dict[str, Any]:
    """The algorithm parameters that the user gave."""
    given = vars(args).items()
    return {
        key.removeprefix(_PARAMETER_PREFIX): value
        for key, value in given
        if key.startswith(_PARAMETER_PREFIX)
    }


def _add_partition_arguments(group: Any) -> None:
    group.add_argument(
        "--system",
        required=True,
        choices=[*SYSTEM_MODES, "assignment"],
        help="distdgl splits vertices and distgnn edges; assignment writes the parts alone",
    )
    group.add_argument(
        "--mode", choices=["vertex", "edge"], help="what --system assignment splits (default: vertex)"
    )
    group.add_argument(
        "-k",
        "--num-parts",
        type=int,
        metavar="K",
        help="default: 2 for vertices, 4 for edges, or as --shares or --previous has",
    )
    method = group.add_mutually_exclusive_group()
    method.add_argument(
        "--algorithm",
        metavar="NAME",
        help=f"default: {DEFAULT_ALGORITHM}. For vertices: {', '.join(algorithm_names('vertex'))}. "
        f"For edges: {', '.join(algorithm_names('edge'))}",
    )
    method.add_argument("--assignment", type=as_path, metavar="FILE", help="use another partitioner's result")
    group.add_argument(
        "--previous", type=as_path, metavar="DIR", help="start from this earlier output, and move little"
    )
    group.add_argument(
        "--move-price",
        type=float,
        metavar="F",
        help=f"by how many percent moving 1%% must lower the cut or copies (default: {DEFAULT_MOVE_PRICE})",
    )
    group.add_argument(
        "--shares", type=_numbers, metavar="A,B,...", help="each part's size, in any unit (default: equal)"
    )
    group.add_argument(
        "--vertex-imbalance",
        type=float,
        metavar="F",
        help="how far a part may exceed the mean in vertices (default: 0.03), or in replicas (0.10)",
    )
    group.add_argument(
        "--edge-imbalance",
        type=float,
        metavar="F",
        help="the same in summed degree, or in edges (default: 0.10)",
    )
    group.add_argument(
        "--vertex-weights", type=as_path, metavar="FILE", help="balance each column of this table too"
    )
    group.add_argument(
        "--vertex-types", type=as_path, metavar="FILE", help="balance each type in this table too"
    )
    group.add_argument(
        "--no-balance-training",
        dest="balance_training",
        action="store_false",
        help="do not balance the training vertices and edges",
    )
    group.add_argument(
        "--trainers-per-machine",
        type=int,
        default=1,
        metavar="N",
        help="split each DistDGL part among N trainers",
    )
    group.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    group.add_argument("--threads", type=int, metavar="N", help="default: one a core; the result is the same")


def _add_output_arguments(group: Any) -> None:
    group.add_argument("--out", type=as_path, metavar="DIR", help="default: partitions/NAME-SYSTEM-K")
    group.add_argument(
        "--name", metavar="NAME", help="the graph's name in the shards (default: from the input)"
    )
    group.add_argument(
        "--rename",
        type=_renaming,
        action="append",
        default=[],
        metavar="OLD=NEW",
        help="store vertex data under another name, such as feat=features; may be repeated",
    )
    group.add_argument(
        "--graphbolt",
        action="store_true",
        help="write GraphBolt's topology in place of graph.dgl (needs DGL)",
    )
    group.add_argument(
        "--omit-empty-tables",
        action="store_true",
        help="leave out the data of a type that some part lacks, so that DGL's own servers can start",
    )
    group.add_argument("--flatten", action="store_true", help="merge a typed graph's types, as DistGNN needs")
    group.add_argument("--scheduler", metavar="ADDRESS", help="read and write on this Dask cluster")
    group.add_argument("--json", action="store_true", help="print the result as one JSON object")
    group.add_argument("--quiet", action="store_true", help="show no progress")


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers. Write it like 2,1,1.") from None


def _renaming(text: str) -> tuple[str, str]:
    old, equals, new = text.partition("=")
    if not (old and equals and new):
        raise argparse.ArgumentTypeError(f"{text!r} is not OLD=NEW. Write it like feat=features.")
    return old, new


def _add_algorithm_parameters(group: Any) -> None:
    """One flag for each name, whichever algorithms share it."""
    users: dict[str, dict[str, Parameter]] = {}
    for algorithm in ALGORITHMS:
        for parameter in algorithm.parameters:
            users.setdefault(parameter.name, {})[algorithm.name] = parameter
    for name, by_algorithm in users.items():
        first = next(iter(by_algorithm.values()))
        options: dict[str, Any] = {"type": type(first.default), "choices": first.choices or None}
        if isinstance(first.default, bool):
            options = {"action": argparse.BooleanOptionalAction}
        elif not first.choices:
            options["metavar"] = {int: "N", float: "F", str: "TEXT"}[type(first.default)]
        text = f"{first.help} ({_describe_defaults(by_algorithm)})".replace("%", "%%")
        group.add_argument(
            first.flag, dest=_PARAMETER_PREFIX + name, default=argparse.SUPPRESS, help=text, **options
        )


def _describe_defaults(by_algorithm: dict[str, Parameter]) -> str:
    by_default: dict[Any, list[str]] = {}
    for algorithm, parameter in by_algorithm.items():
        by_default.setdefault(parameter.default, []).append(algorithm)
    return "; ".join(
        ", ".join(names) + (f": {default}" if default != "" else "") for default, names in by_default.items()
    )
