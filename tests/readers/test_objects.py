import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
import scipy.sparse
from helpers.reading import edges_of
from helpers.typed_inputs import check_like_dgl, data_of, edges_by_type, sample_dgl_graph

from sigma_gnn import Graph, InputError, load_graph, partition_edges, partition_vertices
from sigma_gnn.dgl_support import importing
from sigma_gnn.readers.objects import graph_from_object

EDGES = [(0, 1), (0, 2), (1, 0), (2, 2), (2, 3), (3, 4), (4, 5), (5, 3)]
SRC, DST = np.array(EDGES).T


def torch():
    return pytest.importorskip("torch")


def import_dgl():
    torch()
    return importing.import_dgl()


def pyg():
    return pytest.importorskip("torch_geometric.data")


def matrix(src, dst):
    return scipy.sparse.coo_array((np.ones(len(src)), (src, dst)))


def pandas():
    return pytest.importorskip("pandas")


def polars():
    return pytest.importorskip("polars")


FRAMES = {
    "pandas": lambda columns: pandas().DataFrame(columns).set_axis(np.arange(len(columns["to"]))[::-1] * 2),
    "arrow-backed pandas": lambda columns: pa.table(columns).to_pandas(types_mapper=pandas().ArrowDtype),
    "arrow": pa.table,
    "record batch": pa.RecordBatch.from_pydict,
    "polars": lambda columns: polars().DataFrame(columns),
    "lazy polars": lambda columns: polars().LazyFrame(columns),
}
MAKERS = {
    "two arrays": lambda src, dst: (src, dst),
    "two lists": lambda src, dst: [src.tolist(), dst.tolist()],
    "list of pairs": lambda src, dst: list(zip(src, dst, strict=True)),
    "two rows": lambda src, dst: np.stack([src, dst]),
    "two columns": lambda src, dst: np.column_stack([src, dst]),
    "data frame": lambda src, dst: pandas().DataFrame({"u": src, "v": dst}),
    "frame of two rows": lambda src, dst: pandas().DataFrame([src, dst]),
    **{name: lambda src, dst, make=make: make({"from": src, "to": dst}) for name, make in FRAMES.items()},
    "arrow columns": lambda src, dst: (pa.chunked_array([src[:3], src[3:]]), pa.array(dst)),
    "coo": matrix,
    "csr": lambda src, dst: scipy.sparse.csr_matrix(matrix(src, dst)),
    "networkx": lambda src, dst: nx.MultiDiGraph(zip(src, dst, strict=True)),
    "tensor": lambda src, dst: torch().tensor(np.stack([src, dst])),
    "sparse tensor": lambda src, dst: torch().tensor(matrix(src, dst).toarray()).to_sparse(),
    "dgl": lambda src, dst: import_dgl().graph((torch().tensor(src), torch().tensor(dst))),
    "pyg": lambda src, dst: pyg().Data(edge_index=torch().tensor(np.stack([src, dst])), num_nodes=6),
}


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize("kind", MAKERS)
def test_an_object_partitions_like_its_edges(kind, dtype):
    source, plain = MAKERS[kind](SRC.astype(dtype), DST.astype(dtype)), Graph.from_edges(SRC, DST)
    assert edges_of(graph_from_object(source)) == EDGES
    for partition, count in ((partition_vertices, 6), (partition_edges, len(EDGES))):
        blocks = partition(source, 2, "random").parts
        assert len(blocks) == count
        assert np.array_equal(blocks, partition(plain, 2, "random").parts)


WEIGHTED = {
    "scipy": lambda weights: scipy.sparse.coo_matrix((weights, ([0, 1], [1, 2])), (3, 3)),
    "torch": lambda weights: torch().tensor(WEIGHTED["scipy"](weights).toarray()).to_sparse(),
    "networkx": lambda weights: nx.Graph([(u, u + 1, {"weight": w}) for u, w in enumerate(weights)]),
    "igraph": lambda weights: pytest.importorskip("igraph").Graph(
        [(0, 1), (1, 2)], edge_attrs={"weight": weights.tolist()}
    ),
    "pyg": lambda weights: pyg().Data(
        edge_index=torch().tensor([[0, 1], [1, 2]]), edge_weight=torch().tensor(weights), num_nodes=3
    ),
    "dgl": lambda weights: import_dgl().from_scipy(WEIGHTED["scipy"](weights), eweight_name="weight"),
}


@pytest.mark.parametrize("library", WEIGHTED)
def test_weights_are_kept_or_named_and_count_when_asked_for(library):
    source, name = WEIGHTED[library](np.array([0.1, 4])), "edge_weight" if library == "pyg" else "weight"
    graph = graph_from_object(source)
    assert (np.asarray(graph.edge_data[name]).tolist(), len(graph.csr.weights)) == ([0.1, 4], 0)
    assert "weight_column" in graph.reading.read[0]
    assert any(repr(name) in text for text in load_graph(source).reading.left)
    assert load_graph(source, weight_column=name).csr.weights.tolist() == pytest.approx([0.1, 0.1, 4, 4])


def test_networkx_names_and_lone_vertices_are_kept():
    source = nx.Graph([("b", (1, 2))])
    source.add_node("alone")
    graph = graph_from_object(source)
    assert (graph.original_ids.tolist(), graph.degrees.tolist()) == (["b", (1, 2), "alone"], [1, 1, 0])


def test_networkx_numbers_are_kept_whatever_their_order():
    graph = graph_from_object(nx.Graph([(2, 0), (2, 1)]))
    assert (graph.original_ids, graph.degrees.tolist()) == (None, [1, 1, 2])


@pytest.mark.parametrize("library", ["dgl", "pyg"])
def test_the_vertex_count_and_the_training_mask_come_along(library):
    edges, mask = torch().tensor([[0], [1]]), torch().tensor([True, False, True])
    if library == "dgl":
        source = import_dgl().graph(tuple(edges), num_nodes=3)
        source.ndata["train_mask"] = mask
    else:
        source = pyg().Data(
            x=torch().ones(3, 1), edge_index=edges, train_mask=torch().stack([mask, ~mask], 1)
        )
    graph = graph_from_object(source)
    assert (graph.num_vertices, np.asarray(graph.vertex_data["train_mask"]).tolist()) == (3, mask.tolist())


@pytest.mark.parametrize("library", FRAMES)
def test_a_frame_is_read_like_a_file_of_the_same_table(library):
    frame = FRAMES[library]({"day": [5, 6, 7], "to": ["bob", "cy", "ann"], "from": ["ann", "bob", "cy"]})
    graph = graph_from_object(frame)
    assert edges_of(graph) == [("ann", "bob"), ("bob", "cy"), ("cy", "ann")]
    assert np.asarray(graph.edge_data["day"]).ravel().tolist() == [5, 6, 7]
    assert edges_by_type(load_graph(frame, relation_column="day"))["entity:6:entity"] == [("bob", "cy")]


def test_categories_and_pairs_of_text_columns():
    frame = pandas().DataFrame({"src": ["b", "a"], "dst": ["c", "b"]}, dtype="category")
    for source in (frame, (frame.src, frame.dst), polars().from_pandas(frame)):
        assert edges_of(graph_from_object(source)) == [("b", "c"), ("a", "b")]


def test_a_frames_numbers_are_its_vertices_unless_they_are_far_apart():
    assert graph_from_object(pa.table({"src": [2, 5], "dst": [5, 3]})).degrees.tolist() == [0, 0, 1, 1, 0, 2]
    far_apart = pa.table({"src": [2, 10**12], "dst": [10**12, 3]})
    with pytest.raises(InputError, match=r"load_graph\(frame, keep_edges=True\)"):
        graph_from_object(far_apart)
    assert load_graph(far_apart, keep_edges=True).original_ids.tolist() == [2, 3, 10**12]


def test_a_dgl_graph_with_types(dgl):
    source = sample_dgl_graph(dgl)
    check_like_dgl(graph_from_object(source), source)
    check_like_dgl(graph_from_object(source.formats("csc")), source)
    assert len(partition_vertices(source, 2, "random").parts) == source.num_nodes()


def test_hetero_data_with_its_vertex_and_edge_data():
    source, tensor = pyg().HeteroData(), torch().tensor
    source["user"].update(
        {"x": tensor([[0.5], [1.5], [2.5]]), "y": tensor([[1], [0], [1]]), "names": list("abc")}
    )
    source["user", "buys", "item"].update(
        {"edge_index": tensor([[0, 2], [3, 1]]), "edge_attr": tensor([7, 8])}
    )
    graph = graph_from_object(source)
    assert {name: kind.count for name, kind in graph.vertex_types.items()} == {"user": 3, "item": 4}
    assert edges_by_type(graph) == {"user:buys:item": [(0, 3), (2, 1)]}
    assert data_of(graph.vertex_types["user"]) == {"feat": [[0.5], [1.5], [2.5]], "label": [1, 0, 1]}
    assert data_of(graph.edge_types["user:buys:item"]) == {"edge_attr": [7, 8]}
    assert "'names'" in graph.reading.left[0]


@pytest.mark.parametrize("library", ["dgl", "pyg"])
def test_edge_data_reaches_the_shards(library, dgl, tmp_path):
    edges, features = torch().tensor(np.stack([SRC, DST])), torch().ones(6, 2, requires_grad=True)
    values = (edges[0] * 10 + edges[1]).to(torch().bfloat16)
    source = pyg().Data(x=features, edge_index=edges, edge_attr=values, sparse=features.to_sparse())
    if library == "dgl":
        source = dgl.graph(tuple(edges))
        source.ndata["feat"], source.edata["edge_attr"] = features, values
    config = partition_vertices(source, 2, "random").write(tmp_path / "shards")
    stored = [dgl.distributed.load_partition_feats(str(config), part) for part in range(2)]
    assert sum(len(vertices["_N/feat"]) for vertices, _ in stored) == 6
    assert torch().equal(
        torch().cat([data["_N:_E:_N/edge_attr"] for _, data in stored]).sort()[0], values.sort()[0]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "edges.csv", "load_graph"),
        (lambda: None, "is not a graph"),
        (lambda: {0: [1]}, "is not a graph"),
        (lambda: np.ones((3, 3)), "adjacency matrix"),
        (lambda: [(0, 1), (1, 2), (2,)], "not all pairs"),
        (lambda: [(0, 1), (1, -2), (2, 3)], "negative"),
        (lambda: ([0, 1], [1]), "src has 2 values and dst has 1"),
        (lambda: scipy.sparse.eye(2, 3), "square"),
        (lambda: pyg().HeteroData(), "no edges"),
        (
            lambda: pandas().DataFrame({"src": [0, None], "dst": [1, 2]}, dtype="int64[pyarrow]"),
            "row 2.*missing",
        ),
        (lambda: pandas().DataFrame({"src": [0, "a"], "dst": [1, 2]}), "'src' mixes kinds"),
        (lambda: pyg().Data(), "no edge_index"),
    ],
)
def test_anything_else_is_refused(make, message):
    source = make()
    with pytest.raises(InputError, match=message):
        partition_vertices(source, 2, "random")
