import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers.reading import edges_of, lines_of, refusal
from helpers.typed_inputs import check_like_dgl, data_of, edges_by_type, ids_by_type, sample_dgl_graph
from hypothesis import given, settings
from hypothesis import strategies as st

from sigma_gnn import load_graph
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.typed.building import ends

EDGES = np.array([[0, 2], [1, 0], [1, 2], [3, 1], [1, 2]])
FEATURES = np.arange(12, dtype=np.float32).reshape(4, 3) / 2
SUFFIXES = {"csv": "txt", "numpy": "npy", "parquet": "parquet"}


def chunks(folder, stem, array, form):
    """Three chunks, of which the second is empty."""
    files = [f"{stem}-{index}.{SUFFIXES[form]}" for index in range(3)]
    for file, rows in zip(files, np.split(array, [2, 2]), strict=True):
        columns = rows.reshape(len(rows), array[0].size).T
        if form == "csv":
            (folder / file).write_text(lines_of(columns.T.tolist(), " "))
        elif form == "numpy":
            np.save(folder / file, rows)
        else:
            pq.write_table(
                pa.table({str(index): column for index, column in enumerate(columns)}), folder / file
            )
    return {"format": {"name": form, "delimiter": " "}, "data": files}


def write(folder, form="csv", edges=EDGES, types=("user", "buys", "item"), **changes):
    name = ":".join(types)
    metadata = {
        "graph_name": "shop",
        "node_type": list(dict.fromkeys(types[::2])),
        "num_nodes_per_chunk": [[2, 0, 2], [3, 0, 0]][: len(set(types[::2]))],
        "edge_type": [name],
        "num_edges_per_chunk": [[2, 0, 3]],
        "edges": {name: chunks(folder, "edges", edges, form)},
        "node_data": {types[0]: {"feat": chunks(folder, "feat", FEATURES, form)}},
        "edge_data": {name: {"day": chunks(folder, "day", np.arange(5) + 2**40, form)}},
        **changes,
    }
    (folder / "metadata.json").write_text(json.dumps({k: v for k, v in metadata.items() if v is not None}))
    return folder


PER_TYPE = {"num_nodes_per_chunk": None, "num_edges_per_chunk": None}
PER_TYPE |= {"num_nodes_per_type": [4, 3], "num_edges_per_type": [5]}


@pytest.mark.parametrize("counts", [{}, PER_TYPE], ids=["per chunk", "per type"])
@pytest.mark.parametrize("form", SUFFIXES)
def test_every_form_of_chunk(form, counts, folder):
    graph = load_graph(write(folder, form, **counts))
    assert edges_by_type(graph) == {"user:buys:item": list(map(tuple, EDGES.tolist()))}
    assert (graph.name, graph.reading.left) == ("shop", ())
    sections = pickle.loads(pickle.dumps(graph.vertex_types["user"].data["feat"].sections()))
    assert len(sections) == 2
    np.testing.assert_array_equal(
        np.concatenate([np.asarray(rows) for rows in sections]), FEATURES, strict=True
    )
    assert data_of(graph.edge_types["user:buys:item"]) == {"day": (np.arange(5) + 2**40).tolist()}


def test_a_graph_whose_types_have_no_names_is_plain(folder):
    write(folder, types=("_N", "_E", "_N"))
    simple, kept = load_graph(folder), load_graph(folder, keep_edges=True)
    assert (simple.is_typed, simple.num_edges, dict(simple.edge_data)) == (False, 4, {})
    assert (edges_of(kept), list(kept.edge_data)) == (list(map(tuple, EDGES.tolist())), ["day"])
    np.testing.assert_array_equal(np.asarray(simple.vertex_data["feat"]), FEATURES)


@pytest.mark.parametrize("first_is_there", [False, True])
def test_graphstorms_aligned_metadata_is_preferred(folder, first_is_there):
    aligned = (write(folder, graph_name="aligned") / "metadata.json").rename(
        folder / "updated_row_counts_metadata.json"
    )
    if first_is_there:
        write(folder)
    assert [load_graph(path).name for path in (folder, aligned)] == ["aligned"] * 2


def test_what_graphstorms_processing_adds(folder):
    """Vectors in one column, masks as int8 with their shape noted, and the user's own IDs."""
    tables = {
        "vector": pa.table({"v": list(FEATURES)}),
        "train_mask": pa.table({"m": pa.array([1, 0, 0, 1], pa.int8())}, metadata={"shape": "(4,)"}),
        "cube": pa.table({str(c): np.arange(4.0) + c for c in range(4)}, metadata={"shape": "(4, 2, 2)"}),
        "ids": pa.table({"orig": ["d", "a", "b", "c"], "new": [3, 0, 1, 2]}),
    }
    listed = {}
    for name, table in tables.items():
        pq.write_table(table, folder / f"{name}.parquet", row_group_size=3)
        listed[name] = {"format": {"name": "parquet", "delimiter": ""}, "data": [f"{name}.parquet"]}
    graph = load_graph(
        write(folder, "parquet", raw_id_mappings={"user": listed.pop("ids")}, node_data={"user": listed})
    )
    data = graph.vertex_types["user"].data
    assert ids_by_type(graph)["user"] == ["a", "b", "c", "d"]
    np.testing.assert_array_equal(np.asarray(data["vector"]), FEATURES, strict=True)
    np.testing.assert_array_equal(
        np.asarray(data["train_mask"]), np.array([1, 0, 0, 1], np.int8), strict=True
    )
    assert np.asarray(data["cube"])[1].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("form", "place"), [("csv", "txt, line 2"), ("numpy", "npy, row 2"), ("parquet", "parquet, row 2")]
)
@pytest.mark.parametrize("stranger", [3, -1])
def test_an_end_outside_its_type_is_named_with_its_file_and_row(form, place, stranger, folder):
    edges = EDGES.copy()
    edges[3, 1] = stranger
    message = refusal(write(folder, form, edges))
    assert (
        f"edges-2.{place}" in message
        and f"{stranger} is not among the 3 vertices of the type 'item'" in message
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"num_edges_per_chunk": [[6]], "edge_data": {}}, "said to have 6 edges, but there are 5"),
        ({"num_nodes_per_chunk": [[5], [3]]}, "has 4 rows, but there are 5 vertices of the type 'user'"),
        ({"num_nodes_per_type": [4, 4]}, "adds up to [4, 3]"),
        ({"num_nodes_per_chunk": None}, "neither"),
        ({"num_nodes_per_chunk": [[4]]}, "counts the nodes of 1 types"),
        ({"num_nodes_per_chunk": [[4], [2**40]]}, "the limit is"),
        ({"node_type": ["user", "iten"]}, "unknown vertex type 'item'"),
        ({"node_data": {"usr": {}}}, "Did you mean 'user'?"),
        ({"edges": {}}, "no files for 'user:buys:item'"),
        (
            {"edges": {"user:buys:item": {"format": {"name": "hdf5"}, "data": []}}},
            "'csv', 'numpy' or 'parquet'",
        ),
        (
            {"edges": {"user:buys:item": {"format": {"name": "csv"}, "data": ["gone"]}}},
            "gone, which does not exist",
        ),
        ({"edges": {"user:buys:item": {"format": {"name": "csv"}, "data": ["feat-0.txt"]}}}, "3 columns"),
    ],
)
def test_metadata_that_does_not_fit(changes, message, folder):
    path = write(folder) / "metadata.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    assert message in refusal(path)


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(*[st.integers(0, 10**12)] * 2).map("{0[0]},{0[1]}".format)
        | st.sampled_from(["", "# a remark", '"7",8', "1.0,2"]),
        max_size=12,
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
    st.integers(1, 60),
)
def test_pieces_give_what_the_table_gives_wherever_they_are_cut(
    tmp_path_factory, lines, newline, ended, size
):
    path = tmp_path_factory.mktemp("pieces") / "edges.csv"
    path.write_bytes((newline.join(["src,dst", "5,6", *lines]) + newline * ended).encode())
    table = open_table(path, header=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ends, "PIECE_BYTES", size)
        pieces = np.concatenate(
            [np.column_stack(both) for *_, both in ends.placed_ends(ends.parts_of(table), (1, 0))]
        )
    np.testing.assert_array_equal(pieces, np.concatenate(list(table.integers((1, 0)))))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axis", [0, 1])
def test_an_array_is_read_in_pieces_that_pickle(axis, order, folder, monkeypatch):
    monkeypatch.setattr(ends, "PIECE_BYTES", 16)
    tasks = []
    monkeypatch.setattr(
        ends,
        "map_tasks",
        lambda read, pieces: map(read, tasks.extend(pieces) or pickle.loads(pickle.dumps(pieces))),
    )
    np.save(folder / "e.npy", np.asarray(EDGES.T if axis else EDGES, order=order))
    table = ends.array_of_edges(folder / "e.npy", ends.open_npy(folder / "e.npy"), axis)
    read = np.concatenate(
        [np.column_stack(both) for *_, both in ends.placed_ends(ends.parts_of(table), (0, 1))]
    )
    assert read.tolist() == EDGES.tolist() and len(tasks) == 3 and None not in tasks


@pytest.mark.parametrize("form", ["numpy", "parquet"])
def test_what_dgls_own_tool_writes(form, dgl, tmp_path, monkeypatch):
    if not (tools := os.environ.get("SIGMA_GNN_TEST_DGL_TOOLS")):
        pytest.skip("SIGMA_GNN_TEST_DGL_TOOLS does not name the folder tools/ of DGL's source")
    monkeypatch.setattr(sys, "path", [str(Path(tools).resolve()), *sys.path])
    from chunk_graph import chunk_graph

    graph = sample_dgl_graph(dgl)

    def saved(owner, data):
        for name, tensor in data.items():
            np.save(tmp_path / f"{owner}-{name}.npy", tensor.numpy())
        return {name: tmp_path / f"{owner}-{name}.npy" for name in data}

    vertex_files = {name: saved(name, graph.nodes[name].data) for name in graph.ntypes}
    edge_files = {name: saved(name, graph.edges[name].data) for name in graph.etypes}
    chunk_graph(graph, "shop", vertex_files, edge_files, 3, tmp_path / "chunks", form)
    check_like_dgl(load_graph(tmp_path / "chunks"), graph)
    check_like_dgl(load_graph(shutil.move(tmp_path / "chunks", tmp_path / "moved")), graph)
