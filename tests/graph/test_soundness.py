import numpy as np
import pytest

import sigma_gnn
from sigma_gnn import Graph, InputError
from sigma_gnn.graph.rows import ArrayRows, ComputedRows
from sigma_gnn.graph.soundness import checked, leaking

N = 60
LABELS = np.arange(N) % 3
NOISE = np.random.default_rng(0).normal(size=(N, 2))
RING = np.array([np.arange(N), np.roll(np.arange(N), 1)])
FAULTS = [
    ({"label": np.where(LABELS, -1, 4)}, "single class"),
    ({"train_mask": LABELS < 2, "test_mask": LABELS > 0}, "vertex 1 is in more than one"),
    ({"label": LABELS, "feat": np.column_stack([NOISE, LABELS])}, "in column 2 "),
    ({"label": LABELS, "feat": np.column_stack([7.5 - LABELS, NOISE])}, "in column 0 "),
    ({"label": LABELS, "feat": np.column_stack([NOISE, np.eye(3)[LABELS]])}, "in column 2, 3, 4 "),
    ({"label": NOISE[:, 1], "feat": NOISE}, "in column 1 "),
]


@pytest.mark.parametrize(("data", "cause"), FAULTS)
def test_arrays_and_files_are_refused_alike(data, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        sigma_gnn.partition_vertices(Graph.from_edges(*RING, vertex_data=data), 2)
    np.savez(tmp_path / "g.npz", edge_index=RING, **data)
    with pytest.raises(InputError, match=cause):
        sigma_gnn.load_graph(tmp_path / "g.npz")


@pytest.mark.parametrize(("data", "cause"), FAULTS[:3])
def test_the_drop_in_refuses_them_too(data, cause, tmp_path):
    dgl, torch = pytest.importorskip("dgl"), pytest.importorskip("torch")
    graph = dgl.graph(tuple(torch.from_numpy(RING)))
    graph.ndata.update({name: torch.from_numpy(values) for name, values in data.items()})
    with pytest.raises(InputError, match=cause):
        sigma_gnn.partition_graph(graph, "g", 2, tmp_path / "out")


def test_self_loops_alone_are_no_edges():
    with pytest.raises(InputError, match="no edges"):
        sigma_gnn.partition_edges(Graph.from_edges([0, 1], [0, 1]), 2)


def test_masks_of_one_column_become_flat():
    graph = checked(Graph.from_edges(*RING, vertex_data={"val_mask": LABELS[:, None] == 1}))
    assert np.asarray(graph.vertex_data["val_mask"]).tolist() == (LABELS == 1).tolist()


@pytest.mark.parametrize(
    ("features", "labels"),
    [
        ([0, 1, 0, 1], [0, 1, 0, 1]),
        (np.arange(N), np.arange(N)[::-1]),
        (np.eye(N), np.arange(N) == 5),
        (LABELS == 1, LABELS),
        (np.append(LABELS[:-1], 0), LABELS),
    ],
    ids=["by luck", "all distinct", "one member", "one class of three", "but for one"],
)
def test_what_is_no_leak(features, labels):
    assert not leaking(ArrayRows(np.array(features)), ArrayRows(np.array(labels)))


def test_only_the_first_rows_of_large_features_are_read():
    starts, generator = [], np.random.default_rng(0)

    def rows(start, stop):
        starts.append(start)
        return np.column_stack([np.ones(stop - start), generator.random((stop - start, 63))])

    assert not leaking(ComputedRows(10**6, rows), ArrayRows(np.arange(10**6) % 5))
    assert set(starts) == {0}
