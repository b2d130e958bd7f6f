"""Features that are not a number in each cell, splits that are no column, and labels that mean none."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers.reading import lay_out, lines_of, quietly, refusal, values

RING = [(v, (v + 1) % 6) for v in range(6)]
VECTORS = [[v / 4, -1.5, 2e-5] for v in range(6)]
MEMBERS = {"train": [0, 1], "valid": [2, 5], "test": [3, 4]}


@pytest.fixture
def ring(write):
    return write(lines_of(RING))


def data(path, name, **options):
    return np.asarray(quietly(path, **options).vertex_data[name])


@pytest.mark.parametrize(
    "form", ['"{}, {}, {}"', '"[{},{},{}]"', "[ {}  {} {}]", "{} {} {}", "{};{};{}", '"{{{},{},{}}}"']
)
def test_a_vector_in_one_cell(write, ring, any_block_size, form):
    rows = [(v, v % 2, 30 + v, form.format(*VECTORS[v])) for v in reversed(range(6))]
    table = write("node_id,label,age,embedding\n" + lines_of(rows), "table.csv")
    np.testing.assert_allclose(
        data(ring, "feat", features=table), [[30 + v, *VECTORS[v]] for v in range(6)], 1e-6
    )
    assert data(ring, "feat", features=table, feature_columns="embedding").shape == (6, 3)


def test_a_pair_or_a_decimal_comma(write, ring):
    table = write("id\tflags\n" + lines_of(((v, f"{v % 2},{v // 3}") for v in range(6)), "\t"), "table.tsv")
    assert "one number with a decimal comma" in refusal(ring, features=table)
    assert data(ring, "feat", features=table, decimal=".").tolist() == [[v % 2, v // 3] for v in range(6)]
    assert data(ring, "feat", features=table, decimal=",")[5] == np.float32(1.1)


@pytest.mark.parametrize("header", ["node_id,feature_id,value\n", "paper,word,count\n", ""])
def test_rows_of_vertex_index_and_value(write, ring, header):
    rows = [(4, 2, 0.5), (0, 0, 1), (4, 0, 2), (1, 1, 3), (2, 1, 4), (0, 2, 5), (5, 1, 6)]
    expected = [[1, 0, 5], [0, 3, 0], [0, 4, 0], [0, 0, 0], [2, 0, 0.5], [0, 6, 0]]
    assert data(ring, "feat", features=write(header + lines_of(rows), "table.csv")).tolist() == expected


LISTED = [[0, 2], [1], [0, 1, 4], [2], [0], [1, 2]]


@pytest.mark.parametrize("width", [3, 5, 8])
@pytest.mark.parametrize("form", ["json", "long", "beside a column", "schema"])
def test_a_stated_width_pads_or_cuts_listed_features(write, ring, form, width):
    expected = [[int(index in own) for index in range(width)] for own in LISTED]
    table = write(json.dumps(dict(enumerate(LISTED))), "table.json")
    if form == "long":
        rows = [(v, index, 1) for v, own in enumerate(LISTED) for index in own]
        table = write("node_id,feature_id,value\n" + lines_of(rows), "table.csv")
    elif form == "beside a column":
        rows = [(v, ";".join(map(str, own)), v + 0.5) for v, own in enumerate(LISTED)]
        table = write("id,words,age\n" + lines_of(rows), "table.csv")
        expected, width = [[v + 0.5, *row] for v, row in enumerate(expected)], width + 1
    if form == "schema":
        vertices = {"v": {"count": 6, "features": {"files": table.name, "width": width}}}
        edges = {"v:to:v": {"files": ring.name}}
        graph = quietly(write(json.dumps({"version": 1, "vertices": vertices, "edges": edges}), "g.yaml"))
    else:
        graph = quietly(ring, features=table, feature_width=width)
    rows = (graph.vertex_types["v"].data if graph.is_typed else graph.vertex_data)["feat"]
    assert np.asarray(rows).tolist() == expected
    assert ("the feature 4 (past the stated width)" in str(graph.reading.left)) == (width < 5)


def test_a_width_that_cannot_hold_is_refused(write, ring):
    listed = write(json.dumps(dict(enumerate(LISTED))), "table.json")
    for width in (0, -1, 2**40):
        assert "Give one from 1 to" in refusal(ring, features=listed, feature_width=width)
    dense = write("id,a,b\n" + lines_of([(v, v / 2, 1.5) for v in range(6)]), "table.csv")
    assert "has 0 columns that list indices" in refusal(ring, features=dense, feature_width=3)
    assert "--features, which is not given" in refusal(ring, feature_width=3)


def test_a_repeated_entry_is_refused(write, ring):
    table = write("node_id,feature_id,value\n0,1,5\n1,1,5\n0,1,6\n", "table.csv")
    assert "line 4: this vertex and index are on line 2 too" in refusal(ring, features=table)


def test_a_row_for_each_vertex_is_not_taken_for_entries(write, ring):
    rows = [[v // 2, v, 7] for v in range(6)]
    assert data(ring, "feat", features=write(lines_of(rows), "table.csv")).tolist() == rows


@pytest.mark.parametrize("suffix", ["npy", "parquet"])
def test_further_dimensions_and_half_precision_stay(ring, tmp_path, suffix):
    features = np.arange(36, dtype=np.float16).reshape(6, 2, 3)
    np.save(tmp_path / "x.npy", features)
    lists = pa.FixedSizeListArray.from_arrays(
        pa.FixedSizeListArray.from_arrays(pa.array(features.ravel()), 3), 2
    )
    pq.write_table(pa.table({"id": range(6), "x": lists}).take([3, 1, 0, 2, 5, 4]), tmp_path / "x.parquet")
    found = data(ring, "feat", features=tmp_path / f"x.{suffix}")
    assert (found.dtype, found.tolist()) == (np.float16, features.tolist())


def members(graph):
    masks = values(graph.vertex_data)
    return [np.flatnonzero(masks[f"{role}_mask"]).tolist() for role in ("train", "val", "test")]


def test_a_split_by_role(ring, folder):
    np.savez(
        folder / "masks.npz", **{f"{role}_mask": np.isin(range(6), ids) for role, ids in MEMBERS.items()}
    )
    np.savez(folder / "lists.npz", **{f"idx_{role}": ids for role, ids in MEMBERS.items()})
    lay_out(folder, {"lists.json": json.dumps(MEMBERS)})
    for role, ids in MEMBERS.items():
        lay_out(folder, {f"split/{role}.csv": lines_of(zip(ids))})
        np.save(folder / f"{role}_20.npy", ids)
    for name in ("masks.npz", "lists.npz", "lists.json", "split", "*_20.npy"):
        assert members(quietly(ring, split=folder / name)) == list(MEMBERS.values()), name


def test_lists_of_indices_beside_the_edges(tmp_path):
    lists = {f"{role}_mask": ids for role, ids in MEMBERS.items()}
    np.savez(tmp_path / "g.npz", edge_index=RING, y=[0, 1] * 3, **lists)
    graph = quietly(tmp_path / "g.npz")
    assert (graph.num_vertices, members(graph)) == (6, list(MEMBERS.values()))


def test_lists_hold_ids_or_else_positions(write):
    edges = write(lines_of((10 + u, 10 + v) for u, v in RING))
    split = write(json.dumps({"train": [15], "test": [10]}), "split.json")
    assert members(quietly(edges, split=split)) == [[5], [], [0]]
    assert "--by-row" in refusal(edges, split=write(json.dumps(MEMBERS), "split.json"))
    assert members(quietly(edges, split=split, by_row=True)) == list(MEMBERS.values())
    assert "names 99, which is no vertex" in refusal(edges, split=write('{"train": [99]}', "split.json"))
    assert "more than one" in refusal(edges, split=write('{"train": [11], "val": [11]}', "split.json"))


@pytest.mark.parametrize("word", ["unknown", "Unlabeled", "(missing)"])
@pytest.mark.parametrize("classes", [("1", "2"), ("bad", "good")])
def test_a_label_that_may_mean_none(write, ring, word, classes):
    names = [classes[1], word, word, classes[0], word, classes[0]]
    table = write("txId,class\n" + lines_of(enumerate(names)), "table.csv")
    assert "--unlabelled" in refusal(ring, labels=table)
    graph = quietly(ring, labels=table, unlabelled=word)
    assert (values(graph.vertex_data)["label"], graph.class_names) == ([1, -1, -1, 0, -1, 0], classes)
    assert set().union(*members(graph)) == {0, 3, 5}


def test_a_number_can_mean_none_too(ring, tmp_path):
    np.save(tmp_path / "y.npy", labels := [0, 9, 1, 9, 0, 1])
    np.savez(tmp_path / "g.npz", edges=RING, y=labels)
    assert data(ring, "label", labels=tmp_path / "y.npy", unlabelled=[9]).tolist() == [0, -1, 1, -1, 0, 1]
    assert data(tmp_path / "g.npz", "label", unlabelled="9").tolist() == [0, -1, 1, -1, 0, 1]
