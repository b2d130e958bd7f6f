"""MAT, GraphML, GEXF, GML, Pajek and PyG's files. None may run code or name another file."""

import gzip
import os
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers.reading import edges_of, quietly, refusal, size, values

RING = scipy.sparse.csc_matrix(np.roll(np.eye(6), 1, axis=1))
MAT_73 = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"


@pytest.mark.parametrize("kind", ["graphml", "gexf", "gml"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_what_networkx_writes(tmp_path, kind, pack):
    pytest.importorskip("igraph" if kind == "gml" else "networkx")
    source = nx.MultiDiGraph([(1, 0, {"cost": 2.5}), (1, 2, {"cost": 1.0}), (1, 2, {"cost": 4.0})])
    source = nx.compose(nx.empty_graph(4, nx.MultiDiGraph), source)
    for vertex, data in source.nodes(data=True):
        data.update(age=20 + vertex, town="Ulm")
    getattr(nx, f"write_{kind}")(source, path := tmp_path / "saved")
    path.write_bytes(pack(path.read_bytes()))
    graph = quietly(path, keep_edges=True)
    assert (graph.reading.format, size(graph), edges_of(graph)) == (kind, (4, 2), [(1, 0), (1, 2), (1, 2)])
    assert values(graph.edge_data)["cost"] == [2.5, 1, 4]
    assert values(graph.vertex_data) == {"age": [20, 21, 22, 23]}
    assert "'town'" in graph.reading.left[-1]
    assert quietly(path, repeated_weights="max", weight_column="cost").csr.weights.tolist() == [
        2.5,
        2.5,
        4,
        4,
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("graph [\n node [ id 7 ]\n node [ id 9 ]\n edge [ source 9 target 7 ]\n]\n", (2, 1)),
        (
            'Creator "x"\ngraph\n[node [id 1 label "a"] node [id 2 label "a"] edge [source 1 target 2]]\n',
            (2, 1),
        ),
        ('*Vertices 3\n1 "x"\n2 "x"\n3 "Zoë"\n*Edges\n1 3\n3 2\n', (3, 2)),
        ("Five towns\n*Network roads\n*vertices 5\n*Arcs\n1 2 4\n*Edges\n2 3 1\n", (5, 2)),
        ("*Vertices 4\r\n*Arcslist\r\n1 2 3 4\r\n*Partition p\r\n*Vertices 4\r\n1\r\n1\r\n2\r\n2", (4, 3)),
        ("dl n=4\nformat = edgelist1\ndata:\n1 2\n2 3\n", (4, 2)),
    ],
)
def test_gml_pajek_and_dl(write, text, expected):
    pytest.importorskip("igraph")
    assert size(quietly(write(text))) == expected


def test_lgl_is_no_edge_list_with_comments(write):
    pytest.importorskip("igraph")
    graph = quietly(write("# 1\n2 7\n3 7\n# 2\n3 9\n", "g.lgl"), keep_edges=True)
    assert sorted(map(sorted, edges_of(graph))) == [[1, 2], [1, 3], [2, 3]]


@pytest.mark.parametrize("root", ["graphml", "gexf"])
def test_xml_cannot_name_another_file(write, root):
    other = write("1 2\n", "other.txt")
    text = f'<?xml version="1.0"?>\n<!DOCTYPE x [<!ENTITY e SYSTEM "file://{other}">]>\n<{root}>&e;</{root}>'
    assert "declares XML entities" in refusal(write(text))


def test_graphs_that_the_library_would_pass_over_are_refused(write):
    graphs = "".join(f'<graph edgedefault="undirected"><node id="{name}"/></graph>' for name in "ab")
    text = f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{graphs}</graphml>'
    assert "has 2 nodes and 0 edges, of which NetworkX reads 1" in refusal(write(text))


@pytest.mark.parametrize(
    "text", ["<graphml><graph>", "graph [ node [", "*Vertices 2\n*Edges\n1 9\n", "MATLAB 5.0 MAT"]
)
def test_a_broken_file_is_refused(write, text):
    pytest.importorskip("igraph")
    assert "edges.txt cannot be read as" in refusal(write(text))


def test_a_missing_library_names_its_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "igraph", None)
    assert "pip install '.[formats]'" in refusal(write("*Vertices 1\n"))


def test_a_mat_file_with_features_and_labels(tmp_path):
    features = np.arange(12.0).reshape(6, 2)
    variables = {
        "Network": RING,
        "Attributes": scipy.sparse.csc_matrix(features),
        "Label": [0, 1] * 3,
        "by": "me",
    }
    scipy.io.savemat(path := tmp_path / "g.mat", variables, do_compression=True)
    graph = quietly(path)
    assert size(graph) == (6, 6)
    assert (values(graph.vertex_data)["feat"], values(graph.vertex_data)["label"]) == (
        features.tolist(),
        [0, 1] * 3,
    )
    assert graph.reading.left == ("g.mat: the variable 'by'",)


def test_the_matrix_of_a_mat_file_is_found_or_named(tmp_path):
    scipy.io.savemat(path := tmp_path / "g.mat", {"Problem": {"A": RING, "name": "ring"}})
    assert size(quietly(path)) == (6, 6)
    scipy.io.savemat(path, {"PAP": RING, "PLP": RING @ RING @ RING})
    assert "--matrix PAP: its entries, 6 by 6\n  --matrix PLP:" in refusal(path)
    assert size(quietly(path, matrix="PLP")) == (6, 3)


@pytest.mark.parametrize("kind", [np.int64, np.float64])
@pytest.mark.parametrize("with_features", [True, False])
def test_a_mat_file_with_an_edge_index(tmp_path, kind, with_features):
    features = np.arange(10.0).reshape(5, 2)
    variables = {"edge_index": np.array([[0, 1, 3], [1, 2, 0]], kind), "label": [0, 1, 1, 0, 0]}
    variables["edge_weight"] = [0.5, 2, 3]
    scipy.io.savemat(
        path := tmp_path / "g.mat", variables | ({"node_feat": features} if with_features else {})
    )
    graph = quietly(path, keep_edges=True)
    assert (size(graph), edges_of(graph)) == ((5, 3), [(0, 1), (1, 2), (3, 0)])
    expected = {"label": [0, 1, 1, 0, 0]} | ({"feat": features.tolist()} if with_features else {})
    assert {key: rows for key, rows in values(graph.vertex_data).items() if "mask" not in key} == expected
    assert values(graph.edge_data) == {"edge_weight": [0.5, 2, 3]}
    assert sorted(quietly(path, weight_column="edge_weight").csr.weights) == [0.5, 0.5, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"edge_index": [[1, 2, 3], [2, 3, 1]], "x": np.eye(3, 2)}, "only 3 vertices, counted from 0"),
        ({"edge_index": [[0, 1, 1.5], [1, 2, 0]]}, "1.5 is not a whole number"),
        ({"edge_index": [[0, 1], [1, 2], [2, 0]]}, "Give it two rows"),
        ({"links": [[1, 2], [2, 3], [3, 1]]}, "save it as `edge_index`"),
    ],
    ids=["counted from 1", "a fraction", "in two columns", "under another name"],
)
def test_edges_in_a_mat_file_that_are_no_edge_index(tmp_path, variables, cause):
    scipy.io.savemat(path := tmp_path / "g.mat", variables)
    assert cause in refusal(path)


def write_hdf(path, fill):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(MAT_73)
    return path


def test_a_mat_file_of_version_7_3(tmp_path):
    def fill(file):
        file.create_group("A").attrs["MATLAB_sparse"] = 6
        file["A"].update({"data": RING.data, "ir": RING.indices, "jc": RING.indptr})

    graph = quietly(write_hdf(tmp_path / "g.mat", fill), keep_edges=True)
    assert sorted(edges_of(graph)) == [(v, (v + 1) % 6) for v in range(6)]


@pytest.mark.parametrize("way", ["link", "storage"])
def test_a_mat_file_cannot_name_another_file(tmp_path, way):
    h5py = pytest.importorskip("h5py")
    (other := tmp_path / "other").write_bytes(bytes(range(9)))

    def fill(file):
        if way == "link":
            file["A"] = h5py.ExternalLink(str(other), "/A")
        else:
            file.create_dataset("A", (3, 3), "u1", external=[(str(other), 0, 9)])

    assert "from a link or from another file" in refusal(write_hdf(tmp_path / "g.mat", fill))


def test_what_pyg_saves(tmp_path):
    torch = pytest.importorskip("torch", "2.6")
    pyg = pytest.importorskip("torch_geometric.data")
    edges, features = torch.tensor([[0, 1], [1, 2]]), torch.arange(8.0).reshape(4, 2).bfloat16()
    data = pyg.Data(features, edges, torch.tensor([[5.0], [6.0]]), torch.tensor([0, 1, 0, 1]))
    torch.save(data, path := tmp_path / "data.pt")
    graph = quietly(path, keep_edges=True)
    assert (size(graph), values(graph.edge_data)) == ((4, 2), {"edge_attr": [[5], [6]]})
    assert values(graph.vertex_data)["label"] == [0, 1, 0, 1]
    assert values(graph.vertex_data)["feat"] == features.tolist()

    for graphs in ([pyg.Data(features, edges)] * 2, [pyg.Data(edge_index=edges, num_nodes=4)] * 2):
        pyg.InMemoryDataset.save(graphs, str(path))
        graph = quietly(path, keep_edges=True)
        assert (graph.num_vertices, edges_of(graph)) == (8, [(0, 1), (1, 2), (4, 5), (5, 6)])


@pytest.mark.parametrize("zipped", [True, False])
def test_a_pt_file_cannot_run_code(tmp_path, zipped):
    torch = pytest.importorskip("torch", "2.6")

    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    torch.save(
        {"edge_index": MakesFolder()}, path := tmp_path / "data.pt", _use_new_zipfile_serialization=zipped
    )
    assert "mkdir, which is not safe" in refusal(path)
    assert not (tmp_path / "made").exists()


def test_attributes_keep_their_values_and_places_are_no_features(tmp_path):
    source = nx.Graph([(0, 1, {"cost": 0.1})])
    source.add_nodes_from([(0, {"x": 0.5, "y": 1, "key": 2**60 + 1}), (1, {"x": 1.5, "y": 2})])
    nx.write_graphml(source, path := tmp_path / "g.graphml")
    graph = quietly(path, keep_edges=True)
    assert values(graph.vertex_data) == {"x": [0.5, 1.5], "y": [1, 2]}
    assert values(graph.edge_data) == {"cost": [0.1]}
    assert "'key'" in graph.reading.left[0]


def test_offsets_that_scipy_would_trust_are_refused(tmp_path):
    def fill(file):
        file.create_group("A").attrs["MATLAB_sparse"] = 2
        file["A"]["jc"] = [0, 10**9, 0]

    assert "cannot be read as a MAT file" in refusal(write_hdf(tmp_path / "g.mat", fill))
