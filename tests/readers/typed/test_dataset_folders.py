"""The folders of DGL's CSVDataset, GraphBolt's OnDiskDataset and OGB, and DGL's own files with types."""

import gzip

import numpy as np
import pytest
import yaml
from helpers import dataset_layouts as layouts
from helpers.reading import edges_of, lines_of, refusal
from helpers.typed_inputs import (
    check_like_dgl,
    check_typed_ogb,
    data_of,
    edges_by_type,
    sample_dgl_graph,
    write_files,
    write_typed_ogb,
)

from sigma_gnn import load_graph
from sigma_gnn.dgl_support.container import BFLOAT16
from sigma_gnn.dgl_support.importing import graphbolt_problem

RING = [(vertex, (vertex + 1) % 6) for vertex in range(6)]
PLAIN_META = "dataset_name: toy\nedge_data:\n- file_name: edges.csv\nnode_data:\n- file_name: nodes.csv\n"
TYPED_META = """\
dataset_name: shop
separator: ";"
node_data:
- {file_name: users.csv, ntype: user, node_id_field: name}
- {file_name: items.csv, ntype: item}
edge_data:
- {file_name: buys.csv, etype: [user, buys, item]}
"""
TYPED_FILES = {
    "users_csv": 'name;label;train_mask;feat\ncy;2;True;"0.5, 1"\n'
    'ann;0;False;"1.5, 2"\nbob;1;True;"2.5, 3"\n',
    "items_csv": ";node_id;price\n0;30;1.25\n1;10;2.5\n2;20;7\n",
    "buys_csv": "src_id;dst_id;day\nann;30;5\ncy;10;6\nann;30;7\n",
}


def test_a_csv_dataset_is_read_as_dgl_reads_it(dgl, folder):
    ours = load_graph(write_files(folder, meta_yaml=TYPED_META, **TYPED_FILES))
    assert edges_by_type(ours) == {"user:buys:item": [("ann", 30), ("cy", 10), ("ann", 30)]}
    check_like_dgl(ours, dgl.data.CSVDataset(str(folder), verbose=False)[0])


def test_a_plain_csv_dataset_keeps_its_lone_vertex_and_its_labels(folder):
    nodes = lines_of([("node_id", "label"), *((vertex, "ab"[vertex % 2]) for vertex in range(7))])
    write_files(
        folder, meta_yaml=PLAIN_META, nodes_csv=nodes, edges_csv=lines_of([("src_id", "dst_id"), *RING])
    )
    graph = load_graph(folder)
    assert (graph.is_typed, graph.num_vertices, graph.num_edges, graph.class_names) == (
        False,
        7,
        6,
        ("a", "b"),
    )
    assert np.asarray(graph.vertex_data["label"]).tolist() == [0, 1, 0, 1, 0, 1, 0]


def test_a_csv_datasets_labels_follow_the_rules_of_any_table(folder):
    nodes = "node_id,label\n2,EU\n0,NA\n1,AS\n"
    write_files(folder, meta_yaml=PLAIN_META, nodes_csv=nodes, edges_csv="src_id,dst_id\n0,1\n")
    assert "--keep-labels NA" in refusal(folder)
    graph = load_graph(folder, keep_labels="NA")
    assert [graph.class_names[c] for c in np.asarray(graph.vertex_data["label"])] == ["NA", "AS", "EU"]


def test_the_graphs_of_a_csv_dataset_lie_side_by_side(folder):
    nodes, edges = (
        "graph_id,node_id\n0,0\n0,1\n1,0\n1,1\n1,2\n",
        "graph_id,src_id,dst_id\n0,0,1\n1,0,1\n1,1,2\n",
    )
    graph = load_graph(
        write_files(folder, meta_yaml=PLAIN_META, nodes_csv=nodes, edges_csv=edges), keep_edges=True
    )
    assert edges_of(graph) == [("0:0", "0:1"), ("1:0", "1:1"), ("1:1", "1:2")]


def test_the_graphs_of_a_csv_dataset_may_have_types(folder):
    files = {
        "users_csv": "graph_id;name\n0;7\n1;7\n",
        "items_csv": "graph_id;node_id\n1;7\n0;8\n",
        "buys_csv": "graph_id;src_id;dst_id\n0;7;8\n1;7;7\n",
    }
    graph = load_graph(write_files(folder, meta_yaml=TYPED_META, **files))
    assert edges_by_type(graph) == {"user:buys:item": [("0:7", "0:8"), ("1:7", "1:7")]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"buys_csv": "src_id;dst_id\nann;30\nann;40\n"},
            "buys.csv, line 3, column 'dst_id': the item 40 is missing from items.csv",
        ),
        ({"items_csv": "node_id,price\n30,1\n"}, "the separator in meta.yaml is ';'"),
        ({"items_csv": "node_id\n30\n10\n30\n"}, "items.csv, line 4: the ID 30 is on line 2 too"),
        (
            {"meta_yaml": TYPED_META.replace("buys, item", "buys, thing")},
            "meta.yaml, line 7: 'user:buys:thing' names the unknown",
        ),
    ],
)
def test_faults_of_a_csv_dataset(changes, message, folder):
    assert message in refusal(write_files(folder, **{"meta_yaml": TYPED_META, **TYPED_FILES, **changes}))


def on_disk(folder, with_text=True, **more):
    """A typed OnDiskDataset with a task on vertices and one on edges."""

    def array(name, values, **fields):
        path = f"{len(list(folder.iterdir()))}.npy"
        np.save(folder / path, values)
        return {"name": name, "format": "numpy", "path": path, **fields}

    knows = array("", [[0, 2], [1, 1]], type="user:knows:user")
    if with_text:
        (folder / "knows.csv").write_text("0,1\n2,1\n")
        knows |= {"format": "csv", "path": "knows.csv"}
    buys = array("", np.array([[0, 1, 2], [1, 0, 1]]), type="user:buys:item")
    metadata = {
        "dataset_name": "shop",
        "graph": {
            "nodes": [{"type": "user", "num": 4}, {"type": "item", "num": 2}],
            "edges": [buys, knows],
        },
        "feature_data": [
            array("feat", np.eye(2, dtype=np.float16), domain="node", type="item"),
            array("day", [5, 6, 7], domain="edge", type="user:buys:item"),
        ],
        "tasks": [
            {
                "train_set": [
                    {"type": "user", "data": [array("seed_nodes", [2, 0]), array("labels", [1, 0])]}
                ],
                "test_set": [{"type": "user", "data": [array("seeds", [1]), array("labels", [2])]}],
            },
            {"train_set": [{"type": "user:buys:item", "data": [array("seeds", [[2, 1], [0, 1], [3, 0]])]}]},
        ],
        **more,
    }
    (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    return folder


def test_an_on_disk_dataset_with_its_tasks(folder):
    graph = load_graph(on_disk(folder))
    assert edges_by_type(graph) == {
        "user:buys:item": [(0, 1), (1, 0), (2, 1)],
        "user:knows:user": [(0, 1), (2, 1)],
    }
    assert data_of(graph.vertex_types["user"]) == {
        "label": [0, 2, 1, -1],
        "train_mask": [True, False, True, False],
        "test_mask": [False, True, False, False],
    }
    assert graph.vertex_types["item"].data["feat"].dtype == np.float16
    assert data_of(graph.edge_types["user:buys:item"]) == {
        "day": [5, 6, 7],
        "train_mask": [True, False, True],
    }


def test_an_on_disk_dataset_is_read_as_graphbolt_reads_it(dgl, folder):
    if problem := graphbolt_problem():
        pytest.skip(problem)
    ours = load_graph(on_disk(folder, with_text=False))  # GraphBolt reads no text beside pandas 3.
    theirs = dgl.graphbolt.OnDiskDataset(str(folder), include_original_edge_id=True).load()
    sources, offsets = theirs.graph.indices.numpy(), theirs.graph.csc_indptr.numpy()
    destinations = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    numbers = theirs.graph.edge_attributes[dgl.graphbolt.ORIGINAL_EDGE_ID].numpy()
    for name, code in theirs.graph.edge_type_to_id.items():
        own = np.flatnonzero(theirs.graph.type_per_edge.numpy() == code)
        own = own[np.argsort(numbers[own])]
        np.testing.assert_array_equal(ours.edges_of(name), [sources[own], destinations[own]])
    for domain, name, key in (("node", "item", "feat"), ("edge", "user:buys:item", "day")):
        rows = {**ours.vertex_types, **ours.edge_types}[name].data[key]
        np.testing.assert_array_equal(np.ravel(rows), theirs.feature.read(domain, name, key).ravel())


def test_a_plain_on_disk_dataset_keeps_its_lone_vertex(folder):
    metadata = "graph:\n  nodes: [{num: 7}]\n  edges: [{format: csv, path: edges.csv}]\n"
    graph = load_graph(write_files(folder, metadata_yaml=metadata, edges_csv=lines_of(RING)))
    assert (graph.is_typed, graph.num_vertices, graph.num_edges) == (False, 7, 6)
    (folder / "edges.csv").write_text(lines_of([*RING, (2, 7)]))
    assert "edges.csv, line 7, column 2: 7 is not among the 7 vertices" in refusal(folder)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_torchs_files_give_tensors_and_run_no_code(folder):
    torch = pytest.importorskip("torch", minversion="2.6")
    on_disk(
        folder,
        feature_data=[{"domain": "node", "type": "item", "name": "x", "format": "torch", "path": "x.pt"}],
    )
    torch.save(torch.tensor([3, 4]), folder / "x.pt")
    assert data_of(load_graph(folder).vertex_types["item"]) == {"x": [3, 4]}
    torch.save(Trap(folder / "sprung"), folder / "x.pt")
    assert "which is not safe" in refusal(folder) and not (folder / "sprung").exists()


def test_ogbs_folder_with_types(folder):
    write_typed_ogb(folder)
    check_typed_ogb(load_graph(folder))
    assert load_graph(folder).reading.left == ()
    edges = folder / "raw" / "relations" / "author___writes___paper" / "edge.csv.gz"
    edges.write_bytes(gzip.compress(b"0,1\n1,3\n1,0\n"))
    assert "edge.csv.gz, line 2, column 2: 3 is not among the 3 vertices of the type 'paper'" in refusal(
        folder
    )
    layouts.write_table(folder / "raw" / "triplet-type-list.csv.gz", [["author", "writes", "book"]])
    assert "triplet-type-list.csv.gz, line 1: 'author:writes:book' names the unknown" in refusal(folder)


def test_ogbs_binary_folder_with_types(folder):
    torch = pytest.importorskip("torch", minversion="2.6")
    raw, split, key = folder / "raw", folder / "split" / "time", "author___writes___paper"
    raw.mkdir(), split.mkdir(parents=True)
    files = {
        "edge_index_dict": {key: [[0, 1, 1], [1, 2, 0]]},
        "num_edges_dict": {key: [3]},
        "num_nodes_dict": {"author": [2], "paper": [3]},
        "node_feat_dict": {"paper": np.float32([[0.5, 1], [1.5, 2], [2.5, 3]])},
        "node_year": {"paper": [[2001], [2002], [2003]]},
        "edge_reltype": {key: [[1]] * 3},
        "node-label": {"paper": [[1], [0], [1]]},
    }
    for name, arrays in files.items():
        np.savez_compressed(raw / name, **arrays)
    roles = {role: {"paper": np.array([vertex])} for vertex, role in enumerate(("train", "valid", "test"))}
    torch.save(roles, split / "split_dict.pt")
    check_typed_ogb(load_graph(folder))


def test_the_edge_features_of_a_plain_ogb_folder_are_kept_or_named(folder):
    layouts.write_ogb(folder)
    features = np.arange(2 * len(layouts.EDGES)).reshape(-1, 2)
    layouts.write_table(folder / "raw" / "edge-feat.csv.gz", features.tolist())
    np.testing.assert_array_equal(np.asarray(load_graph(folder, keep_edges=True).edge_data["feat"]), features)
    assert any("'feat'" in text and "--keep-edges" in text for text in load_graph(folder).reading.left)


@pytest.mark.parametrize("form", ["coo", "csc"])
def test_a_dgl_file_with_types(form, dgl, folder):
    import torch

    graph = sample_dgl_graph(dgl)
    dgl.save_graphs(str(folder / "g.bin"), [graph], formats=[form])
    check_like_dgl(load_graph(folder / "g.bin"), graph)
    assert load_graph(folder / "g.bin", weight_column="day", repeated_weights="max").csr.weights.max() == 19
    graph.nodes["shop"].data["half"] = torch.ones(3, dtype=torch.bfloat16)
    dgl.save_graphs(str(folder / "g.bin"), [graph])
    read = load_graph(folder / "g.bin", reverse_edges=True)
    assert read.vertex_types["shop"].data["half"].dtype == BFLOAT16
    assert edges_by_type(read)["item:buys-rev:user"] == [
        pair[::-1] for pair in edges_by_type(read)["user:buys:item"]
    ]


def test_the_edge_data_of_a_plain_dgl_file_is_kept_or_named(dgl, folder, monkeypatch):
    monkeypatch.setattr("sigma_gnn.graph.cache.LEAST_CACHED_EDGES", 0)
    monkeypatch.setattr("sigma_gnn.graph.rows.SECTION_BYTES", 16)
    graph = dgl.graph(tuple(map(list, zip(*RING, strict=True))))
    graph.edata["length"] = graph.edges()[1] * 10
    dgl.save_graphs(str(folder / "g.bin"), [graph])
    for _ in ("built", "cached"):
        assert any(
            "'length'" in text and "--keep-edges" in text
            for text in load_graph(folder / "g.bin").reading.left
        )
        sections = load_graph(folder / "g.bin", keep_edges=True).edge_data["length"].sections()
        assert [np.asarray(rows).tolist() for rows in sections] == [[10, 20], [30, 40], [50, 0]]
