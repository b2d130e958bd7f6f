import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse
from helpers.reading import RESAVED, edges_of, lines_of, refusal

from sigma_gnn import InputError, load_graph
from sigma_gnn.graph import rows
from sigma_gnn.readers.vertex_data.attach import read_vertex_table

N = 9
FEATURES = np.array([[v / 4 - 1, 1000.5 * v, v % 2] for v in range(N)], np.float32)
CLASSES, ROLES = ("café", "maté", "tea"), ("train", "val", "test")
ORDER = [4, 0, 7, 2, 8, 1, 6, 3, 5]
IDS = {
    "from 0": list(range(N)),
    "from 1": list(range(1, N + 1)),
    "past 2^53": [2**53 + 3 * v for v in range(N)],
    "text": [f"üser{v}" for v in range(N)],
}


def ring(write, kind="from 0"):
    ids = IDS[kind]
    return write("from,to\n" + lines_of(zip(ids, ids[1:] + ids[:1], strict=True)))


def data(graph, name):
    return np.asarray(graph.vertex_data[name]).tolist()


def check_all_data(graph):
    assert data(graph, "feat") == FEATURES.tolist()
    assert (data(graph, "label"), graph.class_names) == ([v % 3 for v in range(N)], CLASSES)
    for index, role in enumerate(ROLES):
        assert data(graph, f"{role}_mask") == [v // 3 == index for v in range(N)]


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_table_with_ids_gives_the_clean_result(write, form):
    for kind, ids in IDS.items():
        lines = lines_of((CLASSES[v % 3], ids[v], *FEATURES[v], ROLES[v // 3]) for v in ORDER)
        table = write(RESAVED[form]("label,id,größe,b,c,split\n" + lines), "table.csv")
        check_all_data(load_graph(ring(write, kind), features=table, labels=table, split=table))


@pytest.mark.parametrize("header", ["a,b,c\n", "0,1,2\n", ""], ids=["header", "pandas' header", "no header"])
@pytest.mark.parametrize("form", RESAVED)
def test_resaved_features_by_row_give_the_clean_result(write, form, header):
    table = write(RESAVED[form](header + lines_of(FEATURES)), "table.csv")
    assert data(load_graph(ring(write), features=table), "feat") == FEATURES.tolist()


def test_features_are_put_in_order_across_chunks(write, monkeypatch, any_block_size):
    monkeypatch.setattr(rows, "CHUNK_BYTES", 24)
    table = write(lines_of((f"{v}.0", *FEATURES[v]) for v in ORDER), "table.csv")
    assert data(load_graph(ring(write), features=table), "feat") == FEATURES.tolist()


def test_npy_by_row(write, tmp_path):
    arrays = {"features": FEATURES.astype(">f8"), "labels": np.tile(CLASSES, 3), "split": np.arange(N) // 3}
    for name, array in arrays.items():
        np.save(tmp_path / name, array)
    check_all_data(load_graph(ring(write, "from 1"), **{name: tmp_path / f"{name}.npy" for name in arrays}))


def test_npy_with_an_id_column(write, tmp_path):
    np.save(tmp_path / "x", np.column_stack([FEATURES, IDS["from 1"]])[ORDER])
    graph = load_graph(ring(write, "from 1"), features=tmp_path / "x.npy", id_column=4)
    assert data(graph, "feat") == FEATURES.tolist()


@pytest.mark.parametrize("kind", IDS)
def test_parquet_with_an_embedding_and_masks(write, tmp_path, kind):
    columns = {"embedding": FEATURES[:, :2].tolist(), "flag": FEATURES[:, 2] > 0, "node": IDS[kind]}
    columns |= {f"is_{role}": np.arange(N) // 3 == index for index, role in enumerate(ROLES)}
    path = tmp_path / "table.parquet"
    pq.write_table(pa.table({**columns, "topic": CLASSES * 3}).take(ORDER), path, row_group_size=4)
    check_all_data(
        load_graph(ring(write, kind), features=path, labels=path, split=path, label_column="topic")
    )


def test_columns_by_name_and_the_label_is_no_feature(write, notes):
    table = write("key,y,a,b,town\n" + lines_of((v, v % 2, v + 0.5, -v, "Ulm") for v in ORDER), "table.csv")
    options = {"features": table, "labels": table, "id_column": "key", "label_column": "y"}
    assert data(load_graph(ring(write), **options), "feat") == [[v + 0.5, -v] for v in range(N)]
    assert any("Left unread: table.csv: the column 'town'" in note for note in notes)
    assert data(load_graph(ring(write), feature_columns="b", **options), "feat") == [[-v] for v in range(N)]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("id,label\n2,1\n0,0\n", [0, -1, 1, -1]),
        ("id,label\n0,0\n1,\n2,1.0\n3\n", [0, -1, 1, -1]),
        ("0\n\n1\n\n", [0, -1, 1, -1]),
        ("label\n0\n#N/A\n1\nnan\n", [0, -1, 1, -1]),
        ("0 False\n2 True\n3 NA\n", [0, -1, 1, -1]),
        ("0\n-1\n1\n-100\n", [0, -1, 1, -1]),
        ("10115\nNA\n90210\nNA\n", [0, -1, 1, -1]),
        ("topic\nData Bases\nTheory\nData Bases\nTheory\n", [0, 1, 0, 1]),
    ],
)
def test_missing_labels_mean_unlabelled_vertices(write, text, labels):
    graph = load_graph(write("0 1\n1 2\n2 3\n"), labels=write(text, "labels.csv"))
    assert data(graph, "label") == labels
    in_split = np.sum([data(graph, f"{role}_mask") for role in ROLES], axis=0)
    assert in_split.tolist() == [label >= 0 for label in labels]


def test_ids_that_only_a_table_has_become_vertices(write):
    table = write("id,x\nc,3\nb,2\nd,4\na,1\n", "table.csv")
    graph = load_graph(write("from,to\nd,a\na,c\n"), features=table, keep_edges=True)
    assert (graph.degrees.tolist(), data(graph, "feat")) == ([2, 0, 1, 1], [[1], [2], [3], [4]])
    assert edges_of(graph) == [("d", "a"), ("a", "c")]


def test_rows_fill_the_gaps_between_ids(write):
    graph = load_graph(write("0 1\n1 3\n"), features=write("x\n5\n6\n7\n8\n", "table.csv"))
    assert (graph.degrees.tolist(), data(graph, "feat")) == ([1, 2, 0, 1], [[5], [6], [7], [8]])


@pytest.mark.parametrize(
    ("edges", "text", "flag", "options", "features"),
    [
        ("0 1\n", "x\n0,5\n7,5\n", "--decimal ','", {"decimal": ","}, [[0.5], [7.5]]),
        ("0 1\n", "3,25\n7,05\n", "--decimal ','", {"decimal": ","}, [[3.25], [7.05]]),
        ("0 1\n", "a;b\n1,500;2\n3;4\n", "--decimal", {"decimal": "."}, [[1500, 2], [3, 4]]),
        ("0 1\n", "0\n5\n6\n", "--table-header", {"table_header": True}, [[5], [6]]),
        ("0 1\n", "4\n5\n6\n", "--num-vertices 3", {"num_vertices": 3}, [[4], [5], [6]]),
        ("a b\nb a\n", "5\n6\n", "--by-row", {"by_row": True}, [[5], [6]]),
        ("10 20\n", "x,p\n5,20\n6,10\n", "--id-column", {"id_column": "p"}, [[6], [5]]),
        ("0 1\n", "id,new_id,x\n0,1,5\n1,0,6\n", "--id-column", {"id_column": "new_id"}, [[6], [5]]),
    ],
)
def test_an_ambiguous_table_names_the_flag_that_settles_it(write, edges, text, flag, options, features):
    path, table = write(edges), write(text, "table.csv")
    assert flag in refusal(path, features=table)
    np.testing.assert_allclose(data(load_graph(path, features=table, **options), "feat"), features, 1e-6)


@pytest.mark.parametrize(
    ("option", "text", "cause"),
    [
        ("features", "a,b\n1,2\n3,nan\n5,6\n", "line 3, column 'b': 'nan' is missing or NaN"),
        ("features", "a,b\n1,2\n3,\n5,6\n", "line 3, column 'b': the value is missing"),
        ("features", "a,b\n1,2\n3,inf\n5,6\n", "line 3, column 'b': 'inf' is infinite"),
        ("features", "a,b\n1,2\n3,4 kg\n5,6\n", "line 3, column 'b': '4 kg' is not a number"),
        ("features", "a,b\n1,2\n3,4\n5", "line 4, column 'b': the value is missing"),
        ("features", "a,b\n5,6\n7,8\n", "has 2 rows, but the graph has 3 vertices"),
        ("features", "0,1,2\n3,4,5\n6,7,8\n9,9,9\n", "4 rows for 3 vertices"),
        ("features", "id,x\n0,5\n2,6\n", "none for 1 of the 3 vertices, such as 1"),
        ("features", "id,x\n0,5\n1,6\n2,7\n1,8\n", "line 5, column 'id': the ID 1 is on line 3 too"),
        ("features", "id,x\n1,5\n2,6\n3,7\n", "counts its IDs from 1 and the graph from 0"),
        ("features", "id,x\n7,5\n8,6\n9,7\n", "no ID in column 'id'"),
        ("features", "id,town\n0,a\n1,b\n2,c\n", "no column of numbers"),
        ("features", "a,b\n", "has no rows"),
        ("features", "a,b\n1,2.5\n3,(4.5)\n5,(6.5)\n", "line 3, column 'b': '(4.5)' is not a plain number"),
        ("features", "a,b\n1,$2\n3,$4\n5,$6\n", "line 2, column 'b': '$2' is not a plain number"),
        ("features", 'a,b\n1,"[2, 0.5]"\n3,"[4]"\n5,"[6, 1]"\n', "line 3, column 'b': '[4]' has 1 numbers"),
        ("labels", "label\n0\n0.5\n1\n", "such as 0.5, are no whole numbers"),
        ("labels", "id,p,q\n0,1,1\n1,0,1\n2,0,0\n", "--label-column"),
        ("labels", "id,label\n0,\n1,NA\n", "labels no vertex"),
        ("split", "split\ntrain\ntset\nval\n", "line 3: 'tset' is not train, val or test"),
        ("split", "split\n0\n1\n1\n", "meaning is unclear"),
        ("split", "id,train,test\n0,1,0\n1,1,1\n", "line 3: the vertex is in more than one"),
    ],
)
def test_a_broken_table_is_refused_with_file_line_and_cause(write, option, text, cause):
    message = refusal(write("0 1\n1 2\n"), **{option: write(text, "table.csv")})
    assert "table.csv" in message
    assert cause in message


@pytest.mark.parametrize(
    ("array", "cause"), [(np.full((N, 2), np.nan), "NaN"), (np.ones((N - 1, 2)), "has 8 rows, but")]
)
def test_broken_npy_features_are_refused(write, tmp_path, array, cause):
    np.save(tmp_path / "x", array)
    assert cause in refusal(ring(write), features=tmp_path / "x.npy")


def test_features_may_be_a_sparse_matrix(write, tmp_path):
    scipy.sparse.save_npz(tmp_path / "x.npz", scipy.sparse.csr_matrix(FEATURES))
    assert data(load_graph(ring(write), features=tmp_path / "x.npz"), "feat") == FEATURES.tolist()


def test_a_row_of_totals_is_no_vertex(write):
    edges = write("a b\nb c\n")
    message = refusal(edges, features=write("id,x\na,1\nb,2\nc,3\nTotal,6\n", "table.csv"))
    assert "line 5: 'Total' is in no edge" in message
    assert load_graph(edges, features=write("id,x\nTotal,6\na,1\nb,2\nc,3\n", "table.csv")).num_vertices == 4


def test_a_no_break_space_makes_no_new_class(write):
    labels = write("id,label\n0,green tea\n1,tea\n2,green\xa0tea\n", "table.csv")
    graph = load_graph(write("0 1\n1 2\n"), labels=labels)
    assert (data(graph, "label"), graph.class_names) == ([0, 1, 0], ("green tea", "tea"))


def test_vertex_weights_and_types(write):
    graph = load_graph(write("a b\nb c\n"))
    weights, types = write("id,p,q\nc,3,.5\na,1,0\nb,2,0\n", "w.csv"), write("c,x\na,y\nb,x\n", "t.csv")
    assert read_vertex_table(weights, graph).tolist() == [[1, 0], [2, 0], [3, 0.5]]
    assert read_vertex_table(types, graph, kind="categories").tolist() == ["y", "x", "x"]
    with pytest.raises(InputError, match="none for 1 of the 3 vertices, such as b"):
        read_vertex_table(write("id,w\nc,3\na,1\n", "w.csv"), graph)
