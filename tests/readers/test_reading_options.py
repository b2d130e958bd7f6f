import argparse
from dataclasses import fields

import numpy as np
import pytest
from helpers.reading import refusal

from sigma_gnn import load_graph
from sigma_gnn.cli.input_flags import add_input_arguments, source_from_arguments
from sigma_gnn.readers.options import ReadOptions, flag


@pytest.fixture
def parser():
    parser = argparse.ArgumentParser()
    add_input_arguments(parser)
    return parser


def test_every_option_is_a_flag(parser):
    text = parser.format_help()
    assert [field.name for field in fields(ReadOptions) if flag(field.name) not in text] == ["seed"]


def test_flags_reach_the_readers(parser, write):
    edges, table = write("x:2:1\nx:3:2\n"), write("7;1;a\n8;3;b\n9;2;c\n", "table.csv")
    flags = "--delimiter : --source-column 3 --target-column 2 --id-column 2 --feature-columns 1,2"
    graph = source_from_arguments(
        parser.parse_args([f"--graph={edges}", f"--features={table}", *flags.split()])
    ).read()
    assert np.asarray(graph.vertex_data["feat"]).tolist() == [[7, 1], [9, 2], [8, 3]]


def test_numpy_integers_are_numbers(write):
    assert load_graph(write("0 1\n"), num_vertices=np.int64(5)).num_vertices == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature": "x.csv"}, "Did you mean 'features'?"),
        ({"format": "metsi"}, "Did you mean 'metis'?"),
        ({"source_column": "sorce"}, "Did you mean 'source'?"),
        ({"source_column": 3}, "Give a position from 1 to 2"),
        ({"source_column": 1, "target_column": "source"}, "a column each"),
        ({"header": "no"}, "Give True or False"),
        ({"num_vertices": "5"}, "Give a whole number"),
        ({"source_column": True}, "Give a column's name"),
        ({"unlabelled": [1.5]}, "Give a list"),
        ({"skip_lines": -1}, "0 or more"),
        ({"features": np.ones((2, 1))}, "Give the path of a file"),
        ({"features": "absent.csv"}, "absent.csv does not exist"),
        ({"label_column": "y"}, "--labels, which is not given"),
        ({"encoding": "klingon"}, "no text encoding"),
        ({"delimiter": "ab"}, "cannot be a delimiter"),
        ({"by_row": True, "id_column": "id"}, "Give one"),
    ],
)
def test_a_bad_option_is_refused(write, options, message):
    assert message in refusal(write("source,target\n0,1\n"), **options)
