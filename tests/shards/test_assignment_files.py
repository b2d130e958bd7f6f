"""Reading other partitioners' results, and writing ours for other tools."""

import json
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from helpers.shard_helpers import directed_edges, random_assignment, sample_graph, write
from pyarrow import parquet

from sigma_gnn import Graph, InputError
from sigma_gnn.cli import main
from sigma_gnn.readers.assignments import read_assignment
from sigma_gnn.support import progress

IDS = {
    "counted": None,
    "gaps": np.arange(120) * 2**50 + 3,
    "strings": np.array(sorted(f'user "{number}", é' for number in range(120)), object),
}
# A triangle with a tail, and an isolated vertex. Its canonical edges are 0-1, 0-2, 1-2 and 2-3.
AS_GIVEN = Graph.from_edges([2, 1, 2, 0, 1, 3], [3, 2, 0, 1, 0, 3], 5)
SIMPLE = replace(AS_GIVEN, given_edges=None)


@pytest.fixture
def read(tmp_path):
    def read_text(text, mode="vertex", num_parts=None, graph=SIMPLE):
        (tmp_path / "parts.txt").write_bytes(text.encode() if isinstance(text, str) else text)
        with progress.showing_progress():
            parts, count = read_assignment(tmp_path / "parts.txt", graph, mode, num_parts)
        if mode == "edge":
            src, dst = directed_edges(SIMPLE).T
            assert np.array_equal(parts, parts[np.lexsort((src, dst))]), "both directions agree"
            parts = parts[src < dst]
        return parts.tolist(), count

    return read_text


@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("mode, keep_edges", [("vertex", False), ("edge", False), ("edge", True)])
def test_our_own_folder_reads_back(tmp_path, small_chunks, ids, mode, keep_edges):
    graph = sample_graph(keep_edges=keep_edges, ids=IDS[ids])
    parts = random_assignment(graph, mode, 5)
    write(graph, tmp_path, "assignment", 5, parts, mode=mode)
    for name in ["", "assignment.csv", *(["_N.txt", "g.part.5"] if mode == "vertex" else [])]:
        found, num_parts = read_assignment(tmp_path / name, graph, mode)
        assert np.array_equal(found, parts) and num_parts == 5


def test_the_folder_is_what_dgls_dispatch_tool_reads(tmp_path):
    write(SIMPLE, tmp_path, "assignment", 3, np.array([2, 0, 1, 1, 0]), mode="vertex")
    assert (tmp_path / "_N.txt").read_text() == (tmp_path / "g.part.3").read_text() == "2\n0\n1\n1\n0\n"
    meta = json.loads((tmp_path / "partition_meta.json").read_text())
    assert meta == {"algo_name": "metis", "num_parts": 3, "version": "1.0.0"}
    (tmp_path / "assignment.csv").unlink()
    assert read_assignment(tmp_path, SIMPLE, "vertex").parts.tolist() == [2, 0, 1, 1, 0]


@pytest.mark.parametrize(
    "text",
    [
        "0\n1\n1\n2\n0\n",
        "% by METIS\r\n0\r\n1\r\n1\r\n2\r\n0",
        "0.000000000000000000e+00\n1.0\n1.0\n2.0\n0.0\n\n",
        "block\n0\n1\n1\n2\n0\n".encode("utf-16"),
        "1\n2\n2\n3\n1\n",
        "4 0\n3 2\n2 1\n1 1\n0 0\n",
        "0,1\n0,0\n1,1\n2,1\n3,2\n4,0\n",
        "\ufeffpartition;node\n0;4\n2;3\n1;2\n1;1\n0;0\n",
        ",id,part\n0,4,0\n1,3,2\n2,2,1\n3,1,1\n4,0,0\n",
        "id,block,score\n4,0,9\n3,2,9\n2,1,9\n1,1,9\n0,0,9\n",
    ],
)
def test_vertex_parts_as_people_save_them(read, text):
    assert read(text) == ([0, 1, 1, 2, 0], 3)


def test_binary_tables(tmp_path):
    np.save(tmp_path / "parts.npy", np.array([0, 1, 1, 2, 0]))
    parquet.write_table(pa.table({"id": [4, 3, 2, 1, 0], "block": [0, 2, 1, 1, 0]}), tmp_path / "b.parquet")
    for name in ("parts.npy", "b.parquet"):
        assert read_assignment(tmp_path / name, SIMPLE, "vertex").parts.tolist() == [0, 1, 1, 2, 0]


@pytest.mark.parametrize("text", ["9\n9\n0\n1\n1\n9\n2\n0\n", "9\n0\n1\n1\n9\n2\n0\n"])
def test_rows_may_stand_for_every_id_up_to_the_highest(read, capsys, text):
    assert read(text, graph=replace(SIMPLE, original_ids=np.array([2, 3, 4, 6, 7]))) == ([0, 1, 1, 2, 0], 3)
    assert "are not in the graph" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text, graph, note",
    [
        ("0\n1\n1\n2\n", SIMPLE, "pass --keep-edges"),
        ("2\n1\n1\n0\n0\n1\n", AS_GIVEN, ""),
        ("3 2 2\n1 0 0\n3 3 0\n2 0 1\n1 2 1\n", SIMPLE, ""),
        ("part,src,dst\n2,3,2\n0,1,0\n1,2,0\n1,1,2\n", AS_GIVEN, ""),
        ("0,1,0\n1,0,2\n0,2,1\n1,2,1\n2,3,2\n", SIMPLE, "1 rows repeat or reverse an edge in another part"),
    ],
)
def test_edge_parts_in_each_form(read, capsys, text, graph, note):
    assert read(text, "edge", graph=graph) == ([0, 1, 1, 2], 3)
    assert note in capsys.readouterr().err


@pytest.mark.parametrize(
    "text, mode, num_parts, message",
    [
        ("", "vertex", None, "has no rows"),
        ("0\n1\n", "vertex", None, "2 parts, but the graph has 5 vertices"),
        ("0\n1\n-1\n0\n0\n", "vertex", None, "line 3: -1 is not a part"),
        ("0\n1\n65536\n0\n0\n", "vertex", None, "line 3: 65536 is not a part"),
        ("0\n1\n0.5\n0\n0\n", "vertex", None, "line 3"),
        ("0\n1\n2\n0\n0\n", "vertex", 2, "has 3 parts, and 2 were asked for"),
        ("0\n1\n2\n0\n0\n", "vertex", 8, "has 3 parts, and 8 were asked for"),
        ("id,block\n0,0\n7,1\n", "vertex", None, "line 3, column 'id': the graph has no vertex 7"),
        ("id,block\n0,0\n0,1\n", "vertex", None, "puts vertex 0 in another part"),
        ("id,block\n0,0\n1,1\n", "vertex", None, "no row for 3 of the 5 vertices, such as 2"),
        ("id\n0\n1\n2\n3\n4\n", "vertex", None, "has IDs but no column of parts"),
        ("0,1,0\n0,2,1\n", "vertex", None, "Check --system"),
        ("0,1\n2,1\n", "edge", None, "Check --system"),
        ("0\n1\n", "edge", None, "2 parts, but the graph has 4 edges"),
        ("0,1,0\n0,3,1\n", "edge", None, "line 2: the graph has no edge between 0 and 3"),
        ("0,1,0\n4,3,1\n", "edge", None, "line 2: the graph has no edge between 4 and 3"),
        ("0,1,0\n2,3,1\n", "edge", None, "no row for 2 of the 4 edges, such as the one between 0 and 2"),
    ],
)
def test_a_bad_assignment_is_refused_with_its_cause(read, text, mode, num_parts, message):
    with pytest.raises(InputError, match=message):
        read(text, mode, num_parts)


@pytest.mark.parametrize("system, mode", [("distdgl", "vertex"), ("distgnn", "edge")])
def test_an_assignment_written_alone_gives_the_same_shards_later(tmp_path, capsys, system, mode):
    np.savetxt(tmp_path / "edges.txt", directed_edges(sample_graph()) * 7, fmt="%d")

    def run(*arguments):
        assert (
            main(["partition", "--graph", str(tmp_path / "edges.txt"), "--json", *map(str, arguments)]) == 0
        )
        return json.loads(capsys.readouterr().out)

    alone = run("--system", "assignment", "--mode", mode, "--algorithm", "random", "--out", tmp_path / "a")
    shards = run("--system", system, "--assignment", tmp_path / "a", "--out", tmp_path / "b")
    for key in ("num_parts", "edge_balance", "edge_cut" if mode == "vertex" else "replication_factor"):
        assert shards[key] == alone[key]
    assert main(["verify", str(tmp_path / "b"), "--graph", str(tmp_path / "edges.txt")]) == 0


def test_distgnn_shards_serve_as_an_assignment(tmp_path):
    flags = ["partition", "--dataset=demo:0.1", "--system=distgnn", "--quiet"]
    assert main([*flags, "--algorithm=random", f"--out={tmp_path / 'a'}"]) == 0
    assert main([*flags, f"--assignment={tmp_path / 'a'}", f"--out={tmp_path / 'b'}"]) == 0
    first, second = ((tmp_path / out / "4Communities" / "community3.txt").read_text() for out in "ab")
    assert first and first == second
