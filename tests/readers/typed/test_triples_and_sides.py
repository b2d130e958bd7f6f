"""Knowledge-graph triples, and edge lists with two sides."""

from itertools import permutations

import pytest
from helpers.reading import lines_of, refusal
from helpers.typed_inputs import data_of, edges_by_type, ids_by_type, write_files
from hypothesis import given
from hypothesis import strategies as st

from sigma_gnn import load_graph
from sigma_gnn.graph.schema import check_type_name
from sigma_gnn.readers.typed.building.assembly import usable_names

TRIPLES = [(f"e{vertex}", f"r{vertex % 2}", f"e{(vertex + 1) % 6}") for vertex in range(6)]
BY_RELATION = {f"entity:{name}:entity": [(h, t) for h, r, t in TRIPLES if r == name] for name in ("r0", "r1")}
RATINGS = "userId,movieId,rating\n1,1,4\n1,2,3\n2,2,5\n2,3,1\n3,1,2\n3,4,4\n"


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (1, 0, 2)])
def test_the_three_files_become_masks_wherever_the_relation_stands(order, folder):
    rows = [[triple[column] for column in order] for triple in TRIPLES]
    write_files(
        folder,
        train_txt=lines_of(rows[:4], "\t"),
        dev_txt=lines_of(rows[4:5], "\t"),
        test_txt=lines_of(rows[5:], "\t"),
    )
    graph = load_graph(folder, reverse_edges=True)
    assert edges_by_type(graph).items() >= BY_RELATION.items() and len(graph.edge_types) == 4
    masks = {"train_mask": [True, True, False], "val_mask": [False, False, True], "test_mask": [False] * 3}
    assert (
        data_of(graph.edge_types["entity:r0:entity"])
        == data_of(graph.edge_types["entity:r0-rev:entity"])
        == masks
    )


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_header_names_the_columns(order, write):
    rows = [[row[column] for column in order] for row in [("head", "relation", "tail"), *TRIPLES]]
    assert edges_by_type(load_graph(write(lines_of(rows), "kg.csv"), format="triples")) == BY_RELATION


def test_further_columns_are_edge_data(write):
    path = write(lines_of([(10, 0, 11, 2001), (11, 1, 12, 2002), (12, 0, 10, 2003)], "\t"))
    graph = load_graph(path, relation_column=2)
    assert edges_by_type(graph) == {"entity:0:entity": [(10, 11), (12, 10)], "entity:1:entity": [(11, 12)]}
    assert data_of(graph.edge_types["entity:0:entity"]) == {"column_4": [2001, 2003]}


@pytest.mark.parametrize(
    "text",
    [RATINGS.replace(",", " "), "1 2 1\n2 3 1\n3 1 5\n1 4 5\n4 2 1\n", "1 2\n2 3\n"],
    ids=["ratings", "weights", "pairs"],
)
def test_a_split_of_something_else_is_not_taken_for_triples(text, folder):
    assert "schema file" in refusal(write_files(folder, train_txt=text, test_txt=text))


def test_a_broken_triple_is_named_with_its_file_and_line(folder):
    write_files(folder, train_csv=lines_of(TRIPLES), test_csv="e1,r0,e2\ne2,r1,e3\ne4,,e5\n")
    assert "test.csv, line 3, column 2: the value is missing" in refusal(folder)


def test_files_in_different_orders_are_refused(folder):
    write_files(folder, train_csv=lines_of(TRIPLES), test_csv="e1,e2,r0\ne2,e3,r1\n")
    assert "test.csv has them in column 3" in refusal(folder)


def test_relations_are_spelt_as_exactly_as_ids(write):
    graph = load_graph(write(lines_of([*TRIPLES, ("e1", "R0", "e3")])), format="triples")
    assert edges_by_type(graph) == BY_RELATION | {"entity:R0:entity": [("e1", "e3")]}


def test_relations_get_names_that_distdgl_takes(write):
    path = write(
        lines_of(
            [("a", "/film/genre.of", "b"), ("b", "<http://x.org/p>", "c"), ("c", "/film/genre.of", "a")], "\t"
        )
    )
    assert list(load_graph(path, relation_column=2).edge_types) == [
        "entity:film_genre_of:entity",
        "entity:http_x_org_p:entity",
    ]


@given(st.sets(st.text("a_/.2 é", min_size=1, max_size=4) | st.text(min_size=1, max_size=300)))
def test_any_names_stay_distinct(names):
    usable = usable_names(sorted(names))
    assert len(set(usable)) == len(names)
    for name in usable:
        check_type_name(name + "-rev")


def test_two_sides_keep_their_ids_apart(write):
    graph = load_graph(write(RATINGS, "ratings.csv"), bipartite=True, weight_column="rating")
    assert (graph.num_vertices, graph.num_edges) == (7, 6)
    assert ids_by_type(graph) == {"movie": [1, 2, 3, 4], "user": [1, 2, 3]}
    assert edges_by_type(graph) == {"user:to:movie": [(1, 1), (1, 2), (2, 2), (2, 3), (3, 1), (3, 4)]}
    assert data_of(graph.edge_types["user:to:movie"]) == {"weight": [4, 3, 5, 1, 2, 4]}
    assert graph.csr.weights.sum() == 2 * 19


def test_a_file_that_counts_its_sides_has_their_lone_vertices(write):
    graph = load_graph(write("% bip unweighted\n% 3 3 4\n1 1\n1 2\n3 4\n", "out.toy"))
    assert (graph.num_vertices, edges_by_type(graph)) == (7, {"source:to:target": [(1, 1), (1, 2), (3, 4)]})


def test_each_rating_may_be_a_relation_between_the_sides(write):
    graph = load_graph(write(RATINGS, "ratings.csv"), bipartite=True, relation_column="rating")
    assert (graph.num_vertices, edges_by_type(graph)["source:4:target"]) == (7, [(1, 1), (3, 4)])


def test_one_side_of_text_and_one_of_numbers(write):
    graph = load_graph(write("ann 1\nbob 2\nann 2\n"), bipartite=True, reverse_edges=True)
    assert edges_by_type(graph)["target:to-rev:source"] == [(1, "ann"), (2, "bob"), (2, "ann")]


def test_a_matrix_that_is_not_square(write):
    text = "%%MatrixMarket matrix coordinate real general\n2 5 2\n1 5 2.0\n2 1 3.0\n"
    graph = load_graph(write(text, "m.mtx"), bipartite=True, weight_column="value")
    assert (graph.num_vertices, edges_by_type(graph)) == (7, {"source:to:target": [(1, 5), (2, 1)]})
    assert graph.csr.weights.sum() == 10
