"""What a run says about its input."""

import json
import os
import signal
import subprocess
import sys

import pytest
from helpers.reading import lay_out, quietly

from sigma_gnn.cli import main

RATINGS = "user,friend,rating\n1,1,5\n1,3,4\n2,1,4\n2,2,5\n"


def test_the_command_and_its_json_say_the_same(folder, tmp_path, capsys):
    lay_out(folder, {"edges.csv": RATINGS, "films.csv": "1\n"})
    flags = (
        f"partition --graph {folder} --system assignment --algorithm random --json --out {tmp_path / 'out'}"
    )
    assert main(flags.split()) == 0
    printed = capsys.readouterr()
    figures = json.loads(printed.out)
    assert figures["input"]["read"] == ["edges.csv: edges from the columns 'user', 'friend'"]
    assert ["'rating'" in figures["input"]["left"][0], "films.csv" in figures["input"]["left"][1]] == [
        True
    ] * 2
    assert f"Read as edgelist. {figures['input']['read'][0]}.\nLeft unread: edges.csv" in printed.err


def test_a_cached_graph_gives_the_same_account(write, monkeypatch):
    monkeypatch.setattr("sigma_gnn.graph.cache.LEAST_CACHED_EDGES", 1)
    first = quietly(path := write(RATINGS))
    monkeypatch.delattr("sigma_gnn.readers.formats.edge_lists.read")
    assert quietly(path).reading == first.reading


def test_a_table_that_is_read_is_not_called_unread(folder):
    lay_out(folder, {"edges.csv": "0,1\n", "nodes.csv": "id,label,x\n0,a,1\n1,b,2\n"})
    assert quietly(folder, labels=folder / "nodes.csv").reading.left == ("nodes.csv: the column 'x'",)


@pytest.mark.parametrize("arguments", [["--help"], ["partition", "--help"], ["inspect", "absent"]])
def test_a_closed_pipe_ends_a_command_quietly(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    # An error's message goes to the pipe too, as with 2>&1.
    errors = writer if "absent" in arguments else subprocess.PIPE
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    done = subprocess.run(
        [sys.executable, "-m", "sigma_gnn", *arguments], stdout=writer, stderr=errors, env=environment
    )
    os.close(writer)
    assert not done.stderr
    # argparse itself passes over a long help text that could not be written.
    assert done.returncode in (128 + signal.SIGPIPE, *[0] * ("partition" in arguments))
