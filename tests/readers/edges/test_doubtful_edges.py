"""Edges that can be read in two ways are read rightly, or after one question."""

import shlex

import numpy as np
import pytest
from helpers.reading import (
    answered,
    answers,
    edges_of,
    lay_out,
    lines_of,
    quietly,
    read_edges,
    refusal,
    size,
    values,
)

from sigma_gnn.readers.edges import loader

BOTH_WAYS = "src,dst,km\n0,1,7\n1,0,7\n1,2,3\n"


@pytest.mark.parametrize("null", ["NULL", "\\N", "NaN", "None", "NA"])
@pytest.mark.parametrize("name", [int, "v{}".format])
def test_an_end_like_null_is_a_gap_or_a_name(write, null, name):
    a, b, c = map(name, (1, 2, 3))
    path = write("source,target,km\n" + lines_of([(a, b, 5), (b, null, 6), (c, a, 7), (b, c, 8)]))
    graph = answered(path, "--null-ends skip", keep_edges=True)
    assert (edges_of(graph), values(graph.edge_data)) == ([(a, b), (c, a), (b, c)], {"km": [5, 7, 8]})
    assert size(answered(path, "--null-ends keep")) == (4, 4)


@pytest.mark.parametrize("prefix", ["", "v"])
def test_a_late_null_is_found_too(write, prefix):
    rows = [(f"{prefix}{v}", f"{prefix}{v + 1}") for v in range(900)]
    path = write("src,dst\n" + lines_of([*rows, (f"{prefix}7", "NULL")]))
    assert size(answered(path, "--null-ends skip")) == (901, 900)


def test_a_fault_after_skipped_rows_keeps_its_line(write):
    assert "line 4, column 'dst'" in refusal(write("src,dst\n1,\n1,2\n2,2.5\n3,4\n"), null_ends="skip")


def test_an_id_with_an_e_is_no_power_of_ten(write):
    assert read_edges(write("src,dst\n3e2,300\n300,12\n")) == [("3e2", "300"), ("300", "12")]
    assert read_edges(write("src,dst\n1e+05,7\n100000,8\n")) == [(100_000, 7), (100_000, 8)]


@pytest.mark.parametrize(
    ("rows", "total", "largest"),
    [("0,1,4\n0,1,9\n", 13, 9), ("0,1,4\n1,0,9\n", 13, 9), ("0,1,4\n0,1,4\n", 8, 4)],
)
def test_repeated_weights_add_up_or_the_largest_counts(write, rows, total, largest):
    path = write(f"src,dst,km\n{rows}1,2,1\n")
    for rule, weight in {"sum": total, "max": largest}.items():
        graph = answered(path, f"--repeated-weights {rule}", weight_column="km")
        assert (graph.csr.weights.tolist(), graph.given_edges) == ([weight, weight, 1, 1], None)


def test_repeated_weights_between_two_sides(write):
    path = write("user,item,km\n0,0,4\n0,0,9\n")
    assert answered(path, "--repeated-weights sum", weight_column="km").csr.weights.tolist() == [13, 13]


def test_both_directions_with_one_weight_are_one_edge(write):
    assert quietly(write(BOTH_WAYS), weight_column="km").csr.weights.tolist() == [7, 7, 3, 3]


@pytest.mark.parametrize("header", ["giver,taker,fee\n", ""])
@pytest.mark.parametrize("gap", ["", "NA"])
def test_a_gap_in_the_first_row_does_not_make_it_a_header(write, header, gap):
    path = write(f"{header}al,bea,{gap}\nbea,cal,1.5\ncal,al,2.5\n")
    assert read_edges(path) == [("al", "bea"), ("bea", "cal"), ("cal", "al")]


@pytest.mark.parametrize("header", ["day,owner,renter,price", "source,target", "user,item", "node1,node2"])
def test_a_header_alone_is_no_edge(write, header):
    assert "no rows" in refusal(write(header + "\n"))


def test_a_count_above_the_rows_is_asked_about_with_the_columns(write):
    path = write("4\n0 1 0\n1 2 1\n2 3 0\n3 0 1\n")
    assert size(answered(path, "--skip-lines 1 --source-column 1 --target-column 2 --no-bipartite")) == (4, 4)


def test_lists_of_items_are_asked_about(write):
    path = write("0 0 3\n1 1 4 5\n2 6\n")
    assert size(answered(path, "--bipartite")) == (9, 6)
    assert size(answered(path, "--no-bipartite")) == (7, 4)


def test_a_table_with_a_key_and_a_null_is_no_adjacency_list(write):
    rows = [(v, (v + 1) % 30, (v + 7) % 30) for v in range(30)]
    path = write("row,node1,node2\n" + lines_of([*rows, (30, 2, "NULL")]))
    assert size(answered(path, "--null-ends skip")) == (30, 30)


def test_a_gap_at_the_very_start_is_no_unnamed_index(write):
    assert read_edges(write("fee,u,v\n,al,bea\n1.5,bea,cal\n2.5,cal,al\n"))[0] == ("al", "bea")


def test_a_split_with_labelled_test_edges_leads_to_the_training_edges(folder):
    lay_out(folder, {"train.txt": "1 5 6\n2 6 7\n1 7 5\n2 8 5\n", "test.txt": "1 5 8 1\n2 6 8 0\n"})
    flags = f"--graph {shlex.quote(str(folder / 'train.txt'))} --source-column 2 --target-column 3"
    assert size(answered(folder, f"{flags} --no-bipartite")) == (4, 4)


def test_a_graph_in_doubt_is_not_cached(write, monkeypatch):
    monkeypatch.setattr("sigma_gnn.graph.cache.LEAST_CACHED_EDGES", 1)
    path = write("drug,gene\n0,1\n1,1\n")
    assert answers(path) == answers(path) == ["--no-bipartite", "--bipartite"]


def test_a_doubt_in_the_first_rows_does_not_wait_for_the_last(write, monkeypatch):
    monkeypatch.setattr(loader, "MOST_EDGES_AFTER_A_QUESTION", 100)
    monkeypatch.setattr("sigma_gnn.readers.typed.building.ends.PIECE_BYTES", 1000)
    added = []
    monkeypatch.setattr(loader.Sides, "add", lambda self, src, dst: added.append(len(src)))
    monkeypatch.setattr(loader.Sides, "may_be_merged", lambda *given: False)
    assert answers(write(lines_of(np.random.default_rng(0).integers(99, size=(5000, 3)).tolist())))
    assert 100 < sum(added) < 500
