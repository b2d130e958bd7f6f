"""Tables as pandas, Gephi, Gremlin, R and node2vec write them."""

import numpy as np
import pytest
from helpers.reading import answered, edges_of, lay_out, lines_of, refusal, size, values

from sigma_gnn import load_graph

N = 30
RING = [(v, (v + 1) % N) for v in range(N)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", lambda u, v: (u, v, "1.000000")),
        ("from,to,line,colour", lambda u, v: (u, v, "abc"[u % 3], "xy"[u % 2])),
        ("~id,~from,~to,~label,dist:int", lambda u, v: (100 + u, u, v, "route", 7 * u + 3)),
    ],
)
def test_the_ends_are_plain(tmp_path, header, row):
    lay_out(tmp_path, {"e.csv": f"{header}\n" + lines_of(row(u, v) for u, v in RING)})
    assert edges_of(load_graph(tmp_path / "e.csv", keep_edges=True)) == RING


def test_columns_that_pandas_numbered_are_asked_about_and_can_be_chosen(tmp_path):
    rows = [(row, u, v, 40 + 3 * u) for row, (u, v) in enumerate(RING)]
    lay_out(tmp_path, {"e.csv": ",0,1,2\n" + lines_of(rows)})
    flags = "--source-column 02 --target-column 3 --no-bipartite"
    assert edges_of(answered(tmp_path / "e.csv", flags, keep_edges=True)) == RING


def test_a_matrix_with_names_is_refused_with_a_way_that_works(tmp_path):
    pandas = pytest.importorskip("pandas")
    pandas.DataFrame(np.eye(8, dtype=int), list("abcdefgh"), list("STUVWXYZ")).to_csv(tmp_path / "m.csv")
    advice = refusal(tmp_path / "m.csv").partition(" as ")[2].partition(" does.")[0]
    eval(advice, {"pandas": pandas, "FILE": tmp_path / "m.csv", "NEW": tmp_path / "e.csv"})
    assert size(load_graph(tmp_path / "e.csv")) == (16, 8)


def test_the_names_of_vertices_are_not_their_classes(tmp_path):
    rows = [(v, f"name {chr(65 + v)}{v}", ("left", "right")[v % 2]) for v in range(N)]
    tables = {
        "v.csv": "Id,Label,side\n" + lines_of(rows),
        "w.csv": "Id,Label\n" + lines_of(r[:2] for r in rows),
    }
    lay_out(tmp_path, {"e.csv": lines_of(RING), **tables})
    assert load_graph(tmp_path / "e.csv", labels=tmp_path / "v.csv").class_names == ("left", "right")
    assert "a name for each vertex" in refusal(tmp_path / "e.csv", labels=tmp_path / "w.csv")


@pytest.mark.parametrize(("column", "start"), [("label", ""), ("id", "'")])
def test_text_ids_under_label_or_escaped_as_in_our_own_tables(tmp_path, column, start):
    edges = "source,target\n" + lines_of((f"=v{u:02}", f"=v{v:02}") for u, v in RING)
    table = f"{column},kind\n" + lines_of((f"{start}=v{v:02}", "ab"[v % 2]) for v in reversed(range(N)))
    lay_out(tmp_path, {"e.csv": edges, "v.csv": table})
    graph = load_graph(tmp_path / "e.csv", labels=tmp_path / "v.csv")
    assert values(graph.vertex_data)["label"] == [0, 1] * (N // 2)


def test_a_row_for_each_feature_that_is_one(tmp_path):
    pairs = [(v, index) for v in range(N) for index in (v % 3, 3)]
    lay_out(tmp_path, {"e.csv": lines_of(RING), "f.tsv": lines_of(pairs, "\t")})
    graph = answered(tmp_path / "e.csv", "--index-lists", features=tmp_path / "f.tsv")
    assert values(graph.vertex_data)["feat"] == [[*np.eye(3)[v % 3], 1] for v in range(N)]
