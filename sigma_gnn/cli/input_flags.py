"""The flags with which every command names its input graph."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from sigma_gnn.api.source import GraphSource
from sigma_gnn.readers.options import EDGE_LISTS, INPUT, VERTEX_DATA, ReadOptions, flag
from sigma_gnn.support.remote.paths import as_path

_GROUPS = {
    INPUT: None,
    EDGE_LISTS: "A COLUMN is a name, or a position counted from 1.",
    VERTEX_DATA: "Each FILE is an npy, CSV or Parquet table.",
}
_PARSERS: dict[str, Any] = {"N": int, "ID": int, "FILE": as_path}
_OPTIONS = [option for option in fields(ReadOptions) if option.metadata["group"]]


def add_input_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """Add --dataset, --graph, and a flag for each of `ReadOptions` but the seed."""
    groups = {title: parser.add_argument_group(title, text) for title, text in _GROUPS.items()}
    source = groups[INPUT].add_mutually_exclusive_group(required=required)
    source.add_argument("--dataset", metavar="NAME", help="a named data set, such as demo, cora or reddit")
    source.add_argument(
        "--graph", metavar="PATH", type=as_path, help="a file, folder, archive, or pattern in quotes"
    )
    groups[INPUT].add_argument("--data-dir", metavar="DIR", type=Path, help="where named data sets are kept")
    for option in _OPTIONS:
        about = option.metadata
        if metavar := about["metavar"]:
            how: dict[str, Any] = {"metavar": metavar, "type": _PARSERS.get(metavar)}
            if option.name in ("unlabelled", "keep_labels"):  # Each may answer several doubts.
                how |= {"action": "extend", "type": lambda names: names.split(",")}
        else:
            how = {"action": argparse.BooleanOptionalAction if option.default is None else "store_true"}
        groups[about["group"]].add_argument(flag(option.name), help=about["help"].replace("%", "%%"), **how)


def options_from_arguments(args: argparse.Namespace, seed: int = 0) -> ReadOptions:
    """The reading options among arguments parsed with `add_input_arguments`."""
    return ReadOptions(seed=seed, **{option.name: getattr(args, option.name) for option in _OPTIONS})


def source_from_arguments(args: argparse.Namespace, seed: int = 0) -> GraphSource:
    """The graph that --dataset or --graph names, not yet read."""
    return GraphSource(args.graph, args.dataset, args.data_dir, options_from_arguments(args, seed))
