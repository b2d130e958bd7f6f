"""`sigma-gnn predict`: a run's model on any shards that fit it, on this machine or on a cluster."""

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigma_gnn.cli import run_command
from sigma_gnn.cli.training_flags import add_place_flags, positive, read_settings

if TYPE_CHECKING:
    from sigma_gnn.api.training import TrainingRun

_EPILOG = """\
examples:
  sigma-gnn predict --run runs/demo --partitions partitions/newer --out predicted --embeddings
  sigma-gnn predict --run runs/links --partitions partitions/demo --pairs pairs.csv
  sigma-gnn predict --run runs/links --partitions partitions/demo --links-for users.csv --top 5
"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn predict",
        description="Apply a run's model to any shards with the same kinds of features, exactly.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--run", type=Path, required=True, metavar="DIR", help="the train command's --out")
    add("--partitions", type=Path, required=True, metavar="DIR", help="the shards, or their JSON")
    add("--out", type=Path, metavar="DIR", help="for the results (default: a new folder in runs/)")
    add("--embeddings", action="store_true", help="write embeddings.parquet too")
    add("--pairs", type=Path, metavar="FILE", help="for a link model: score these links")
    add(
        "--links-for", type=Path, metavar="FILE", help="for a link model: list these vertices' best new links"
    )
    add("--top", type=positive, metavar="N", help="how many each gets (default: 10)")
    add("--relation", metavar="NAME", help="that of the links, where the model has several")
    add_place_flags(parser)
    add("--dry-run", action="store_true", help="print every command, and start nothing")
    parser.set_defaults(config=None, engine=None)
    return parser


def _describe(result: dict[str, Any], run: "TrainingRun") -> Iterator[str]:
    from sigma_gnn.training.launcher.results import RESULTS

    yield f"Wrote {', '.join(name for name in RESULTS if (run.out / name).exists())} in {run.out}"
    if new := result["new_vertices"]:
        yield f"{new:,} vertices are new, and have the mean of the learned rows in place of their own."


def _predict(arguments: argparse.Namespace) -> None:
    from sigma_gnn.api.training import TrainingRun
    from sigma_gnn.cli.launching import launch
    from sigma_gnn.training.predicting.prediction import Question

    settings, cluster = read_settings(arguments)
    question = Question(
        arguments.embeddings, arguments.pairs, arguments.links_for, arguments.top, arguments.relation
    )
    places = arguments.run, arguments.partitions, arguments.out
    launch(
        arguments, cluster, partial(TrainingRun.predicting, *places, question, settings, cluster), _describe
    )


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    return run_command(lambda: _predict(arguments))
