"""npy, npz and DGL's .bin."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from helpers import dataset_layouts as layouts
from helpers.dataset_layouts import DIRECTED, EDGES, FEATURES, LABELS, MASKS, VERTEX_DATA, WEIGHTS, N

from sigma_gnn import InputError, load_graph
from sigma_gnn.readers.edges import edge_arrays
from sigma_gnn.readers.vertex_data import vertex_arrays


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(edge_arrays, "CHUNK_EDGES", 16)
    monkeypatch.setattr("sigma_gnn.readers.formats.dgl_bin.CHUNK_EDGES", 16)
    monkeypatch.setattr("sigma_gnn.graph.rows.CHUNK_BYTES", 128)


@pytest.fixture
def load(tmp_path):
    """Save an array as npy, or a dictionary of them as npz, and read that."""

    def load(arrays, **options):
        if isinstance(arrays, dict):
            np.savez_compressed(path := tmp_path / "graph.npz", **arrays)
        else:
            np.save(path := tmp_path / "graph.npy", arrays)
        return load_graph(path, **options)

    return load


def check_weighted(graph):
    given = np.column_stack([*graph.given_edges, np.asarray(graph.edge_data["weight"])])
    assert sorted(given.tolist()) == sorted(np.column_stack([EDGES, WEIGHTS]).tolist())
    assert graph.csr.weights.sum() == 2 * WEIGHTS.sum()


@pytest.mark.parametrize("dtype", ["u1", "i4", ">i8", "u8", "f4"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("array", [EDGES, EDGES.T], ids=["rows", "columns"])
def test_edge_arrays(load, array, order, dtype):
    graph = load(np.array(array, dtype, order=order), num_vertices=N, keep_edges=True)
    layouts.check_edges(graph)
    np.testing.assert_array_equal(np.column_stack(graph.given_edges), EDGES)


@pytest.mark.parametrize(
    ("ids", "options", "expected"),
    [
        (np.array([1, 2, 3]), {}, [1, 2, 3]),
        (np.array([-5, 2**53 + 1, 2**62]), {}, [-5, 2**53 + 1, 2**62]),
        (np.array(["ann", "bo", "é"]), {}, ["ann", "bo", "é"]),
        (np.array([b"a", b"b", "é".encode()]), {}, ["a", "b", "é"]),
        (np.array([1, 2, 2**63], np.uint64), {}, ["1", "2", str(2**63)]),
    ],
)
def test_any_ids(load, ids, options, expected):
    graph = load(ids[[[0, 1], [2, 1], [1, 0]]], **options)
    assert (graph.original_ids.tolist(), graph.degrees.tolist()) == (expected, [1, 2, 1])


@pytest.mark.parametrize(
    ("arrays", "options"),
    [
        ({"edge_index": EDGES.T}, {}),
        ({"edges": EDGES}, {}),
        ({"src": EDGES[:, 0], "dst": EDGES[:, 1]}, {}),
        ({"a": EDGES[:, 0], "b": EDGES[:, 1]}, {"source_column": "a", "target_column": "b"}),
        ({"adj": DIRECTED.toarray()}, {}),
        ({f"adj_matrix.{key}": getattr(DIRECTED, key) for key in ("data", "indices", "indptr", "shape")}, {}),
        ({"coords": EDGES.T, "shape": [N, N], "format": "coo"}, {}),
    ],
)
def test_npz_keys(load, arrays, options):
    layouts.check_graph(load({**arrays, **VERTEX_DATA, "names": np.array([None])}, **options))


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
@pytest.mark.parametrize("compressed", [False, True])
def test_scipy_matrices(tmp_path, form, compressed):
    matrix = scipy.sparse.coo_array((WEIGHTS, tuple(EDGES.T)), (N, N)).asformat(form)
    scipy.sparse.save_npz(tmp_path / "matrix.npz", matrix, compressed)
    graph = load_graph(tmp_path / "matrix.npz")
    layouts.check_edges(graph)
    assert len(graph.csr.weights) == 0
    check_weighted(load_graph(tmp_path / "matrix.npz", weight_column="data", keep_edges=True))


def test_weights_by_position_and_by_key(load):
    table = np.column_stack([WEIGHTS, EDGES])
    check_weighted(
        load(table, source_column=2, target_column="3", weight_column=1, num_vertices=N, keep_edges=True)
    )
    check_weighted(load({"edges": EDGES, "w": WEIGHTS, "num_nodes": N}, weight_column="w", keep_edges=True))


@pytest.mark.parametrize("count", [{}, {"num_nodes": 3}])
def test_further_columns_and_arrays_keep_their_values(load, count):
    times = 2**53 + np.array([1, 3, 5, 7, 9])
    edges = np.column_stack([[0, 1, 2, 0, 1], [1, 2, 0, 2, 0], times])
    graph = load(
        {"edges": edges, "edge_time": times, **count},
        keep_edges=True,
        source_column=1,
        target_column=2,
        bipartite=False,
    )
    assert [np.asarray(rows).tolist() for rows in graph.edge_data.values()] == [times.tolist()] * 2


@pytest.mark.parametrize("count", [{}, {"num_nodes": 3}])
@pytest.mark.parametrize("weights", [[2**24 + 1, 1], [3, 0.1]])
def test_weights_are_stored_as_they_came(load, weights, count):
    arrays = {"src": [0, 1], "dst": [1, 2], "w": weights, **count}
    stored = load(arrays, weight_column="w", keep_edges=True).edge_data["weight"]
    assert np.asarray(stored).tolist() == weights


def test_a_graph_without_edges_is_refused(load):
    with pytest.raises(InputError, match="no edges"):
        load({"edge_index": np.empty((2, 0), int), "x": FEATURES})


@pytest.mark.parametrize(
    ("labels", "expected"),
    [([2.0, np.nan, 0], [2, -1, 0]), ([[0, 1], [0, 0], [1, 0]], [1, -1, 0]), ([0.5, 1, 2], [0.5, 1, 2])],
)
def test_missing_labels_mean_unlabelled(load, labels, expected):
    data = load({"edges": [[0, 1]], "y": labels}).vertex_data
    assert np.asarray(data["label"]).tolist() == expected
    assert sum(np.asarray(data[name]) * 1 for name in MASKS).tolist() == [label >= 0 for label in expected]


def test_features_are_never_whole_in_memory(load, monkeypatch):
    monkeypatch.setattr("sigma_gnn.graph.rows.CHUNK_BYTES", 1 << 18)
    arrays = {"edges": EDGES, "x": np.ones((4000, 1000), np.float64)}
    rows = load(arrays).vertex_data["feat"]
    tracemalloc.start()
    total = sum(int(chunk.sum()) for chunk in rows.chunks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 4_000_000 and peak < arrays["x"].nbytes / 8


def test_nan_in_large_features_is_refused_when_they_are_read(load, monkeypatch):
    monkeypatch.setattr(vertex_arrays, "_CHECKED_EARLY_BYTES", 0)
    graph = load({"edges": EDGES, "x": np.where(np.arange(N)[:, None] == 25, np.nan, FEATURES)})
    with pytest.raises(InputError, match=r"\(x\): row 25, column 0 .* is NaN"):
        np.asarray(graph.vertex_data["feat"])


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        (np.arange(6), {}, r"shape \(6,\)"),
        (FEATURES, {}, r"shape \(30, 5\)"),
        (np.empty((0, 2), int), {}, "no edges"),
        (np.array([[0, None]]), {}, "pickled"),
        (np.array([[0, 1], [1, 2], [2, 0.5]]), {}, "row 3, column 2: .0.5. is not a whole number"),
        (np.array([[0, np.nan]]), {}, "ends at .nan."),
        (np.array([[0, 2**25]], np.float32), {}, "too long for float32"),
        (np.array([[0, 1j]]), {}, "complex128"),
        (EDGES, {"weight_column": 3}, "no column 3"),
        (np.array([[0, 1, -2]]), {"weight_column": 3}, "weight -2"),
        ({"a": EDGES, "b": EDGES}, {}, "It holds: a, b"),
        ({"src": [0, 1], "dst": [1]}, {}, "one value for each edge"),
        ({"edges": EDGES, "num_nodes": 5}, {}, "only 5 vertices"),
        ({"edges": EDGES, "num_nodes": N}, {"num_vertices": 31}, "Correct --num-vertices"),
        ({"edges": np.ones((9, 3), int), "num_nodes": N}, {"num_vertices": 31}, "Correct --num-vertices"),
        ({"edges": EDGES, "num_nodes": N}, {"first_id": 0}, "--first-id does not apply"),
        ({"edges": EDGES, "x": FEATURES, "y": LABELS[1:]}, {}, "has 29 rows, but the graph has 30"),
        ({"edges": EDGES, "x": FEATURES + np.inf}, {}, "must be finite"),
        ({"edges": EDGES, "train_mask": LABELS}, {}, "not a mask"),
        ({"row": [0], "col": [1], "shape": [2, 3]}, {}, "must be square"),
        ({"indptr": [0, 2, 1], "indices": [1], "shape": [2, 2]}, {}, "indptr does not ascend"),
        (
            {"indptr": [0, 1, 1], "indices": [1], "data": [1, 1], "shape": [2, 2]},
            {},
            "1 entries and 2 values",
        ),
    ],
)
def test_refused_with_name_and_cause(load, arrays, options, message):
    with pytest.raises(InputError, match=rf"graph\.np[yz].*{message}|{message}.*graph\.np[yz]"):
        load(arrays, **options)


@pytest.mark.parametrize("form", ["coo", "csr", "csc"])
@pytest.mark.parametrize("wide", [False, True])
def test_dgl_files(dgl, tmp_path, form, wide):
    layouts.write_dgl(dgl, tmp_path / "saved", form, wide)
    graph = load_graph(tmp_path / "saved", weight_column="weight", keep_edges=True)
    layouts.check_graph(graph)
    check_weighted(graph)
    assert np.asarray(graph.vertex_data["year"]).tolist() == list(range(N))


def test_a_dgl_file_of_several_graphs_is_refused(dgl, tmp_path):
    dgl.save_graphs(str(tmp_path / "graph.bin"), [dgl.graph(([0], [1]))] * 2)
    with pytest.raises(InputError, match="2 graphs"):
        load_graph(tmp_path / "graph.bin")
