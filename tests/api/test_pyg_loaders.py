"""Our loaders in one process, beside PyG's own where pyg-lib is there."""

import copy
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

pyg = pytest.importorskip("torch_geometric")

from torch_geometric.data import Data, HeteroData  # noqa: E402

from sigma_gnn import InputError  # noqa: E402
from sigma_gnn.pyg import LinkNeighborLoader, NeighborLoader  # noqa: E402

needs_pyg_lib = pytest.mark.skipif(not pyg.typing.WITH_PYG_LIB, reason="PyG's own loaders need pyg-lib")
BUYS, KNOWS, SOLD = ("user", "buys", "item"), ("user", "knows", "user"), ("item", "sold", "user")


def plain(seed=0, size=40):
    torch.manual_seed(seed)
    return Data(
        torch.randn(size, 3),
        torch.randint(size, (2, 70)),
        torch.randn(70, 2),
        torch.arange(size) % 3,
        note="kept",
    )


def typed(seed=0):
    torch.manual_seed(seed)
    data = HeteroData(user={"x": torch.randn(25, 3)}, item={"num_nodes": 15}, lonely={"num_nodes": 2})
    for kind in (BUYS, KNOWS, SOLD):
        data[kind].edge_index = torch.stack([torch.randint(data[end].num_nodes, (30,)) for end in kind[::2]])
        data[kind].edge_attr = torch.randn(30)
    return data


def listed(values):
    return values.tolist() if torch.is_tensor(values) else values


def canonical(batch):
    """All that a batch holds, with each hop's vertices and edges in the order of their IDs."""
    stores, orders = {store._key: dict(store) for store in batch.stores if len(store)}, {}
    for counted, name in (("num_sampled_nodes", "n_id"), ("num_sampled_edges", "e_id")):
        for key, store in ((key, own) for key, own in stores.items() if name in own):
            hops = np.repeat(np.arange(len(store[counted])), store[counted])
            orders[key, name] = torch.from_numpy(np.lexsort((store[name].numpy(), hops)))
    for key, store in stores.items():
        for name in store.keys() & {"edge_index", "edge_label_index"}:
            ends = (stores[key and key[2 * side]]["n_id"][own] for side, own in enumerate(store[name]))
            store[name] = torch.stack(list(ends), dim=1)
    for (key, name), order in orders.items():
        for each in stores[key].keys() & (
            {"n_id", "x", "y"} if name == "n_id" else {"e_id", "edge_attr", "edge_index"}
        ):
            stores[key][each] = stores[key][each][order]
    return {key: {name: listed(each) for name, each in store.items()} for key, store in stores.items()}


def assert_same_batches(ours, name, data, *arguments, **options):
    theirs = getattr(pyg.loader, name)(data, *arguments, **options)
    assert [*map(canonical, ours(data, *arguments, **options))] == [*map(canonical, theirs)]


@needs_pyg_lib
@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(0, 3), st.integers(1, 9))
def test_with_all_neighbours_the_batches_are_pygs(seed, hops, batch_size):
    data, fanouts, size = plain(seed), [-1] * hops, {"batch_size": batch_size}
    assert_same_batches(NeighborLoader, "NeighborLoader", data, fanouts, data.y == 1, **size)
    assert_same_batches(NeighborLoader, "NeighborLoader", data, fanouts, torch.tensor([9, 3, 30]), **size)
    links = data.edge_index[:, :11].flip(0), torch.arange(11.0)
    assert_same_batches(LinkNeighborLoader, "LinkNeighborLoader", data, fanouts, *links, **size)


@needs_pyg_lib
@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 9))
def test_with_types_too(seed, batch_size):
    data, fanouts = typed(seed), {BUYS: [-1, -1], KNOWS: [0, -1], SOLD: [-1, -1]}
    assert_same_batches(NeighborLoader, "NeighborLoader", data, fanouts, "user", batch_size=batch_size)
    for kind in (BUYS, KNOWS):
        assert_same_batches(
            LinkNeighborLoader, "LinkNeighborLoader", data, [-1, -1], kind, batch_size=batch_size
        )


@given(st.integers(0, 999), st.lists(st.sampled_from([-1, 0, 1, 2]), max_size=3))
def test_each_vertex_gets_its_fanout_in_the_hop_after_it_was_found(seed, fanouts):
    data = plain(seed)
    batch = next(iter(NeighborLoader(data, fanouts, batch_size=4, shuffle=True)))
    assert torch.equal(batch.n_id[batch.edge_index], data.edge_index[:, batch.e_id])
    assert torch.equal(batch.x, data.x[batch.n_id]) and torch.equal(
        batch.edge_attr, data.edge_attr[batch.e_id]
    )
    assert all(len(ids.unique()) == len(ids) for ids in (batch.n_id, batch.e_id))
    degrees, found = Counter(data.edge_index[1].tolist()), batch.n_id.split(batch.num_sampled_nodes)
    for fanout, vertices, edges in zip(
        fanouts, found, batch.e_id.split(batch.num_sampled_edges or [0]), strict=False
    ):
        expected = Counter({vertex: min(degrees[vertex], fanout % 999) for vertex in vertices.tolist()})
        assert Counter(data.edge_index[1, edges].tolist()) == +expected


def test_negatives_and_both_directions():
    batch = next(
        iter(
            LinkNeighborLoader(typed(), [2], BUYS, neg_sampling={"mode": "binary", "amount": 2}, batch_size=5)
        )
    )
    assert batch[BUYS].edge_label.tolist() == [1] * 5 + [0] * 10
    assert torch.equal(
        batch["item"].n_id[batch[BUYS].edge_label_index[1, :5]], typed()[BUYS].edge_index[1, :5]
    )
    both = next(
        iter(
            NeighborLoader(
                Data(edge_index=plain().edge_index, num_nodes=40),
                [3],
                batch_size=9,
                subgraph_type="bidirectional",
            )
        )
    )
    assert pyg.utils.is_undirected(both.edge_index)


@pytest.mark.parametrize(
    "option",
    [
        {"replace": True},
        {"disjoint": True},
        {"subgraph_type": "induced"},
        {"time_attr": "t"},
        {"weight_attr": "w"},
        {"input_time": torch.ones(40)},
    ],
    ids=lambda option: next(iter(option)),
)
def test_an_option_that_we_lack_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        NeighborLoader(plain(), [2], **option)


def test_indices_past_the_graph_are_refused():
    with pytest.raises(InputError, match="seed is not among"):
        next(iter(NeighborLoader(plain(), [2], torch.tensor([40]))))
    with pytest.raises(InputError, match="edge_index names a vertex"):
        NeighborLoader(Data(edge_index=torch.tensor([[0], [7]]), num_nodes=3), [2])


def test_the_usual_recipe_trains_with_worker_processes_trimming_and_layerwise_inference(toy):
    torch.manual_seed(0)
    x, y, training, test = (
        torch.tensor(toy.data[name]) for name in ("feat", "label", "train_mask", "test_mask")
    )
    data, workers = (
        Data(x, torch.tensor(np.array([toy.src, toy.dst])), y=y),
        {"num_workers": 2, "persistent_workers": True},
    )
    loader = NeighborLoader(
        data, input_nodes=training, num_neighbors=[5, 5], shuffle=True, batch_size=32, **workers
    )
    whole = NeighborLoader(copy.copy(data), input_nodes=None, num_neighbors=[-1], batch_size=64)
    model = pyg.nn.GraphSAGE(20, 16, 2, 4)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.02)
    for batch in (batch for _ in range(6) for batch in loader):
        optimizer.zero_grad()
        counts = {
            "num_sampled_nodes_per_hop": batch.num_sampled_nodes,
            "num_sampled_edges_per_hop": batch.num_sampled_edges,
        }
        logits = model(batch.x, batch.edge_index, **counts)[: batch.batch_size]
        torch.nn.functional.cross_entropy(logits, batch.y[: batch.batch_size]).backward()
        optimizer.step()
    with torch.no_grad():
        for number, layer in enumerate(model.convs):
            x = torch.cat([layer(x[batch.n_id], batch.edge_index)[: batch.batch_size] for batch in whole])
            x = x if number else x.relu()
        torch.testing.assert_close(x, model(data.x, data.edge_index), atol=1e-4, rtol=1e-4)
    assert (x.argmax(dim=1) == y)[test].float().mean() > 0.9


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.int8])
def test_features_are_current_and_whole_before_the_transform(dtype):
    path = Data(x=torch.zeros(4, 2), edge_index=torch.tensor([[1, 2, 3], [0, 1, 2]]))
    loader = NeighborLoader(path, [5, 5], transform=lambda batch: batch.x.clone())
    path.x = torch.arange(24).reshape(4, 3, 2).to(dtype)
    assert torch.equal(next(iter(loader)), path.x[:3])
