import gzip
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers.reading import REPACKED, edges_of, read_edges, refusal

from sigma_gnn import load_graph

METIS = "% für Tests\n6 4\n2 3\n1 3\n% between\n1 2 5\n\n3\n\n"
METIS_EDGES = [(1, 2), (1, 3), (2, 1), (2, 3), (3, 1), (3, 2), (3, 5), (5, 3)]
BANNER = "%%MatrixMarket matrix coordinate pattern general\n"
FORMS = REPACKED | {
    "tabs": lambda text: text.replace(" ", "\t"),
    "wide": lambda text: text.replace(" ", "  "),
}


@pytest.mark.parametrize("name", ["g.graph", "g.txt"])
@pytest.mark.parametrize("form", FORMS)
def test_resaved_metis_gives_the_clean_result(write, form, name):
    graph = load_graph(write(FORMS[form](METIS), name), keep_edges=True)
    assert (graph.num_vertices, edges_of(graph)) == (6, METIS_EDGES)


@pytest.mark.parametrize(
    ("text", "edge_weights", "vertex_weights"),
    [
        ("3 2 1\n2 5\n1 5 3 7\n2 7\n", [5, 5, 7, 7], None),
        ("3 2 010\n4 2\n5 1 3\n6 2\n", [], [[4], [5], [6]]),
        ("3 2 11 2\n4 0 2 5\n5 1 1 5 3 7\n6 2 2 7\n", [5, 5, 7, 7], [[4, 0], [5, 1], [6, 2]]),
        ("3 2 111\n9 4 2 5\n9 5 1 5 3 7\n9 6 2 7\n", [5, 5, 7, 7], [[4], [5], [6]]),
    ],
)
def test_metis_weights(write, any_block_size, text, edge_weights, vertex_weights):
    graph = load_graph(write(text, "g.graph"))
    assert (graph.csr.neighbours.tolist(), graph.csr.weights.tolist()) == ([1, 0, 2, 1], edge_weights)
    assert np.asarray(graph.vertex_data.get("vertex_weights")).tolist() == vertex_weights


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("3 2\n2\n1 3\n", "line 3: the file ends after 2 vertices"),
        ("3 1\n2\n1 3\n2\n", "line 1: the header claims 1 edges"),
        ("3 2\n2\n1 3\n2\n1\n", "line 5: there are more lines than the 3 vertices"),
        ("3 2\n2\n1 4\n2\n", "line 3: the neighbour 4 is not among the vertices 1 to 3"),
        ("3 2\n1\n0 2\n1\n", "line 3: the neighbour 0"),
        ("3 2\n2\n1 x\n2\n", "line 3: 'x' is not a number"),
        ("3 2\n2 3\n1 3\n\n", "line 4: vertex 3 does not list every vertex that lists it"),
        ("3 2 1\n2 5\n1 5 3\n2 7\n", "line 3: a neighbour without its edge weight"),
        ("3 1 10\n1 2\n1 1\n\n", "line 4: the line lacks the vertex weights"),
        ("% c\n2000000000 1\n2\n1\n", "line 2: the header claims 2,000,000,000 vertices"),
        ("2 99999999999999\n2\n1\n", "bytes can hold"),
        (gzip.compress(b"90000000 1\n2\n1\n", mtime=0), "line 3: the file ends after 2 vertices"),
        ("three two\n", "line 1: a METIS file starts with"),
    ],
)
def test_broken_metis_is_refused(write, any_block_size, content, cause):
    message = refusal(write(content, "g.graph"), format="metis")
    assert "g.graph" in message
    assert cause in message


def test_a_file_that_is_metis_and_an_edge_list_needs_the_format(write):
    path = write("3 3\n2 3\n1 3\n1 2\n")
    assert "--format metis" in refusal(path)
    assert (len(read_edges(path, format="metis")), len(read_edges(path, format="edgelist"))) == (6, 4)


def test_an_edge_list_may_be_named_like_metis(write):
    assert read_edges(write("0 1\n1 2\n2 0\n", "g.graph")) == [(0, 1), (1, 2), (2, 0)]


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("field", ["real", "integer"])
def test_matrix_market_as_scipy_writes_it(tmp_path, any_block_size, dense, symmetry, field):
    matrix = np.random.default_rng(0).integers(-9, 5, (12, 12)).clip(0)
    matrix = matrix + matrix.T if symmetry == "symmetric" else matrix
    stored = matrix if dense else scipy.sparse.coo_matrix(matrix)
    scipy.io.mmwrite(tmp_path / "m.mtx", stored, field=field, symmetry=symmetry)
    graph = load_graph(tmp_path / "m.mtx", repeated_weights="max", weight_column="value", keep_edges=True)
    found = scipy.sparse.coo_matrix((np.asarray(graph.edge_data["weight"]), graph.given_edges), (12, 12))
    assert found.nnz == np.count_nonzero(matrix)
    assert np.array_equal(found.toarray(), matrix)


@pytest.mark.parametrize("form", FORMS)
def test_resaved_matrix_market_gives_the_clean_result(write, form):
    graph = load_graph(write(FORMS[form](BANNER + "% für Tests\n\n4 4 2\n1 2\n\n3 1\n")), keep_edges=True)
    assert (graph.num_vertices, edges_of(graph)) == (4, [(1, 2), (3, 1)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BANNER + "3 3 3\n1 2\n2 3\n", "is said to have 3 edges, but there are 2"),
        (BANNER + "3 3 1\n1 2\n2 3\n", "is said to have 1 edges, but there are 2"),
        (BANNER + "3 3 2\n1 2\n0 3\n", "line 4, column 'row': 0 is not among the 3 vertices"),
        (BANNER + "3 3 2\n1 2\n2", "line 4: '2' has 1 cell"),
        (BANNER + "3 4 1\n1 2\n", "line 2: the matrix is 3 by 4"),
        (BANNER + "3 3\n1 2\n", "line 2: expected the numbers of rows, columns and entries"),
        (BANNER + "3 3 99999999999\n1 2\n", "line 2: the header claims 99,999,999,999 entries"),
        (BANNER + "20000000 20000000 1\n1 2\n", "line 2: It claims 20,000,000 vertices"),
        (BANNER + "9999999999 9999999999 1\n1 2\n", "line 2: There are 9,999,999,999 vertices"),
        ("3 3 1\n1 2\n", "line 1: a Matrix Market file starts with"),
    ],
)
def test_broken_matrix_market_is_refused(write, text, cause):
    assert re.search(f"m.mtx,? {re.escape(cause)}", refusal(write(text, "m.mtx")))


def test_large_whole_numbers_are_kept(write):
    text = BANNER.replace("pattern", "integer") + f"2 2 1\n1 2 {2**53 + 1}\n"
    assert np.asarray(load_graph(write(text), keep_edges=True).edge_data["value"]).tolist() == [2**53 + 1]
    graph = load_graph(write(f"2 1 1\n2 {2**24 + 1}\n1 {2**24 + 1}\n", "g.graph"), keep_edges=True)
    assert np.asarray(graph.edge_data["weight"]).tolist() == [2**24 + 1] * 2
    weights = load_graph(write(f"2 1 10\n{2**24 + 1} 2\n1 1\n", "g.graph")).vertex_data["vertex_weights"]
    assert np.asarray(weights).tolist() == [[2**24 + 1], [1]]


@pytest.mark.parametrize("text", [METIS, BANNER + "3 3 1\n1 2\n"], ids=["metis", "mtx"])
def test_a_flag_that_cannot_apply_is_refused(write, text):
    assert "--first-id does not apply" in refusal(write(text), first_id=0)
    assert "Correct --num-vertices" in refusal(write(text), num_vertices=99)
