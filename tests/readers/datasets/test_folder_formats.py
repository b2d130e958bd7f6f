"""Formats of several files, and telling which format a path holds."""

import json
import os
import shutil
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import dataset_layouts as layouts
from helpers.dataset_layouts import EDGES, FEATURES, LABELS, N

from sigma_gnn import InputError, load_graph
from sigma_gnn.readers import options
from sigma_gnn.readers.formats import registry as formats

EDGE_LIST = "".join(f"{u} {v}\n" for u, v in EDGES)


def test_every_format_can_be_named():
    assert {name.split()[0] for name in formats.FORMATS} == set(options.FORMATS)


@pytest.mark.parametrize(
    ("write", "name", "paths"),
    [
        (layouts.write_graphsaint, "graphsaint", ["adj_full.npz"]),
        (layouts.write_reddit, "reddit", ["reddit_graph.npz", "reddit_data.npz"]),
        (layouts.write_ogb, "ogb", ["raw", "raw/edge.csv.gz"]),
        (layouts.write_ogb_binary, "ogb", ["raw", "raw/data.npz"]),
        (layouts.write_planetoid, "planetoid", ["ind.cora", "ind.cora.x", "ind.cora.test.index"]),
    ],
)
def test_any_path_into_a_layout(folder, monkeypatch, write, name, paths):
    write(folder)
    for path in [".", "..", *paths]:
        monkeypatch.chdir(folder)
        graphs = [load_graph(path), load_graph(path, format=name)]
        monkeypatch.chdir("/")  # Features are read later, from wherever the program then is.
        for graph in graphs:
            layouts.check_graph(graph)


@pytest.mark.parametrize("protocol", range(6))
def test_planetoid_saved_again_by_any_python(folder, protocol):
    layouts.write_planetoid(folder, protocol=protocol)
    layouts.check_graph(load_graph(folder))


def test_twitch_features_follow_the_ids_and_leave_out_the_label(folder):
    layouts.write_twitch(folder)
    features = np.asarray(load_graph(folder).vertex_data["feat"])
    assert features.shape == (N, 8)
    views = np.log1p(np.arange(N) ** 3)
    np.testing.assert_allclose(features[:, 0], (views - views.mean()) / views.std(), atol=1e-6)
    assert features[:2, 3:].tolist() == [[0, 0, 1, 1, 0], [0, 0, 1, 0, 1]]


def test_twitch_dates_that_a_spreadsheet_made_numbers_are_refused(folder):
    layouts.write_twitch(folder)
    table = folder / "large_twitch_features.csv"
    table.write_text(table.read_text().replace("2018-10-12", "43385"))
    with pytest.raises(InputError, match=r"updated_at.*43385.*is not a date"):
        load_graph(folder)


def test_several_ogb_graphs_lie_side_by_side(folder):
    for name, rows in {
        "edge": [[0, 1], [0, 2]],
        "num-node-list": [2, 1, 3],
        "num-edge-list": [1, 0, 1],
    }.items():
        layouts.write_table(folder / "raw" / f"{name}.csv.gz", rows)
    graph = load_graph(folder)
    assert (graph.num_vertices, np.column_stack(graph.edges()).tolist()) == (6, [[0, 1], [3, 5]])


@pytest.mark.parametrize(
    ("name", "split", "mirrored"),
    [
        ("renamed", "sales_ranking", True),
        ("proteins", "species", True),
        ("ogbl_collab", "time", True),
        ("ogbg_molhiv", "scaffold", True),
        ("ogbn_arxiv", "time", False),
        ("products", "random", False),
    ],
)
def test_kept_edges_are_those_of_ogbs_loader(tmp_path, name, split, mirrored):
    layouts.write_ogb(folder := tmp_path / name, split)
    layouts.write_table(folder / "raw" / "edge-feat.csv.gz", 2**40 + np.arange(len(EDGES)))
    expected = [(u, v, 2**40 + row) for row, (u, v) in enumerate(EDGES.tolist())]
    both_ways = [edge for u, v, value in expected for edge in ((u, v, value), (v, u, value))]
    for flags, edges in (({}, both_ways if mirrored else expected), ({"reverse_edges": True}, both_ways)):
        graph = load_graph(folder, keep_edges=True, **flags)
        found = np.column_stack([*graph.given_edges, np.asarray(graph.edge_data["feat"])])
        assert list(map(tuple, found.tolist())) == edges


def test_the_graphs_of_a_binary_ogb_folder_lie_side_by_side(folder):
    (folder / "raw").mkdir()
    np.savez(
        folder / "raw/data.npz", edge_index=[[0, 0], [1, 2]], num_nodes_list=[2, 3], num_edges_list=[1, 1]
    )
    np.savez(folder / "raw/node-label.npz", node_label=[0, 1, 0, 1, 0])
    assert np.column_stack(load_graph(folder).edges()).tolist() == [[0, 1], [2, 4]]


def test_one_of_several_ogb_splits_must_be_chosen(folder):
    layouts.write_ogb(folder)
    for role, vertex in (("train", 7), ("valid", 8), ("test", 9)):
        layouts.write_table(folder / "split" / "year" / f"{role}.csv.gz", [vertex])
    with pytest.raises(InputError, match=f"--split {folder}/split/time.*\n.*--split {folder}/split/year"):
        load_graph(folder)
    graph = load_graph(folder, split=folder / "split" / "year")
    assert np.flatnonzero(graph.vertex_data["train_mask"]).tolist() == [7]


def test_graphsaint_with_unlabelled_vertices_and_with_several_labels(folder):
    layouts.write_graphsaint(folder)
    for classes, expected in (
        ({"1": 4, "2": None, "5": 0}, [-1, 4, -1]),
        ({"1": [1, 1]}, [[0, 0], [1, 1], [0, 0]]),
    ):
        (folder / "class_map.json").write_text(json.dumps(classes))
        assert np.asarray(load_graph(folder).vertex_data["label"])[:3].tolist() == expected


@pytest.mark.parametrize(
    ("name", "rows", "message"),
    [
        ("raw/edge", EDGES[1:], f"to have {len(EDGES)} edges, but there are {len(EDGES) - 1}"),
        ("raw/edge", [*EDGES[:2], [0, N]], "line 3, column 2: 30 is not among"),
        ("raw/edge", [*EDGES[:2], [0, "x"]], "line 3"),
        ("raw/node-feat", FEATURES[1:], "29 rows for 30"),
        ("raw/node-feat", [*FEATURES[1:], [np.nan] * 5], "line 30"),
        ("raw/node-label", [*LABELS, 0], "31 rows"),
        ("split/time/test", [N], "names vertex 30"),
        ("raw/edge", [0, 1], "an edge has 2"),
        ("split/time/test", None, "is missing"),
    ],
)
def test_broken_ogb_folders(folder, name, rows, message):
    layouts.write_ogb(folder)
    path = folder / f"{name}.csv.gz"
    path.unlink() if rows is None else layouts.write_table(path, rows)
    with pytest.raises(InputError, match=f"{path.parent}.*{message}"):
        load_graph(folder)


@pytest.mark.parametrize(
    ("write", "name", "text", "message"),
    [
        (layouts.write_graphsaint, "role.json", '{"tr": [0]', "not valid JSON"),
        (layouts.write_graphsaint, "role.json", '{"tr": [0]}', "tr, va and te"),
        (layouts.write_graphsaint, "class_map.json", '{"30": 1}', "names vertex 30"),
        (layouts.write_graphsaint, "class_map.json", '{"0": "cat"}', "class numbers"),
        (layouts.write_graphsaint, "feats.npy", "", "no valid npy header"),
        (layouts.write_planetoid, "ind.cora.test.index", "20\nx\n", "line 2"),
        (layouts.write_planetoid, "ind.cora.test.index", "20\n" * 10, "belong together"),
        (layouts.write_planetoid, "ind.cora.ty", None, "is missing"),
        (layouts.write_twitch, "large_twitch_features.csv", "numeric_id,views\n0,1\n2,1\n", "once each"),
    ],
)
def test_other_broken_folders(folder, write, name, text, message):
    write(folder)
    (folder / name).unlink() if text is None else (folder / name).write_text(text)
    with pytest.raises(InputError, match=f"{folder}.*{message}"):
        load_graph(folder)


def test_content_counts_before_the_name(folder):
    np.save(folder / "a.npy", EDGES)
    np.savez(folder / "b.npz", EDGES)
    for file in list(folder.iterdir()):
        layouts.check_edges(load_graph(file.rename(file.with_suffix(".txt")), num_vertices=N))


def test_the_edge_file_among_others(folder):
    for name in ("my_edges.txt", "target.csv", "README.txt", ".hidden_edges.txt"):
        (folder / name).write_text(EDGE_LIST if name.startswith("my") else "other")
    for method in (zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        archive = layouts.pack(folder, folder.with_name(f"{method}.zip"), "a/b/", method)
        layouts.check_edges(load_graph(archive, num_vertices=N))
    (folder / "more_edges.txt").write_text(EDGE_LIST)
    with pytest.raises(InputError, match=r"several files.*more_edges\.txt, my_edges\.txt"):
        load_graph(folder)


def test_a_table_in_parquet_parts_is_cached_until_a_part_changes(folder, monkeypatch):
    monkeypatch.setattr("sigma_gnn.graph.cache.LEAST_CACHED_EDGES", 1)
    for index, edges in [(0, EDGES[:9]), (1, EDGES[9:12]), (1, EDGES[9:])]:
        pq.write_table(pa.table({"src": edges[:, 0], "dst": edges[:, 1]}), folder / f"part-{index}.parquet")
        graph = load_graph(folder, num_vertices=N)
    layouts.check_edges(graph)


def test_paths_that_hold_no_graph(folder):
    with pytest.raises(InputError, match="holds no graph"):
        load_graph(folder)
    os.mkfifo(folder / "pipe")
    (folder / "edges.txt").write_text(EDGE_LIST)
    for name, keywords, message in [
        ("edge.txt", {}, "Did you mean 'edges.txt'"),
        ("pipe", {}, "Save it to a file"),
        ("edges.txt", {"format": "ogb"}, "not in a folder of the ogb format"),
        ("edges.txt", {"format": "npz"}, "not a zip file"),
        ("edges.txt", {"format": "dgl"}, "not a DGL graph file"),
    ]:
        with pytest.raises(InputError, match=message):
            load_graph(folder / name, **keywords)


def test_nothing_is_written_beside_the_source(folder, monkeypatch):
    monkeypatch.setattr("sigma_gnn.graph.cache.LEAST_CACHED_EDGES", 1)
    layouts.write_reddit(folder)
    archive = shutil.move(layouts.pack(folder, folder.with_suffix(".zip")), folder)
    before = folder.stat().st_mtime_ns
    for path in (folder, archive) * 2:
        layouts.check_graph(load_graph(path))
    assert (folder.stat().st_mtime_ns, len(os.listdir(folder))) == (before, 3)
