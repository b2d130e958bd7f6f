import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from helpers.reading import edges_of

from sigma_gnn import Graph, InputError, partition_edges, partition_vertices
from sigma_gnn.readers.objects import graph_from_object

EDGES = [(0, 1), (0, 2), (1, 0), (2, 2), (2, 3), (3, 4), (4, 5), (5, 3)]
SRC, DST = np.array(EDGES).T


def torch():
    return pytest.importorskip("torch")


def dgl():
    torch()
    from sigma_gnn.dgl_support.importing import import_dgl

    return import_dgl()


def pyg():
    return pytest.importorskip("torch_geometric.data")


def matrix(src, dst):
    return scipy.sparse.coo_array((np.ones(len(src)), (src, dst)))


MAKERS = {
    "two arrays": lambda src, dst: (src, dst),
    "two lists": lambda src, dst: [src.tolist(), dst.tolist()],
    "list of pairs": lambda src, dst: list(zip(src, dst, strict=True)),
    "two rows": lambda src, dst: np.stack([src, dst]),
    "two columns": lambda src, dst: np.column_stack([src, dst]),
    "data frame": lambda src, dst: pytest.importorskip("pandas").DataFrame({"u": src, "v": dst}),
    "coo": matrix,
    "csr": lambda src, dst: scipy.sparse.csr_matrix(matrix(src, dst)),
    "networkx": lambda src, dst: nx.MultiDiGraph(zip(src, dst, strict=True)),
    "tensor": lambda src, dst: torch().tensor(np.stack([src, dst])),
    "sparse tensor": lambda src, dst: torch().tensor(matrix(src, dst).toarray()).to_sparse(),
    "dgl": lambda src, dst: dgl().graph((torch().tensor(src), torch().tensor(dst))),
    "pyg": lambda src, dst: pyg().Data(edge_index=torch().tensor(np.stack([src, dst])), num_nodes=6),
}


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize("kind", MAKERS)
def test_an_object_partitions_like_its_edges(kind, dtype):
    source, plain = MAKERS[kind](SRC.astype(dtype), DST.astype(dtype)), Graph.from_edges(SRC, DST)
    assert edges_of(graph_from_object(source)) == EDGES
    for partition, count in ((partition_vertices, 6), (partition_edges, len(EDGES))):
        blocks = partition(source, 2, "random").blocks
        assert len(blocks) == count
        assert np.array_equal(blocks, partition(plain, 2, "random").blocks)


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
        source = dgl().graph(tuple(edges), num_nodes=3)
        source.ndata["train_mask"] = mask
    else:
        source = pyg().Data(
            x=torch().ones(3, 1), edge_index=edges, train_mask=torch().stack([mask, ~mask], 1)
        )
    graph = graph_from_object(source)
    assert (graph.num_vertices, np.asarray(graph.vertex_data["train_mask"]).tolist()) == (3, mask.tolist())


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
        (lambda: dgl().heterograph({("a", "r", "b"): ([0], [0])}), "partition_graph"),
        (lambda: pyg().HeteroData(), "to_homogeneous"),
        (lambda: pyg().Data(), "no edge_index"),
    ],
)
def test_anything_else_is_refused(make, message):
    source = make()
    with pytest.raises(InputError, match=message):
        partition_vertices(source, 2, "random")
