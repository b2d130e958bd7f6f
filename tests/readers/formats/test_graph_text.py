"""Adjacency lists, DIMACS, and Matrix Market as collections write it."""

import networkx as nx
import pytest
from helpers.reading import answered, edges_of, lines_of, quietly, refusal, size, values

NEIGHBOURS = {5: [6, 7], 6: [5, 7, 8], 7: [5, 6, 8, 9], 8: [6, 7], 9: [7, 10], 10: [9]}
LISTED = [(vertex, other) for vertex, others in NEIGHBOURS.items() for other in others]
REGULAR = [[(vertex + step) % 6 for step in (0, 2, 3, 5)] for vertex in range(6)]
RING = [(v + 1, (v + 1) % 6 + 1) for v in range(6)]


@pytest.mark.parametrize(
    ("header", "row", "gap"),
    [
        ("", "{} {}", " "),
        ("", "{},{}", ","),
        ("", "{}\t{}", ","),
        ("", "{}: {}", ", "),
        ("", "{} -> {}", " "),
        ("", "{} {count} {}", " "),
        ("node,neighbors\n", '{},"[{}]"', ", "),
        ("# by a crawler\n", "{}\t{}\t\r", "\t"),
    ],
)
def test_ragged_lists_are_recognised(write, any_block_size, header, row, gap):
    rows = (row.format(v, gap.join(map(str, others)), count=len(others)) for v, others in NEIGHBOURS.items())
    graph = quietly(write(header + "\n".join(rows)), keep_edges=True)
    assert (graph.reading.format, size(graph), edges_of(graph)) == ("adjlist", (6, 7), LISTED)


@pytest.mark.parametrize("name", ["ann{}", "Ann Lee {}"])
def test_lists_of_names(write, name):
    rows = ([name.format(v) for v in (vertex, *others)] for vertex, others in NEIGHBOURS.items())
    graph = quietly(write(lines_of(rows, "," if " " in name else " ")), keep_edges=True)
    assert edges_of(graph) == [(name.format(u), name.format(v)) for u, v in LISTED]


def test_what_networkx_writes_keeps_its_lone_vertices(write):
    graph = nx.gnm_random_graph(600, 900, seed=1)
    nx.write_adjlist(graph, path := write(""))
    assert size(quietly(path)) == (600, 900)


def test_lists_of_one_length_are_told_by_name_or_by_a_question(write):
    assert size(quietly(write(lines_of(REGULAR, " "), "knn.adjlist"))) == (6, 15)
    assert size(answered(write(lines_of(REGULAR, " ")), "--format adjlist --no-bipartite")) == (6, 15)


def test_advice_never_loses_neighbours_in_silence(write):
    path = write("1 2\n2 3\n3 4 5\n4 5\n5 1\n")
    assert "--format adjlist" in refusal(path)
    assert size(quietly(path, format="adjlist")) == (5, 6)
    assert size(quietly(path, source_column=1, target_column=2)) == (5, 5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\t2,30\t3,7\n2\t1,30\n3\t1,7\t4,2\t2,5\n4\t3,2\n", "a weight beside each neighbour"),
        ("4\n0 1 2 3\n1 0\n2 0 3\n3 0 2\n", "--skip-lines 1"),
    ],
)
def test_lists_with_more_than_neighbours_are_refused(write, text, cause):
    assert cause in refusal(write(text))


@pytest.mark.parametrize(
    ("kind", "row"), [("sp", "a {} {} 4"), ("edge", "e {} {}"), ("tw", "{} {}")], ids=["gr", "col", "pace"]
)
def test_dimacs(write, kind, row):
    text = f"c six towns in a ring\nc\np {kind} 7 6\nc and one apart\n"
    graph = quietly(write(text + "".join(row.format(*edge) + "\n" for edge in RING)), keep_edges=True)
    assert (graph.reading.format, size(graph), edges_of(graph)) == ("dimacs", (7, 6), RING)
    assert values(graph.edge_data) == ({"weight": [4] * 6} if kind == "sp" else {})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("p edge 3 3\ne 1 2\ne 2 3\n", "claims 3 edges, and the file has 2"),
        ("p edge 3 2\ne 1 2\ne 2 4\n", "line 3, column 'target': 4 is not among the 3 vertices"),
        ("p cnf 3 2\n1 2 0\n2 3 0\n", "a DIMACS graph starts with"),
    ],
)
def test_broken_dimacs_is_refused(write, text, cause):
    assert cause in refusal(write(text))


@pytest.mark.parametrize("sizes", ["% 7 7 6", "% 6 7 7", "% 7 7 6\n7 7 6"])
@pytest.mark.parametrize(("kind", "value"), [("pattern", ()), ("integer", (3,))])
def test_matrix_market_with_its_sizes_in_a_comment(write, sizes, kind, value):
    text = f"%%MatrixMarket matrix coordinate {kind} general\n{sizes}\n"
    assert size(quietly(write(text + lines_of([edge + value for edge in RING], " ")))) == (7, 6)


def test_matrix_values_follow_their_mirrored_edges(write):
    path = write("%%MatrixMarket matrix coordinate real skew-symmetric\n3 3 2\n2 1 .5\n3 2 -4\n")
    graph = quietly(path, keep_edges=True)
    kept = dict(zip(edges_of(graph), values(graph.edge_data)["value"], strict=True))
    assert kept == {(2, 1): 0.5, (3, 2): -4, (1, 2): -0.5, (2, 3): 4}


def test_a_matrix_that_is_not_square_is_bipartite(write):
    path = write("%%MatrixMarket matrix coordinate pattern general\n2 3 2\n1 1\n2 3\n")
    assert "--bipartite" in refusal(path)
    assert size(quietly(path, bipartite=True)) == (5, 2)
