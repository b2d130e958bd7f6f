"""The flags with which every command names its input graph."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigma_gnn.api.source import GraphSource
from sigma_gnn.readers.options import FORMATS, ReadOptions
from sigma_gnn.support.remote.paths import as_path

if TYPE_CHECKING:
    from sigma_gnn.graph import Graph


def add_input_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """Add --dataset, --graph, and a flag for each of `ReadOptions` but the seed."""
    group = parser.add_argument_group("input")
    source = group.add_mutually_exclusive_group(required=required)
    source.add_argument("--dataset", metavar="NAME", help="a named data set, such as demo, cora or reddit")
    source.add_argument(
        "--graph", metavar="PATH", type=as_path, help="a file, folder, archive, or pattern in quotes"
    )
    group.add_argument("--data-dir", metavar="DIR", type=Path, help="where named data sets are kept")
    group.add_argument("--format", metavar="NAME", help=f"{', '.join(FORMATS)} (default: detected)")
    group.add_argument(
        "--keep-edges", action="store_true", help="keep direction, self-loops and duplicates in the shards"
    )
    group.add_argument(
        "--matrix", metavar="NAME", help="the adjacency matrix in a MAT file (default: detected)"
    )
    group.add_argument("--encoding", metavar="NAME", help="of text files, such as cp1252 (default: detected)")
    group.add_argument("--decimal", metavar="MARK", help="'.' or ',' in text files (default: detected)")
    group.add_argument("--comments", metavar="MARKS", help="what starts a comment, or none (default: #%%)")
    _add_edge_list_arguments(parser)
    _add_table_arguments(parser)


def _add_edge_list_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("edge lists", "A COLUMN is a name, or a position counted from 1.")
    group.add_argument("--source-column", metavar="COLUMN", help="where edges start (default: detected)")
    group.add_argument("--target-column", metavar="COLUMN", help="where edges end (default: detected)")
    group.add_argument("--weight-column", metavar="COLUMN", help="edge weights (default: none)")
    group.add_argument(
        "--num-vertices", metavar="N", type=int, help="the vertices are N consecutive IDs, with edges or not"
    )
    group.add_argument("--first-id", metavar="ID", type=int, help="the first of those IDs, such as 0 or 1")
    group.add_argument("--string-ids", action="store_true", help="read IDs as text, so that 007 is not 7")
    group.add_argument(
        "--bipartite",
        action=argparse.BooleanOptionalAction,
        help="whether sources and targets have separate IDs, as users and items do",
    )
    group.add_argument(
        "--graph-column",
        metavar="COLUMN",
        help="which of many graphs a row is in, or none (default: graph_id)",
    )
    group.add_argument("--relation-column", metavar="COLUMN", help="each of its values is a type of edge")
    group.add_argument("--reverse-edges", action="store_true", help="add NAME-rev to each relation NAME")
    _add_layout_arguments(group, "", "the edge list")


def _add_table_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("vertex data", "Each FILE is an npy, CSV or Parquet table.")
    group.add_argument("--features", metavar="FILE", type=as_path, help="numbers for each vertex")
    group.add_argument("--labels", metavar="FILE", type=as_path, help="classes, as numbers or names")
    group.add_argument(
        "--split", metavar="FILE", type=as_path, help="train, val or test (default: 60/20/20 of the labelled)"
    )
    group.add_argument("--id-column", metavar="COLUMN", help="the tables' vertex IDs (default: detected)")
    group.add_argument("--by-row", action="store_true", help="the tables list the vertices in order, no IDs")
    group.add_argument("--feature-columns", metavar="A,B,...", help="default: all but ID, label and split")
    group.add_argument("--label-column", metavar="COLUMN", help="the classes in --labels")
    group.add_argument("--unlabelled", metavar="A,B,...", help="labels that mean none, such as unknown")
    group.add_argument("--split-column", metavar="COLUMN", help="the roles in --split")
    _add_layout_arguments(group, "table-", "each table")


def _add_layout_arguments(group: Any, prefix: str, what: str) -> None:
    group.add_argument(
        f"--{prefix}header", action=argparse.BooleanOptionalAction, help=f"whether {what} names its columns"
    )
    group.add_argument(f"--{prefix}delimiter", metavar="MARK", help="such as ';', '::', tab or space")
    group.add_argument(f"--{prefix}skip-lines", metavar="N", type=int, help=f"title lines atop {what}")


def options_from_arguments(args: argparse.Namespace, seed: int = 0) -> ReadOptions:
    """The reading options among arguments parsed with `add_input_arguments`."""
    names = [field.name for field in fields(ReadOptions) if field.name != "seed"]
    return ReadOptions(seed=seed, **{name: getattr(args, name) for name in names})


def source_from_arguments(args: argparse.Namespace, seed: int = 0) -> GraphSource:
    """The graph that --dataset or --graph names, not yet read."""
    return GraphSource(args.graph, args.dataset, args.data_dir, options_from_arguments(args, seed))


def graph_from_arguments(args: argparse.Namespace, seed: int = 0) -> "Graph":
    """Read the graph that --dataset or --graph names."""
    return source_from_arguments(args, seed).read()
