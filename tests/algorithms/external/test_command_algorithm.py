import shlex
import signal
import sys
import tempfile

import numpy as np
import psutil
import pytest
from helpers.small_graphs import communities, graph_of, path

from sigma_gnn import InputError, SigmaError, partition_edges, partition_vertices
from sigma_gnn.algorithms.external import graph_files

# Vertex 2 is isolated, and the edges are in canonical order.
GRAPH = graph_of([(0, 1), (0, 4), (1, 3), (3, 4)], 5)


def python(code, arguments="{graph} {output}"):
    return f"{shlex.join([sys.executable, '-Sc', 'import sys; ' + code])} {arguments}"


def writing(text):
    return python(f"open(sys.argv[2], 'w', encoding='utf-8').write({text!r})")


@pytest.fixture(autouse=True)
def nothing_left_behind(tmp_path, monkeypatch):
    """Programs work under a folder whose name would break a shell line, and leave it empty."""
    folder = tmp_path / "it's a {k} $(folder)"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert not any(folder.iterdir())


@pytest.mark.parametrize("entries_at_once", [1, 1000])
@pytest.mark.parametrize(
    ("form", "text"),
    [
        ("metis", "5 4\n2 5\n1 4\n\n2 5\n1 4\n"),
        ("edgelist", "0 1\n0 4\n1 3\n3 4\n"),
        ("adjacency", "5 4\n1 2 2 5\n2 2 1 4\n3 0 \n4 2 2 5\n5 2 1 4\n"),
    ],
)
def test_graph_files(tmp_path, monkeypatch, form, text, entries_at_once):
    monkeypatch.setattr(graph_files, "_ENTRIES_AT_ONCE", entries_at_once)
    graph_files.write_graph(GRAPH, tmp_path / "graph", form)
    assert (tmp_path / "graph").read_text() == text


def test_placeholders_arrive_as_single_words_and_no_shell_sees_them(tmp_path):
    code = "open(sys.argv[1], 'w').write('0\\n' * 5); open(sys.argv[2], 'w').write('|'.join(sys.argv[3:]))"
    words = (
        "--k={k} {seed} {num_edges} {vertex_imbalance} {edge_imbalance_percent} {vertex_balance} $HOME ; *"
    )
    command = python(code, f"{{output}} {shlex.quote(str(tmp_path / 'seen'))} {words}")
    partition_vertices(GRAPH, 2, "command", command=command, seed=9)
    assert (tmp_path / "seen").read_text() == "--k=2|9|4|0.03|10|1.03|$HOME|;|*"


@pytest.mark.parametrize(
    ("form", "text"),
    [
        ("metis", "0\n1\n1\n0\n1\n"),
        ("metis", "\ufeff% parts\r\n0\r\n1\r\n\r\n1\r\n0\r\n1"),
        ("adjacency", "5,1\n1,0\n2,1\n3,1\n4,0\n"),
        ("edgelist", "4\t1\n0\t0\n1\t1\n2\t1\n3\t0\n"),
    ],
)
def test_vertex_answers(form, text):
    result = partition_vertices(GRAPH, 2, "command", command=writing(text), command_input=form)
    assert result.parts.tolist() == [0, 1, 1, 0, 1]


def test_a_program_that_names_its_own_output():
    command = python("open(sys.argv[1] + '/parts/of-2.txt', 'w').write('1\\n' * 5)", "{folder}")
    result = partition_vertices(GRAPH, 2, "command", command=command, command_output="parts/of-{k}.txt")
    assert result.parts.tolist() == [1] * 5


def test_isolated_vertices_can_be_kept_from_the_program_and_fill_the_smallest_parts():
    code = r"assert open(sys.argv[1]).read() == '3 2\n2\n1 3\n2\n'; open(sys.argv[2], 'w').write('0\n0\n2')"
    options = {"command": python(code), "command_isolated": False}
    result = partition_vertices(graph_of([(1, 3), (3, 4)], 6), 3, "command", **options)
    assert result.parts.tolist() == [1, 0, 1, 0, 2, 2]


def test_edges_named_in_any_order_and_direction():
    code = (
        "edges = [line.split() for line in open(sys.argv[1])][::-1]; "
        "open(sys.argv[2], 'w').writelines('%s %s %d\\n' % (v, u, (int(u) + int(v)) % 3) for u, v in edges)"
    )
    graph = graph_of([(u, v) for u, v in communities(200, 4, 900) if u != v], 200)
    result = partition_edges(graph, 3, "command", command=python(code), command_input="edgelist")
    assert np.array_equal(result.parts, sum(graph.given_edges) % 3)


def test_edges_listed_in_canonical_order_or_batch_by_batch():
    command = writing("0\n1\n2\n3\n")
    assert partition_edges(GRAPH, 4, "command", command=command).parts.tolist() == [0, 1, 2, 3]
    # In batches of two, the rows list (0, 1), then (3, 1), then (4, 0) and (4, 3).
    result = partition_edges(GRAPH, 4, "command", command=command, command_batch=2)
    assert result.parts.tolist() == [0, 2, 1, 3]


@pytest.mark.parametrize(
    ("partition", "text", "message"),
    [
        (partition_vertices, "", "is empty"),
        (partition_vertices, "0\n1\n", "2 rows for 5 vertices"),
        (partition_vertices, "0\n1\n2\n0\n0\n", "part 2 in row 3"),
        (partition_vertices, "0\n-1\n1\n0\n0\n", "part -1 in row 2"),
        (partition_vertices, "0\none\n1\n0\n0\n", "not a table of whole numbers.*'one'"),
        (partition_vertices, "0\n1 1\n1\n0\n0\n", "number of columns changed"),
        (partition_vertices, "1 0\n2 0\n2 1\n4 0\n5 1\n", "no row for vertex 3"),
        (partition_edges, "1 0\n2 0\n3 1\n4 0\n", "has 2 columns"),
        (partition_edges, "1 2 0\n2 1 0\n2 4 1\n4 5 1\n", "no row for the edge 1 5"),
    ],
)
def test_a_wrong_answer_is_refused(partition, text, message):
    with pytest.raises(SigmaError, match=message):
        partition(GRAPH, 2, "command", command=writing(text))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("print('no ' + 'luck'); sys.exit(3)", r"(?s)exited with status 3.*no luck"),
        ("import os; os.kill(os.getpid(), 9)", "ended by signal 9"),
        ("pass", "did not write assignment.txt"),
    ],
)
def test_a_failed_program_is_reported(code, message, capfd):
    with pytest.raises(SigmaError, match=message):
        partition_vertices(GRAPH, 2, "command", command=python(code))
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "no command to run"),
        ({"command": "prog 'open"}, "Mend its quotes"),
        ({"command": "./no-such-program {graph}"}, "missing or not executable"),
        ({"command": python("pass", "{grahp}")}, "Did you mean 'graph'"),
        ({"command": python("pass"), "command_output": "/tmp/old"}, "relative to"),
        ({"command": python("pass"), "command_output": "../old"}, "relative to"),
    ],
)
def test_a_bad_command_is_refused_before_the_graph_is_read(parameters, message):
    with pytest.raises(InputError, match=message):
        partition_vertices(None, 2, "command", **parameters)


def test_an_interrupt_ends_the_program_and_its_children(tmp_path):
    code = (
        "import os, subprocess, time; child = subprocess.Popen(['sleep', '60']); "
        "open(sys.argv[1], 'w').write('%d %d' % (os.getpid(), child.pid)); time.sleep(0.3); "
        f"os.kill(os.getppid(), {signal.SIGUSR1:d}); child.wait()"
    )
    command = python(code, shlex.quote(str(tmp_path / "ids")))
    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            partition_vertices(graph_of(path(4), 4), 2, "command", command=command)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    ids = set(map(int, (tmp_path / "ids").read_text().split()))
    _, alive = psutil.wait_procs([process for process in psutil.process_iter() if process.pid in ids], 5)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)
