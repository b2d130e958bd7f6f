"""Each table gives its right values, at once or after one round of questions."""

import argparse
import json
import shlex

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse
from helpers.reading import lines_of, refusal

import sigma_gnn
from sigma_gnn import load_graph
from sigma_gnn.cli import main
from sigma_gnn.cli.input_flags import add_input_arguments, options_from_arguments
from sigma_gnn.readers.questions import Question
from sigma_gnn.readers.tables.text import source

N = 8
ORDER = [3, 6, 0, 5, 1, 7, 2, 4]
BITS = [1, 0, 0, 1, 1, 0, 1, 0]
HALVES = [[v + 0.5] for v in range(N)]
TAGS = [[0, 2], [1], [0, 1, 2], [2], [0], [1, 2], [1], [0, 1]]
FLAGS = [[int(tag in own) for tag in range(3)] for own in TAGS]


@pytest.fixture(autouse=True)
def ring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table("e.csv", "src,dst", [(v, (v + 1) % N) for v in range(N)])


def table(name, header, rows, delimiter=","):
    with open(name, "w") as file:
        file.write(f"{header}\n" * bool(header) + lines_of(rows, delimiter))


def read(flags):
    parser = argparse.ArgumentParser()
    add_input_arguments(parser, required=False)
    args = parser.parse_args(shlex.split(flags))
    return load_graph(args.graph or "e.csv", **vars(options_from_arguments(args)))


def answered(flags, *answers):
    """The graph after these answers, one to each doubt of the first run."""
    with pytest.raises(Question) as raised:
        read(flags)
    assert len(raised.value.doubts) == len(answers), raised.value
    for doubt, answer in zip(raised.value.doubts, answers, strict=True):
        assert answer in doubt.readings
    return read(" ".join([flags, *answers]))


def data(graph, name):
    return np.asarray(graph.vertex_data[name]).tolist()


def classes(graph):
    return [None if label < 0 else graph.class_names[label] for label in data(graph, "label")]


def test_a_copy_of_the_label_is_no_feature():
    table("y.csv", "id,churned", enumerate(BITS))
    table("x.csv", "id,spend,churned", [(v, v + 0.5, BITS[v]) for v in ORDER])
    assert data(read("--features x.csv --labels y.csv"), "feat") == HALVES
    table("x.csv", "id,spend,stayed", [(v, v + 0.5, 5 - BITS[v]) for v in ORDER])
    assert data(answered("--features x.csv --labels y.csv", "--feature-columns spend"), "feat") == HALVES


@pytest.mark.parametrize("flags", ["--labels y.csv", "--labels y.npy", "--graph g.npz"])
def test_plus_and_minus_one_are_two_classes(flags):
    signs = np.array(BITS) * 2.0 - 1
    table("y.csv", "id,label", [(v, f"{signs[v]:+.0f}") for v in ORDER])
    np.save("y.npy", signs)
    np.savez("g.npz", edges=[(v, (v + 1) % N) for v in range(N)], y=signs)
    graph = read(flags)
    assert (data(graph, "label"), graph.class_names) == (BITS, ("-1", "1"))


def test_other_negative_labels():
    table("y.csv", "label", zip(labels := [0, 1, -1, 2] * 2))
    assert data(read("--labels y.csv"), "label") == labels
    table("y.csv", "label", zip(labels := [-2, -1, 0, 1] * 2))
    assert classes(answered("--labels y.csv", "--labels-as classes")) == list(map(str, labels))
    assert data(answered("--labels y.csv", "--unlabelled=-2,-1"), "label") == [-1, -1, 0, 1] * 2
    assert data(answered("--labels y.csv", "--labels-as numbers"), "label") == labels


def test_labels_that_may_mean_none_or_be_spelt_twice_are_asked_together():
    table("y.csv", "id,label", enumerate(["EU", "NA", "eu", "unknown", "EU", "NA", "APAC", ""]))
    graph = answered("--labels y.csv", "--keep-labels NA", "--unlabelled unknown", "--merge-labels")
    assert classes(graph) == ["EU", "NA", "EU", None, "EU", "NA", "APAC", None]
    graph = answered("--labels y.csv", "--unlabelled NA", "--unlabelled unknown", "--no-merge-labels")
    assert classes(graph) == ["EU", None, "eu", None, "EU", None, "APAC", None]


def test_features_labels_and_split_ask_together():
    roles = ["train", "test"] * 4
    table("v.csv", "id,region,tier", [(v, ["EU", "NA"][BITS[v]], "ab"[v % 2]) for v in range(N)])
    table("x.csv", "rank,score", [(ORDER[v], v + 0.5) for v in range(N)])
    table("s.csv", "id,fold,note", [(v, roles[v], "x") for v in ORDER])
    answers = "--row-order ascending", "--label-column region", "--keep-labels NA", "--split-column fold"
    graph = answered("--features x.csv --labels v.csv --split s.csv", *answers)
    assert data(graph, "feat") == [[ORDER[v], v + 0.5] for v in range(N)]
    assert (data(graph, "label"), data(graph, "train_mask")) == (BITS, [True, False] * 4)


@pytest.mark.parametrize("form", ["{};{};{}", '"{}, {}, {}"', "{}|{}|{}", "{}/{}/{}", "{} {} {}"])
def test_tags_in_a_cell(form):
    names, mark = ("art", "news", "sport"), form.strip('"').split("{}")[1]
    table("y.csv", "id,labels", [(v, '"' + mark.join(names[t] for t in TAGS[v]) + '"') for v in ORDER])
    graph = answered("--labels y.csv", "--labels-as tags")
    assert (data(graph, "label"), graph.class_names) == (FLAGS, names)
    assert len(answered("--labels y.csv", "--labels-as classes").class_names) == 7


def test_tags_in_rows():
    table("y.txt", "", [(v, *TAGS[v]) for v in ORDER], " ")
    assert data(read("--labels y.txt"), "label") == FLAGS
    table("y.csv", "id,group", [(v, tag) for v in ORDER for tag in TAGS[v]])
    assert "--labels-as tags" in refusal("e.csv", labels="y.csv")
    assert data(read("--labels y.csv --labels-as tags"), "label") == FLAGS
    table("y.csv", "id,a,b,c", [(v, *FLAGS[v]) for v in ORDER])
    assert data(answered("--labels y.csv", "--labels-as numbers"), "label") == FLAGS


def test_a_rank_may_be_the_ids():
    table("x.csv", "rank,score", [(v, v + 0.5) for v in ORDER])
    assert data(answered("--features x.csv", "--id-column rank"), "feat") == HALVES
    assert data(answered("--features x.csv", "--by-row"), "feat") == [[v, v + 0.5] for v in ORDER]


def test_an_array_beside_a_shuffled_table():
    table("x.csv", "id,score", [(v, v + 0.5) for v in ORDER])
    np.save("y.npy", BITS)
    flags = "--features x.csv --labels y.npy"
    assert data(answered(flags, "--row-order ascending"), "label") == BITS
    graph = answered(flags, "--row-order table")
    assert (data(graph, "label"), data(graph, "feat")) == ([BITS[ORDER.index(v)] for v in range(N)], HALVES)
    table("x.csv", "id,score", [(v, v + 0.5) for v in range(N)])
    assert data(read(flags), "label") == BITS


@pytest.mark.parametrize("name", ["id", "station", None])
def test_the_index_of_pandas_holds_the_ids(name):
    def save(columns, index):
        notes = {"pandas": json.dumps({"index_columns": [index], "columns": []})}
        pq.write_table(pa.table(columns).replace_schema_metadata(notes), "x.parquet")
        return data(read("--features x.parquet"), "feat")

    backwards = {"kind": "range", "name": name, "start": N - 1, "stop": -1, "step": -1}
    assert save({"score": np.arange(N)[::-1] + 0.5}, backwards) == HALVES
    stored = name or "__index_level_0__"
    assert save({"score": np.array(ORDER) + 0.5, stored: ORDER}, stored) == HALVES


@pytest.mark.parametrize("start", [1_700_000_000, 1_700_000_000.25, 2**60])
@pytest.mark.parametrize("kind", ["npy", "csv", "parquet"])
def test_large_numbers_keep_their_values(kind, start):
    x, y = np.arange(N) + start, np.array(ORDER) + start
    for name, values in (("x", x), ("y", y)):
        np.save(name, values)
        table(f"{name}.csv", name, zip(values.tolist()))
        pq.write_table(pa.table({name: values}), f"{name}.parquet")
    graph = read(f"--features x.{kind} --labels y.{kind}" + " --labels-as numbers" * (start > 2**53))
    assert (data(graph, "feat"), data(graph, "label")) == (x[:, None].tolist(), y.tolist())


def test_a_large_number_far_down_or_in_a_sparse_matrix(monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 256)
    values = np.append(np.arange(2999.0), 2**24 + 1)[:, None]
    table("e.csv", "src,dst", [(v, v + 1) for v in range(2999)])
    table("x.csv", "x", values)
    scipy.sparse.save_npz("x.npz", scipy.sparse.csr_matrix(values))
    assert data(read("--features x.csv"), "feat") == data(read("--features x.npz"), "feat") == values.tolist()
    assert read("--features x.csv --feature-dtype float32").vertex_data["feat"].dtype == np.float32


def test_short_rows_and_an_empty_column():
    rows = [(v, "", v + 0.5, "ab"[BITS[v]], *["seen"] * (v == 4)) for v in range(N)]
    table("v.tsv", "id\tcomment\tscore\tlabel\tnote", rows, "\t")
    graph = read("--features v.tsv --labels v.tsv")
    assert (data(graph, "feat"), data(graph, "label")) == (HALVES, BITS)


def test_no_other_column_stands_in_for_empty_labels():
    rows = [(v, "ab"[BITS[v]], "") for v in range(N)]
    table("v.csv", "id,city,label", rows)
    assert "labels no vertex" in refusal("e.csv", labels="v.csv")
    table("v.csv", "id,city,is_fraud", rows)
    assert data(answered("--labels v.csv", "--label-column city"), "label") == BITS


def test_lists_of_the_features_that_are_one():
    rows = [(v, ",".join(map(str, TAGS[v])), v + 0.5) for v in ORDER]
    table("x.tsv", "id\twords\tage", rows, "\t")
    assert data(read("--features x.tsv"), "feat") == [HALVES[v] + FLAGS[v] for v in range(N)]
    table("x.json", json.dumps({v: TAGS[v] * 2 for v in ORDER}), [])
    pq.write_table(pa.table({"id": range(N), "words": TAGS}), "x.parquet")
    assert data(read("--features x.json"), "feat") == data(read("--features x.parquet"), "feat") == FLAGS
    table("x.json", json.dumps({v: [v % 2, 2] for v in ORDER}), [])
    assert data(answered("--features x.json", "--index-lists"), "feat") == [[1, 0, 1], [0, 1, 1]] * 4
    assert data(answered("--features x.json", "--no-index-lists"), "feat") == [[0, 2], [1, 2]] * 4


def test_a_column_of_the_wrong_type_is_not_blamed_on_a_row():
    pq.write_table(pa.table({"id": np.arange(N) + 0.5, "x": range(N)}), "x.parquet")
    message = refusal("e.csv", features="x.parquet")
    assert "whole column" in message and "remove the row" not in message


def test_a_schema_is_asked_in_its_own_keys():
    table("x.csv", "rank,score", [(v, v + 0.5) for v in ORDER])
    table("y.csv", "id,label", [(v, ["EU", "NA"][BITS[v]]) for v in range(N)])
    text = "vertices:\n  v:\n    features: {files: x.csv, %s}\n    label: {files: y.csv, %s}"
    text += "\nedges: {v:r:v: e.csv}"
    table("s.yaml", text % ("", ""), [])
    with pytest.raises(Question, match=r"s.yaml, line 2 \(v\)") as raised:
        load_graph("s.yaml")
    first, second = (list(doubt.readings) for doubt in raised.value.doubts)
    assert (first, second) == (['id: "rank"', "by_row: true"], ['unlabelled: "NA"', 'keep_labels: "NA"'])
    table("s.yaml", text % (first[0], second[1]), [])
    found = load_graph("s.yaml").vertex_types["v"].data
    assert (np.asarray(found["feat"]).tolist(), np.asarray(found["label"]).tolist()) == (HALVES, BITS)


def test_positions_in_a_split_follow_the_same_order_as_an_array():
    table("e.csv", "src,dst", [(10 + v, 10 + (v + 1) % N) for v in range(N)])
    table("x.csv", "id,score", [(10 + v, v + 0.5) for v in ORDER])
    np.save("y.npy", BITS)
    np.savez("s.npz", train=[0, 2], test=[3])
    graph = answered("--features x.csv --labels y.npy --split s.npz", *["--row-order table"] * 2)
    assert np.flatnonzero(data(graph, "train_mask")).tolist() == sorted([ORDER[0], ORDER[2]])


def test_verify_compares_with_the_sources_own_values(capsys):
    np.save("x.npy", 1_700_000_000.0 + np.arange(N))
    exact = read("--features x.npy")
    sigma_gnn.partition_vertices(exact, 2).write("exact")
    sigma_gnn.partition_vertices(read("--features x.npy --feature-dtype float32"), 2).write("rounded")
    verify = ["verify", "--graph", "e.csv", "--features", "x.npy"]
    assert (main([*verify, "exact"]), main([*verify, "rounded"])) == (0, 1)
    assert "other values" in capsys.readouterr().err


def test_a_files_own_features_are_rounded_only_when_asked():
    np.savez("g.npz", edges=[(v, (v + 1) % N) for v in range(N)], x=(x := np.arange(N)[:, None] / 3))
    assert data(read("--graph g.npz"), "feat") == x.tolist()
    assert data(read("--graph g.npz --feature-dtype float32"), "feat") == x.astype(np.float32).tolist()


def test_a_schemas_own_table_may_have_short_rows_and_a_misnamed_id_is_refused():
    table("v.csv", "id,label,note", [(v, "ab"[BITS[v]], *["seen"] * (v == 4)) for v in range(N)])
    table("s.yaml", "vertices: {v: {files: v.csv, label: label}}\nedges: {v:r:v: e.csv}", [])
    assert np.asarray(load_graph("s.yaml").vertex_types["v"].data["label"]).tolist() == BITS
    table("s.yaml", "vertices: {v: {label: {files: v.csv, id: key}}}\nedges: {v:r:v: e.csv}", [])
    assert "no column 'key'" in refusal("s.yaml")


@pytest.mark.parametrize(
    "other", ["green_tea", "Green Tea.", "<b>green tea</b>", "**green tea**", "green tea\0"]
)
def test_a_dressed_label_is_no_new_class(other):
    table("y.csv", "id,label", enumerate([other, "A-", "A", "A+", *["green tea"] * 4]))
    assert answered("--labels y.csv", "--merge-labels").class_names == ("A", "A+", "A-", "green tea")


def test_gaps_in_typed_and_in_short_rows():
    for labels in (BITS, list(map(bool, BITS))):
        pq.write_table(pa.table({"label": [None, *labels[1:]]}), "y.parquet")
        assert data(read("--labels y.parquet"), "label") == [-1, *BITS[1:]]
    table("v.csv", "id,x,label,note", [(v, v + 0.5, *[BITS[v]] * (v > 0)) for v in range(N)])
    graph = read("--features v.csv --labels v.csv")
    assert (data(graph, "feat"), data(graph, "label")) == (HALVES, [-1, *BITS[1:]])


def test_rows_that_list_features():
    table("x.txt", "", [(v, *TAGS[v]) for v in ORDER], " ")
    assert "--index-lists" in refusal("e.csv", features="x.txt")
    assert data(read("--features x.txt --index-lists"), "feat") == FLAGS
