import gzip

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers.reading import REPACKED, RESAVED, edges_of, lines_of, read_edges, refusal

from sigma_gnn import load_graph
from sigma_gnn.readers.tables.text import source

PAIRS = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (4, 5), (5, 1), (2, 1), (3, 3), (0, 1)]
WEIGHTS = [0.5, 1.25, 2.0, 1500.75, 0.125, 3.0, 1.5, 4.5, 1.0, 0.25]
IDS = {
    "from 0": range(6),
    "from 1": range(1, 7),
    "with gaps": [7, 1000, 12, 99999, 31, 5],
    "negative": [-3, 4, -1, 0, 9, -(2**63)],
    "past 2^53": [2**53 + 1, 2**53, 2**53 + 2, 2**63 - 1, 5, 2**62 + 1],
    "text": ["Zoë", "Bjørn", "NAM", "o'neil", "12b", "Müller"],
}


def edges(kind="with gaps"):
    return [(IDS[kind][u], IDS[kind][v]) for u, v in PAIRS]


@pytest.mark.parametrize("header", ["source,target\n", ""], ids=["header", "no header"])
@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_edge_list_gives_the_clean_result(write, form, header):
    for kind in IDS:
        expected = [tuple(str(end).replace("'", "") for end in edge) for edge in edges(kind)]
        path = write(RESAVED[form](header + lines_of(expected)))
        assert read_edges(path) == (expected if kind == "text" else edges(kind)), kind


@pytest.mark.parametrize("form", RESAVED)
def test_resaved_weights_are_read_by_name(write, form, any_block_size):
    rows = [(w, "x", v, u) for (u, v), w in zip(edges(), WEIGHTS, strict=True)]
    path = write(RESAVED[form]("cost,note,b,a\n" + lines_of(rows)))
    graph = load_graph(
        path,
        source_column="a",
        target_column="b",
        weight_column="Cost",
        repeated_weights="max",
        keep_edges=True,
    )
    assert edges_of(graph) == edges()
    assert np.asarray(graph.edge_data["weight"]).tolist() == WEIGHTS


@pytest.mark.parametrize("kind", IDS)
def test_vertices_are_the_ids_in_order(write, kind):
    graph = load_graph(write(lines_of(edges(kind))))
    assert (graph.num_vertices, graph.num_edges) == (6, 7)
    assert (
        graph.original_ids is None if kind == "from 0" else graph.original_ids.tolist() == sorted(IDS[kind])
    )


@pytest.mark.parametrize("spelling", ["{}.0", "{}.000000", "{:.18e}", "+{}", '" {} "'])
def test_whole_numbers_may_be_written_as_floats(write, spelling):
    assert read_edges(write(lines_of([map(spelling.format, edge) for edge in edges()]))) == edges()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("9007199254740993.0,9007199254740992\n", [(2**53 + 1, 2**53)]),
        ("18446744073709551615,1\n1.0,2\n", [("18446744073709551615", "1"), ("1", "2")]),
        ("7,8\n007,7\n", [("7", "8"), ("007", "7")]),
        ("# Directed graph\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n5\t6\n6\t7\n", [(5, 6), (6, 7)]),
        ("% sym unweighted\n% 2 3 3\n1 2 \n2\t3\n", [(1, 2), (2, 3)]),
        (",0,1\n0,5,6\n1,6,7\n", [(5, 6), (6, 7)]),
        ('"from","to"\n"1",5,6\n"2",6,7\n', [(5, 6), (6, 7)]),
        ("Id,Target,Source,Type\n0,6,5,Directed\n1,7,6,Directed\n", [(5, 6), (6, 7)]),
        ("time,a,b\n1,5,6\n2,6,7\n", [(5, 6), (6, 7)]),
        ("5 6 1.5 0.5\n6 7 2.5 0.25\n", [(5, 6), (6, 7)]),
        ("Exported,2024\nsrc,dst\n5,6\n6,7\n", [(5, 6), (6, 7)]),
        ("5 6 # first\n6 7\n", [(5, 6), (6, 7)]),
        ('src,dst,note\n5,6,"two\nlines, ""quoted"""\n6,7,5" disk\n', [(5, 6), (6, 7)]),
        ("New York,Boston\nBoston,Los Angeles\n", [("New York", "Boston"), ("Boston", "Los Angeles")]),
        ('from,to\n"Doe, J",caf\u00e9\ncafe\u0301,x\n', [("Doe, J", "café"), ("café", "x")]),
        ("year,paper,cites\n2001,5,6\n2002,6,7\n", [(5, 6), (6, 7)]),
        ("a likes b\nb likes a\n", [("a", "b"), ("b", "a")]),
        ("1 -> 2\n3 -> 4\n", [(1, 2), (3, 4)]),
        ("1->2\n2->3\n", [(1, 2), (2, 3)]),
        ("a||b\nb||c\n", [("a", "b"), ("b", "c")]),
        ('from::to\n"a::1"::b\nb::c\n', [("a::1", "b"), ("b", "c")]),
        ("Gene::1\tGene::2\nGene::2\tGene::3\n", [("Gene::1", "Gene::2"), ("Gene::2", "Gene::3")]),
        ("5\x016\n6\x017\n", [(5, 6), (6, 7)]),
        ("from_city,to_city\nUlm,Bonn\nKiel,Jena\n", [("Ulm", "Bonn"), ("Kiel", "Jena")]),
        ("user,item\nu1,1\nu2,1\n", [("u1", "1"), ("u2", "1")]),
        ("head\trelation\ttail\na\tr\tb\nb\tr\tc\n", [("a", "b"), ("b", "c")]),
    ],
)
def test_what_other_programs_write(write, text, expected):
    assert read_edges(write(text)) == expected


@pytest.mark.parametrize("long_id", [9223372036854775800, 9300000000000000000, 18446744073709551600])
def test_a_long_id_keeps_its_last_zeros(write, long_id):
    found = read_edges(write(f'src,dst\n"5",{long_id}\n5,{long_id // 10}\n'))
    assert [str(target) for _, target in found] == [str(long_id), str(long_id // 10)]


@pytest.mark.parametrize("text", ['"', 'a;b\n"b"c;a\n'])
def test_broken_quotes_in_most_rows_are_refused(write, text):
    assert "edges.txt, line" in refusal(write(text))


@pytest.mark.parametrize(
    ("path", "remedy"), [("cora", "--dataset cora"), ("https://host.invalid/e.csv", "Download it")]
)
def test_a_name_or_an_address_is_no_path(tmp_path, monkeypatch, path, remedy):
    monkeypatch.chdir(tmp_path)
    assert remedy in refusal(path)


PATH = "0 1\n1 2\n2 3\n3 4\n"


@pytest.mark.parametrize(
    ("text", "flag", "options", "first_edge"),
    [
        ("left,right\nann,bob\nbob,cyril\n", "--header", {"header": True}, ("ann", "bob")),
        ("left,right\nann,bob\nbob,cyril\n", "--no-header", {"header": False}, ("left", "right")),
        ("5 4\n" + PATH, "--header", {"header": True}, (0, 1)),
        ("5 4\n" + PATH, "--no-header", {"header": False}, (5, 4)),
        ("0,1\n5,6\n6,7\n7,8\n8,5\n", "--header", {"header": True}, (5, 6)),
        ("0,1,2\n1,0,.5\n1,2,1.0\n2,3,.5\n3,0,.5\n", "--header", {"header": True}, (1, 0)),
        ("My graph\nnode other\n" + PATH, "--skip-lines", {"skip_lines": 1}, (0, 1)),
        ("from,to\n#a,b\nb,c\n", "--comments none", {"comments": "none"}, ("#a", "b")),
        ("#a,b\nb,c\nc,b\n", "--comments '#'", {"comments": "#"}, ("b", "c")),
        ("a,b;c\nc,a;b\n", "--delimiter", {"delimiter": ";", "header": False}, ("a,b", "c")),
        ("1,2\n2,x\n2,3\n3,1\n", "--string-ids", {"string_ids": True}, ("1", "2")),
        ("1,204;7\n7;8\n", "--decimal", {"decimal": "."}, (1204, 7)),
        ("from,to\nжизни,шлюз\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, ("жизни", "шлюз")),
        ("0:1\n1:2\n", "--delimiter", {"delimiter": ":"}, (0, 1)),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(write, text, flag, options, first_edge):
    assert flag in refusal(write(text))
    assert read_edges(write(text), **options)[0] == first_edge


LONG = "# a comment\nsrc,dst,w\n" + "10,11,1\n\n" * 500


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("3", "has 1 cell, not 3"),
        ("3,4,1,1", "has 4 cells, not 3"),
        ("3,,1", "column 'dst': the value is missing"),
        ("#N/A,4,1", "'#N/A' is missing"),
        ("#REF!,4,1", "may be a comment or a row"),
        ("3,x,1", "'x' is not a number"),
        ("3.5,4,1", "'3.5' is not a whole number"),
        ("1.23457E+17,4,1", "has been rounded"),
        ('"3,4,1', "a quote is not closed"),
        ("src,dst,w", "'w' is not a number"),
        ("3,4,-2", "the weight -2 is negative"),
        ("3,4,nan", "missing or NaN"),
        ("3,4,1e99", "too large for float32"),
    ],
)
def test_a_bad_row_is_refused_with_file_line_and_cause(write, monkeypatch, row, cause):
    monkeypatch.setattr(source, "BLOCK_BYTES", 1000)
    message = refusal(write(f"{LONG}{row}\n5,6,1\n".replace("\n", "\r\n")), weight_column="w")
    assert "edges.txt, line 1003" in message
    assert cause in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "has no rows"),
        ("source,target\n", "has no rows"),
        ("1\n2\n", "line 1 has one column"),
        ("from,to\na,b\nb,\n", "line 3, column 'to': the value is missing"),
        ("from,to\na,b\nfrom,to\nb,c\n", "line 3: the header is repeated"),
        ("007,1\n1,2\n2,3\n3,x\n", "line 4, column 2: 'x' is not a number"),
        ("# Nodes: 3 Edges: 5\n0 1\n1 2\n", "line 3: the file ends after 2 edges, and its header claims 5"),
        ("(0, 1)\n(1, 2)\n", "line 1: the edges are in brackets"),
        ("0 1 1\n1 0 0\n1 0 0\n", "adjacency matrix"),
        ("0 1 2 3 4\n1 2 3 4 0\n", "two long rows"),
        (PATH.encode("utf-16")[:-1], "cut short"),
        ("<!DOCTYPE html>\n<p>Not found", "is HTML"),
        ('{"0": [1, 2]}', "is JSON"),
        (b"\x80\x04\x95", "is a pickle"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    ],
)
def test_a_broken_file_is_refused(write, content, cause):
    message = refusal(write(content))
    assert "edges.txt" in message
    assert cause in message


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zip"])
def test_truncated_compressed_data_is_refused(write, form):
    packed = REPACKED[form](lines_of(np.random.default_rng(0).integers(9999, size=(3000, 2)).tolist()))
    for length in (len(packed) // 2, len(packed) - 3):
        message = refusal(write(packed[:length]))
        assert "edges.txt" in message
        assert "truncated" in message


def test_an_endless_line_is_refused_at_the_limit(write, monkeypatch):
    monkeypatch.setattr(source, "MAX_LINE_BYTES", 1 << 20)
    assert "a line of over 1 MiB" in refusal(write(gzip.compress(b"1" * (8 << 20))))


def test_whatever_is_passed_over_is_reported(write, notes):
    load_graph(write("Our network in March\nsrc,dst,when\n1,2,3\n"))
    assert notes[0] == "Read as edgelist. edges.txt: edges from the columns 'src', 'dst'."
    assert notes[1].startswith("Left unread: edges.txt: the title 'Our network in March'; the column 'when'")


def test_declared_vertices_need_no_edges(write):
    graph = load_graph(write("1 2\n2 4\n"), num_vertices=6, first_id=1, keep_edges=True)
    assert graph.original_ids.tolist() == [1, 2, 3, 4, 5, 6]
    assert graph.degrees.tolist() == [1, 2, 0, 1, 0, 0]
    assert edges_of(graph) == [(1, 2), (2, 4)]
    assert "not all among the 3 from 0" in refusal(write("1 2\n2 4\n"), num_vertices=3)
    assert "limit" in refusal(write("1 2\n2 4\n"), num_vertices=10**12)


def test_networkx_attributes_give_weights(write):
    path = write("")
    nx.write_edgelist(
        nx.Graph([(1, 2, {"kind": "a b", "weight": 2}), (2, 3, {"weight": np.float64(0.5)})]), path
    )
    assert read_edges(path, edge_codes=False) == [(1, 2), (2, 3)]
    assert load_graph(path, weight_column="weight").csr.weights.tolist() == [2, 2, 0.5, 0.5]
    assert "line 1, column 3" in refusal(path, weight_column="cost")


@pytest.mark.parametrize(
    ("kind", "column_type"),
    [
        ("with gaps", pa.int32()),
        ("with gaps", pa.float64()),
        ("past 2^53", pa.uint64()),
        ("text", pa.large_string()),
        ("text", pa.dictionary(pa.int32(), pa.string())),
    ],
    ids=str,
)
def test_parquet(tmp_path, kind, column_type):
    src, dst = (pa.array(ends, column_type) for ends in zip(*edges(kind), strict=True))
    pq.write_table(pa.table({"w": WEIGHTS, "dst": dst, "src": src}), tmp_path / "e", row_group_size=3)
    graph = load_graph(tmp_path / "e", weight_column="w", repeated_weights="max", keep_edges=True)
    assert edges_of(graph) == edges(kind)
    assert np.asarray(graph.edge_data["weight"]).tolist() == WEIGHTS


def test_a_folder_of_parquet_parts_is_one_table(tmp_path):
    for part in range(2):
        pq.write_table(pa.table({"src": [part], "dst": [7]}), tmp_path / f"part-{part}.parquet")
    assert read_edges(tmp_path) == [(0, 7), (1, 7)]


def test_broken_parquet_is_refused(tmp_path):
    path = tmp_path / "e.parquet"
    pq.write_table(pa.table({"src": [1, 2], "dst": [2, None]}), path)
    assert "e.parquet, row 2, column 'dst': the value is missing" in refusal(path)
    pq.write_table(pa.table({"src": [1.0], "dst": [2.0**60]}), path)
    assert "too long for float64" in refusal(path)
    path.write_bytes(path.read_bytes()[:-20])
    assert "e.parquet is truncated" in refusal(path)
