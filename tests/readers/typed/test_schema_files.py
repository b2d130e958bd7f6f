import gzip
import pickle
import textwrap

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers.reading import RESAVED, lines_of, refusal
from helpers.typed_inputs import data_of, edges_by_type, ids_by_type, write_files
from hypothesis import given, settings
from hypothesis import strategies as st

from sigma_gnn import load_graph
from sigma_gnn.readers.typed.named_files import files_named_by

USERS = """\
user_id,age,score,segment,split
cy,31,0.5,new,train
ann,45,1.5,loyal,val
bob,28,2.5,new,test
di,60,3.5,,train
"""
BUYS = "user,item,stars,day\nann,30,4.5,19001\nbob,10,2.5,19002\nann,10,1.5,19003\ncy,20,5.5,19004\n"
SHOP = """
vertices:
  user: {files: users.csv, id: user_id, features: [age, score], label: segment, split: split}
  item:
edges:
  user:buys:item: {files: buys.csv, source: user, target: item, data: [stars, day]}
"""
BOUGHT = [("ann", 30), ("bob", 10), ("ann", 10), ("cy", 20)]


def schema(folder, text=SHOP, **files):
    write_files(
        folder, **{"users_csv": USERS, "buys_csv": BUYS, "schema_yaml": textwrap.dedent(text), **files}
    )
    return folder / "schema.yaml"


def check_shop(graph):
    assert ids_by_type(graph) == {"item": [10, 20, 30], "user": ["cy", "ann", "bob", "di"]}
    assert edges_by_type(graph) == {"user:buys:item": BOUGHT}
    users, buys = graph.vertex_types["user"], graph.edge_types["user:buys:item"]
    assert data_of(users) == {
        "feat": [[31, 0.5], [45, 1.5], [28, 2.5], [60, 3.5]],
        "label": [1, 0, 1, -1],
        "train_mask": [True, False, False, True],
        "val_mask": [False, True, False, False],
        "test_mask": [False, False, True, False],
    }
    assert users.class_names == ("loyal", "new")
    assert data_of(buys) == {"stars": [4.5, 2.5, 1.5, 5.5], "day": [19001, 19002, 19003, 19004]}
    assert buys.data["day"].dtype == np.int64


def test_each_type_has_its_own_ids_and_data(folder):
    check_shop(load_graph(schema(folder)))
    check_shop(load_graph(folder))
    check_shop(load_graph((folder / "schema.yaml").rename(folder / "shop.yml")))


@pytest.mark.parametrize("way", RESAVED)
def test_the_tables_may_be_saved_in_any_way(way, folder):
    path = schema(folder)
    for name, text in (("users.csv", USERS.replace(",,", ",NaN,")), ("buys.csv", BUYS)):
        saved = RESAVED[way](text)
        (folder / name).write_bytes(saved.encode() if isinstance(saved, str) else saved)
    if way in ("decimal commas in quotes", "excel's unicode text"):  # 0,5 may be a pair there.
        assert 'decimal: ","' in refusal(path)
        path.write_text(SHOP.replace("id: user_id", 'id: user_id, decimal: ","'))
    check_shop(load_graph(path))


def test_patterns_lists_and_folders_of_parts(folder):
    header, *rows = BUYS.splitlines(keepends=True)
    (folder / "buys").mkdir()
    for number, row in zip((1, 2, 10, 11), rows, strict=True):
        (folder / "buys" / f"part-{number}.csv.gz").write_bytes(gzip.compress((header + row).encode()))
    (folder / "buys" / "_SUCCESS").touch()
    for files in ("buys", "buys/*.gz", "[buys/part-1.csv.gz, buys/part-2.csv.gz, 'buys/part-1?.csv.gz']"):
        path = schema(folder, SHOP.replace("buys.csv", files))
        check_shop(load_graph(path))
        assert set(files_named_by(path)) >= {folder / "users.csv", *(folder / "buys").glob("*.gz")}


def test_parquet_keeps_its_number_types_and_stays_in_its_file(folder):
    vectors = np.arange(6, dtype=np.float32).reshape(3, 2)
    items = {"id": [30, 10, 20], "vector": list(vectors), "stock": pa.array([7, 8, 9], pa.int16())}
    pq.write_table(pa.table(items), folder / "items.parquet", row_group_size=2)
    np.save(folder / "images.npy", np.arange(12, dtype=np.float16).reshape(3, 4))
    entry = "item: {files: items.parquet, features: vector, data: {stock: stock, image: images.npy}}"
    graph = load_graph(schema(folder, SHOP.replace("  item:\n", f"  {entry}\n")))
    data = pickle.loads(pickle.dumps(dict(graph.vertex_types["item"].data)))
    assert (ids_by_type(graph)["item"], edges_by_type(graph)["user:buys:item"]) == ([30, 10, 20], BOUGHT)
    np.testing.assert_array_equal(np.asarray(data["feat"]), vectors, strict=True)
    np.testing.assert_array_equal(np.asarray(data["stock"]), np.array([7, 8, 9], np.int16), strict=True)
    np.testing.assert_array_equal(np.asarray(data["image"]), np.load(folder / "images.npy"), strict=True)


def test_other_files_are_matched_by_their_ids_and_no_label_is_a_feature(folder):
    label, split = "{files: more.csv, columns: kind}", "{train: a.txt, test: b.txt}"
    entry = f"item: {{features: more.csv, label: {label}, split: {split}}}"
    more = "id,price,kind\n20,2.5,1\n30,3.5,0\n10,1.5,1\n"
    path = schema(
        folder, SHOP.replace("  item:\n", f"  {entry}\n"), more_csv=more, a_txt="30\n10\n", b_txt="20\n"
    )
    assert data_of(load_graph(path).vertex_types["item"]) == {
        "feat": [[1.5], [2.5], [3.5]],
        "label": [1, 1, 0],
        "train_mask": [True, False, True],
        "val_mask": [False] * 3,
        "test_mask": [False, True, False],
    }


def test_features_by_index_a_split_in_one_file_and_dates(folder):
    np.savez(folder / "split.npz", train=[30], val=[10], test=[20])
    text = SHOP.replace("  item:\n", "  item: {features: long.csv, split: split.npz}\n")
    long, buys = "id,feature,value\n30,0,1.5\n30,2,2.5\n10,1,3.5\n", BUYS.replace("1900", "1970-01-0")
    graph = load_graph(schema(folder, text, long_csv=long, buys_csv=buys))
    items = data_of(graph.vertex_types["item"])
    assert items["feat"] == [[0, 3.5, 0], [0, 0, 0], [1.5, 0, 2.5]]
    assert items["train_mask"] == [False, False, True]
    assert data_of(graph.edge_types["user:buys:item"])["day"] == [86_400 * day for day in range(4)]


def test_what_is_left_and_what_is_doubted_is_told_in_the_schemas_terms(folder):
    text = SHOP.replace("[stars, day]", "stars")
    schema(folder, text, users_csv=USERS.replace(",,", ",unknown,"), notes_csv="a,b\n")
    assert 'unlabelled: "unknown"' in (question := refusal(folder)) and "line 3 (user)" in question
    left = load_graph(folder, unlabelled="unknown").reading.left
    assert [text.partition(" (")[0] for text in left] == [
        "buys.csv: the column 'day'",
        "the folder: the file notes.csv",
    ]
    schema(folder, text.replace("label: segment", "label: {columns: segment, unlabelled: unknown}"))
    graph = load_graph(write_files(folder, users_csv=USERS.replace(",,", ",unknown,")))
    assert (graph.name, data_of(graph.vertex_types["user"])["label"]) == (folder.name, [1, 0, 1, -1])


def test_a_row_of_totals_is_refused_unless_an_edge_names_it(folder):
    users = USERS + "Total,164,8.0,,\n"
    assert "line 6: 'Total' is in no edge" in refusal(schema(folder, users_csv=users))
    graph = load_graph(schema(folder, users_csv=users, buys_csv=BUYS + "Total,10,1,1\n"))
    assert ids_by_type(graph)["user"][-1] == "Total"


def test_labels_without_a_split_get_one(folder):
    users = data_of(load_graph(schema(folder, SHOP.replace(", split: split", ""))).vertex_types["user"])
    assert np.sum([users[f"{role}_mask"] for role in ("train", "val", "test")], axis=0).tolist() == [
        1,
        1,
        1,
        0,
    ]


def test_a_reverse_has_the_masks_but_not_the_features(folder):
    text = """
    vertices: {a: {count: 3, first_id: 1}, b: }
    edges:
      a:r:b: {train: one.txt, test: two.txt, features: 3, reverse: back}
      b:s:b: {files: two.txt, source: 2, target: 1, reverse: false}
      b:t:b: {files: two.txt, source: 1, target: 2}
    """
    path = schema(folder, text, one_txt="1 7 0.5\n3 8 1.5\n", two_txt="2 7 2.5\n")
    graph = load_graph(path, reverse_edges=True)
    assert edges_by_type(graph) == {
        "a:r:b": [(1, 7), (3, 8), (2, 7)],
        "b:back:a": [(7, 1), (8, 3), (7, 2)],
        "b:s:b": [(7, 2)],
        "b:t:b": [(2, 7)],
        "b:t-rev:b": [(7, 2)],
    }
    masks = {"train_mask": [True, True, False], "val_mask": [False] * 3, "test_mask": [False, False, True]}
    assert data_of(graph.edge_types["b:back:a"]) == masks
    assert data_of(graph.edge_types["a:r:b"]) == {**masks, "feat": [[0.5], [1.5], [2.5]]}


def test_a_column_may_name_the_relations_and_data_follows_its_edges(folder):
    text = """
    vertices: {user: , item: }
    edges:
      user:*:item: {train: a.csv, val: b.csv, source: who, relation: did, target: what, data: day, weight: w}
    """
    header = "who,did,what,day,w\n"
    files = {"a_csv": header + "u1,buys,1,5,2\nu2,views,1,6,3\n", "b_csv": header + "u2,buys,2,7,4\n"}
    graph = load_graph(schema(folder, text, **files))
    assert edges_by_type(graph) == {"user:buys:item": [("u1", 1), ("u2", 2)], "user:views:item": [("u2", 1)]}
    buys = data_of(graph.edge_types["user:buys:item"])
    assert (buys["day"], buys["weight"], buys["val_mask"]) == ([5, 7], [2, 4], [False, True])
    assert sorted(graph.csr.weights) == [2, 2, 3, 3, 4, 4]


def test_columns_that_are_named_after_the_types_are_taken_so(folder):
    text = "vertices: {author: , paper: }\nedges: {author:writes:paper: w.csv}"
    graph = load_graph(schema(folder, text, w_csv="paper_id,author_id\n1,5\n2,6\n"))
    assert edges_by_type(graph) == {"author:writes:paper": [(5, 1), (6, 2)]}


@pytest.mark.parametrize("shape", ["rows", "columns"])
def test_edges_in_an_array(shape, folder):
    pairs = np.array([[0, 5], [1, 6], [1, 5]])
    np.save(folder / "e.npy", pairs.T if shape == "rows" else pairs)
    graph = load_graph(schema(folder, "vertices: {a: , b: }\nedges: {a:r:b: e.npy}"))
    assert edges_by_type(graph) == {"a:r:b": [(0, 5), (1, 6), (1, 5)]}


def test_ids_that_only_text_can_keep(folder):
    path = schema(folder, "vertices: {a: , b: }\nedges: {a:r:b: e.txt}", e_txt="1 7\n2 007\n")
    assert edges_by_type(load_graph(path)) == {"a:r:b": [(1, "7"), (2, "007")]}


@pytest.mark.parametrize(
    ("change", "files", "message"),
    [
        (
            (),
            {"buys_csv": BUYS + "eve,10,1,1\n"},
            "buys.csv, line 6, column 'user': the user 'eve' is missing from users.csv",
        ),
        (
            ("  item:\n", "  item: {count: 30}\n"),
            {},
            "buys.csv, line 2, column 'item': the item 30 is missing from its 30 IDs",
        ),
        (
            (),
            {"users_csv": USERS + "ann,1,1,new,val\n"},
            "users.csv, line 6, column 'user_id': the ID ann is on line 3 too",
        ),
        (
            ("buys:item", "buys:iten"),
            {},
            "line 6 (user:buys:iten): 'user:buys:iten' names the unknown vertex type 'iten'. Did you",
        ),
        (("user:buys:item", "buys"), {}, "source:relation:destination"),
        (("score]", "scor]"), {}, "line 3 (user): "),
        (("vertices", "version: 2\nvertices"), {}, "the version 2"),
        (
            ("source:", "sourse:"),
            {},
            "line 6: unknown key 'sourse' in edges.user:buys:item. Did you mean 'source'?",
        ),
        (("buys.csv", "gone.csv"), {}, "gone.csv does not exist"),
        (("buys.csv", "'gone-*'"), {}, "No file matches"),
        (("  item:\n", "  item:\n  shop:\n"), {}, "No edge has a vertex of this type"),
        (
            ("  item:\n", "  item: {features: f.txt}\n"),
            {"f_txt": "0.5 1.5\n"},
            "f.txt has 1 rows, but the graph has 3 vertices",
        ),
        (
            ("  item:\n", "  item: {split: {train: a.txt}}\n"),
            {"a_txt": "10\n11\n"},
            "a.txt names 11, which is no vertex",
        ),
        (
            ("  item:\n", "  item: {split: {train: a.txt, val: a.txt}}\n"),
            {"a_txt": "10\n"},
            "vertex 10 is in more than one",
        ),
        (("[stars, day]", "{day: {columns: day, dtype: int8}}"), {}, "19001, which int8 cannot hold"),
        (
            ("source:", "weight: stars, source:"),
            {"buys_csv": BUYS + "bob,10,-1,1\n"},
            "line 6, column 'stars': the weight -1",
        ),
        ((), {"buys_csv": BUYS + "bob,x,1,1\n"}, "set `string_ids: true`"),
        (
            ("  item:\n", "  item: {files: i.txt, features: f.txt}\n"),
            {"i_txt": "2\n0\n1\n", "f_txt": ".5\n.5\n.5\n", "buys_csv": "user,item,stars,day\nann,0,1,1\n"},
            'row_order: "table": that of i.txt',
        ),
    ],
)
def test_faults_are_named_with_their_place(change, files, message, folder):
    with pytest.raises(ValueError) as raised:
        graph = load_graph(schema(folder, SHOP.replace(*change) if change else SHOP, **files))
        data_of(graph.edge_types["user:buys:item"])
    assert message in str(raised.value) and " --" not in str(raised.value)


def test_flags_that_a_schema_settles_are_refused(folder):
    assert "--source-column does not apply" in refusal(schema(folder), source_column=1)


def test_the_cache_follows_every_table(folder, monkeypatch):
    monkeypatch.setattr("sigma_gnn.graph.cache.LEAST_CACHED_EDGES", 0)
    path = schema(folder)
    load_graph(path)
    with monkeypatch.context() as patch:
        patch.setattr("sigma_gnn.readers.typed.schema.read_edge_tables", lambda *_: pytest.fail("not cached"))
        check_shop(load_graph(path))
    (folder / "users.csv").write_text(USERS.replace("di,", "eve,"))
    assert ids_by_type(load_graph(path))["user"][-1] == "eve"


@st.composite
def typed_graphs(draw):
    """IDs by type, and edges by relation. IDs of different types may be equal."""
    kinds = st.sampled_from(
        [st.integers(0, 9), st.integers(-(2**62), 2**62), st.from_regex(r"v[a-c]\d", fullmatch=True)]
    )
    ids = {name: draw(st.lists(draw(kinds), min_size=1, max_size=6, unique=True)) for name in "abc"}
    relations = draw(st.sets(st.tuples(*[st.sampled_from("abc")] * 2), min_size=1, max_size=4))
    ends = {name: st.sampled_from(own) for name, own in ids.items()}
    return ids, {
        f"{u}:r:{v}": draw(st.lists(st.tuples(ends[u], ends[v]), min_size=1, max_size=9))
        for u, v in sorted(relations)
    }


@settings(max_examples=25)
@given(typed_graphs().filter(lambda graph: any(name[0] != name[-1] for name in graph[1])))
def test_any_graph_comes_back_as_it_was_written(write, graph):
    ids, edges = graph
    text = "vertices:\n"
    for name, own in ids.items():
        write(lines_of([("id", "x"), *((key, row) for row, key in enumerate(own))]), f"{name}.csv")
        text += f"  {name}: {{files: {name}.csv, data: x}}\n"
    text += "edges:\n"
    for name, pairs in edges.items():
        write(lines_of([("source", "target"), *pairs]), f"{name[0]}{name[-1]}.csv")
        text += f"  {name}: {name[0]}{name[-1]}.csv\n"
    read = load_graph(write(text, "any.yaml"))
    assert (ids_by_type(read), edges_by_type(read)) == (ids, edges)
    assert all(data_of(kind)["x"] == list(range(kind.count)) for kind in read.vertex_types.values())
