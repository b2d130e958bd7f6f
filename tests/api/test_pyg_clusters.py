"""`sigma_gnn.pyg.ClusterData`, with PyG's own loader."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sigma_gnn import InputError, load_dataset

torch = pytest.importorskip("torch")
geometric = pytest.importorskip("torch_geometric")
pyg = pytest.importorskip("sigma_gnn.pyg")


@pytest.fixture(scope="module")
def data():
    """Directed edges, each of which knows its ends."""
    graph = load_dataset("demo:0.2")
    edges = torch.from_numpy(np.stack(graph.edges())).long()
    return geometric.data.Data(
        x=torch.arange(graph.num_vertices)[:, None],
        edge_index=edges,
        edge_attr=edges.T.clone(),
        train_mask=torch.from_numpy(np.asarray(graph.vertex_data["label"]) == 0),
    )


def kept_share(clusters, data):
    return sum(cluster.num_edges for cluster in clusters) / data.num_edges


@pytest.mark.parametrize("sparse_format", ["csr", "csc"])
def test_a_batch_is_the_subgraph_of_its_clusters(data, sparse_format):
    clusters = pyg.ClusterData(data, 8, sparse_format=sparse_format)
    seen = []
    for batch in geometric.loader.ClusterLoader(pickle.loads(pickle.dumps(clusters)), batch_size=3):
        vertices = batch.x[:, 0]
        assert torch.equal(vertices[batch.edge_index].T, batch.edge_attr)
        assert batch.num_edges == torch.isin(data.edge_index, vertices).all(dim=0).sum()
        seen += vertices.tolist()
    assert sorted(seen) == list(range(data.num_nodes))
    assert max(cluster.num_nodes for cluster in clusters) <= 1.03 * data.num_nodes / 8
    assert kept_share(clusters, data) > 0.5  # At random it would be an eighth.


def test_training_vertices_are_balanced_on_request(data):
    def fullest(**options):
        return max(int(cluster.train_mask.sum()) for cluster in pyg.ClusterData(data, 4, **options))

    assert fullest(balance_training=True) <= 1.03 * data.train_mask.sum() / 4 + 1 < fullest()


def test_more_clusters_than_a_partition_has_parts(data, monkeypatch):
    monkeypatch.setattr("sigma_gnn.api.pyg_clusters.MAX_PARTS", 12)
    clusters = pyg.ClusterData(data, 24, vertex_weights={"ones": np.ones(data.num_nodes)})
    sizes = [cluster.num_nodes for cluster in clusters]
    assert (len(sizes), sum(sizes)) == (24, data.num_nodes) and 0 < min(sizes) <= max(sizes) <= 51
    assert kept_share(clusters, data) > 0.25


def test_saved_clusters_are_reused_only_for_the_same_request(data, tmp_path, capsys):
    def computed(graph, **options):
        pyg.ClusterData(graph, 4, save_dir=str(tmp_path), **options)
        return "Computing 4 clusters with sigma-plus" in capsys.readouterr().err

    flipped = data.clone()
    flipped.edge_index = data.edge_index.flip(1)
    assert [computed(data), computed(data), computed(data, seed=1), computed(flipped)] == [1, 0, 1, 1]
    assert not list(tmp_path.rglob("metis.pt"))


def test_bad_requests(data):
    with pytest.raises(InputError, match="to_homogeneous"):
        pyg.ClusterData(geometric.data.HeteroData(), 2)
    with pytest.raises(InputError, match="more parts"):
        pyg.ClusterData(data, 2000)
    with pytest.raises(InputError, match="efort"):
        pyg.ClusterData(data, 2, efort="best")


def test_cluster_gcn_trains_on_cora(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # On a busy machine, torch's threads wait for each other.
    shutil.copytree(real_data / "planetoid-cora", tmp_path / "Cora" / "raw")
    script = Path(__file__).parents[2] / "examples" / "cluster_gcn.py"
    done = subprocess.run([sys.executable, script, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0 and "Warning: The capacity" not in done.stderr, done.stderr
    assert float(done.stdout.split()[-1]) > 0.75
