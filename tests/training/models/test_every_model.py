"""Every model and task, in real ranks: beside PyG's layers in one process, and at k=1 beside k=3."""

import numpy as np
import pytest
import torch
from helpers import toys
from helpers.ranks import train_in_ranks
from torch.nn import functional

MODELS = {
    "sage": {"aggregator": "mean", "norm": "layer", "residual": True},
    "gcn": {"model": "gcn", "residual": True, "standardize": True, "class_weights": "balanced"},
    "gat": {"model": "gat", "heads": 2, "norm": "layer", "residual": True},
}
SIZE = {"layers": 3, "hidden": 8, "weight_decay": 0}
EXACT = SIZE | {"epochs": 1, "dropout": 0, "learning_rate": 0, "fanouts": [-1] * 3}
SAMPLED = SIZE | {"epochs": 3, "dropout": 0.2, "learning_rate": 0.01, "fanouts": [3, 2, 4], "negatives": 20}
JOINT_BATCH = 90
WHOLE = [f"{graph}/{model}" for graph in ("distdgl", "distgnn", "typed", "no features") for model in MODELS]
TASKS = [
    *WHOLE,
    *(f"{task} {system}/gat" for task in ("tags", "numbers", "rows") for system in ("distdgl", "distgnn")),
    *(f"links {graph}/{model}" for graph in ("distdgl", "typed") for model in MODELS),
    "links no features/sage",
    "links typed, with masks/sage",
]


@pytest.fixture(scope="module")
def directed(toy):
    """With loops, and repeats."""
    kept = np.random.default_rng(0).random(len(toy.src)) < 0.6
    src, dst = (np.concatenate([ends[kept], ends[:9], [3, 7]]) for ends in (toy.src, toy.dst))
    return toy._replace(src=src, dst=dst)


@pytest.fixture(scope="module")
def shards(toy, directed, tmp_path_factory):
    home = tmp_path_factory.mktemp("shards")

    def of(name, num_parts):
        graph, folder = name.split("/")[0].removeprefix("links "), home / f"{name.split('/')[0]}-{num_parts}"
        if folder.exists():
            return folder
        if graph.startswith("typed"):
            return toys.write_typed(toys.shop(split_links="masks" in graph)[0], folder, num_parts)
        variants = {"tags": toys.with_tags(toy), "numbers": toys.with_numbers(toy)}
        variants |= {"rows": toys.without(toy, "feat"), "no": toys.without(directed, "feat")}
        system = "distgnn" if "distgnn" in graph else "distdgl"
        return toys.write_shards(variants.get(graph.split()[0], directed), folder, system, num_parts)

    return of


def settings(name, base):
    own = base | MODELS[name.split("/")[1]] | {"bases": 2 * (name == "typed/gcn")}
    own |= {"task": "link", "class_weights": "none"} if name.startswith("links") else {}
    return own | ({"standardize": True} if name.startswith("numbers") else {})


def sampled_cases(shards, size):
    return {
        name: (shards(name, size), settings(name, SAMPLED) | {"batch_size": JOINT_BATCH // size})
        for name in TASKS
    }


@pytest.fixture(scope="module")
def alone(shards, tmp_path_factory):
    return train_in_ranks(tmp_path_factory.mktemp("alone"), 1, sampled_cases(shards, 1))


@pytest.fixture(scope="module")
def three(shards, tmp_path_factory):
    exact = {f"exact {name}": (shards(name, 3), settings(name, EXACT)) for name in WHOLE}
    return train_in_ranks(tmp_path_factory.mktemp("three"), 3, sampled_cases(shards, 3) | exact)


def assert_same(ours, theirs):
    assert ours["losses"] == pytest.approx(theirs["losses"], abs=1e-4)
    torch.testing.assert_close(ours["outputs"], theirs["outputs"], atol=5e-3, rtol=1e-3)
    for key in ("val_metrics", "test_metrics", "test_baseline"):
        assert ours["figures"][key] == pytest.approx(theirs["figures"][key], abs=0.01, rel=1e-3)


@pytest.mark.parametrize("name", TASKS)
def test_one_rank_and_three_give_the_same(alone, three, name):
    assert_same(three[name], alone[name])
    assert alone[name]["losses"][-1] < alone[name]["losses"][0]


@pytest.mark.slow
def test_a_device_that_refuses_the_hosts_tensors_gives_the_same(alone, shards, tmp_path):
    cases = {
        name: case
        for name, case in sampled_cases(shards, 2).items()
        if not name.endswith("/gcn") or name in WHOLE
    }
    for name, found in train_in_ranks(tmp_path, 2, cases, on_stand_in=True).items():
        assert_same(found, alone[name])


def plain_layer(pyg, model, weights, edges, values, is_last):
    """PyG's layer, called with these weights."""
    if model == "sage":
        names = {
            "lin_l.weight": "fc_neigh.weight",
            "lin_l.bias": "fc_self.bias",
            "lin_r.weight": "fc_self.weight",
        }
        layer, weights = (
            pyg.SAGEConv(*weights["fc_neigh.weight"].shape[::-1]),
            {new: weights[old] for new, old in names.items()},
        )
    elif model == "gcn":
        layer = pyg.GCNConv(*weights["lin.weight"].shape[::-1])
    else:
        layer = pyg.GATConv(values.shape[1], weights["att_src"].shape[2], heads=2, concat=not is_last)
    return torch.func.functional_call(layer, weights, (values, edges), strict=True)


def typed_layer(pyg, model, weights, edges, values, is_last):
    pairs, relations = edges[:2], edges[2]
    if model == "sage":
        return torch.func.functional_call(
            pyg.RGCNConv(*weights["root"].shape, 4), weights, (values, pairs, relations)
        )
    result, scales = (
        values @ weights["root"] + weights["bias"],
        (1 + pairs[1].bincount(minlength=len(values))) ** -0.5,
    )
    for relation in range(4):
        own = pairs[:, relations == relation]
        if model == "gcn":
            mixed = {"lin.weight": torch.tensordot(weights["comp"][relation], weights["weight"], 1).T}
            layer = pyg.GCNConv(*weights["root"].shape, bias=False, normalize=False)
            result = result + torch.func.functional_call(layer, mixed, (values, own, scales[own].prod(dim=0)))
        else:
            width, given = weights["att_src"].shape[2], {"lin.weight": weights["weight"][relation].T}
            layer = pyg.GATConv(values.shape[1], width, 2, not is_last, add_self_loops=False, bias=False)
            given |= {name: weights[name][relation, None] for name in ("att_src", "att_dst")}
            result = result + torch.func.functional_call(layer, given, (values, own))
    return result


@pytest.mark.parametrize("name", WHOLE)
def test_outputs_loss_and_gradients_equal_pygs(three, directed, name):
    pyg = pytest.importorskip("torch_geometric.nn")
    found, (graph, model) = three[f"exact {name}"], name.split("/")
    weights = {key: values.clone().requires_grad_() for key, values in found["weights"].items()}
    data, edges, first = directed.data, torch.tensor(np.array([directed.src, directed.dst])), 0
    if graph == "typed":
        shop, ends = toys.shop()
        data, first = {key: np.asarray(rows) for key, rows in shop.vertex_types["user"].data.items()}, 66
        starts = {kind: own.first for kind, own in shop.vertex_types.items()}
        columns = [
            [
                ends[key][0] + starts[key.split(":")[0]],
                ends[key][1] + starts[key.split(":")[2]],
                0 * ends[key][0] + number,
            ]
            for number, key in enumerate(sorted(ends))
        ]
        edges = torch.tensor(np.concatenate(columns, axis=1))
    values, training = torch.tensor(data["feat"]), torch.tensor(data["train_mask"])
    labels = torch.tensor(data["label"])[training]
    if model == "gcn":
        values = (values - values[training].mean(dim=0)) / values[training].std(dim=0, correction=0)
    if graph == "typed":
        values = functional.linear(values, weights["encoders.0.weight"], weights["encoders.0.bias"])
        values = torch.cat([found["learned"]["item"], found["learned"]["tag"], values])
    values = found["learned"]["_N"] if graph == "no features" else values

    for index in range(3):
        own = {
            key.split(".", 2)[2]: each for key, each in weights.items() if key.startswith(f"layers.{index}.")
        }
        outputs = (typed_layer if graph == "typed" else plain_layer)(
            pyg, model, own, edges, values, index == 2
        )
        if outputs.shape == values.shape:
            outputs = outputs + values
        elif model != "sage" and graph != "typed":
            outputs = outputs + values @ weights[f"skips.{index}.weight"].T
        if index < 2 and model != "gcn":
            outputs = functional.layer_norm(
                outputs, [8], weights[f"norms.{index}.weight"], weights[f"norms.{index}.bias"]
            )
        values = outputs.relu()
    balanced = 1 / labels.bincount() if model == "gcn" else None
    (loss := functional.cross_entropy(outputs[first:][training], labels, balanced)).backward()
    torch.testing.assert_close(found["outputs"], outputs.detach(), atol=1e-4, rtol=1e-4)
    assert found["losses"] == pytest.approx([loss.item()], abs=1e-5)
    gradients = {key: each.grad for key, each in weights.items()}
    torch.testing.assert_close(found["gradients"], gradients, atol=1e-5, rtol=1e-3)


@pytest.mark.parametrize("name", ["links distdgl/sage", "links typed/gat", "links typed, with masks/sage"])
def test_ranks_are_filtered_and_against_all_vertices_of_the_type(three, directed, name):
    found, ranks = three[name], []
    relations, vectors = found["problem"].relations, found["weights"].get("relations")
    shop, ends = toys.shop()
    spans = (
        {kind: own.span for kind, own in shop.vertex_types.items()}
        if "typed" in name
        else {"_N": slice(None)}
    )
    for *pair, number in (found["links"]["test"] & 0xFFFFFFFF).tolist():
        relation = relations[number]
        known, kinds = ends.get(relation.name, directed[:2]), (relation.source, relation.target)
        for side in (0, 1):
            query = found["outputs"][spans[kinds[side]]][pair[side]] * (
                1 if vectors is None else vectors[number, side]
            )
            scores = (found["outputs"][spans[kinds[1 - side]]] @ query).numpy()
            own, scores[known[1 - side][known[side] == pair[side]]] = scores[pair[1 - side]], -np.inf
            if vectors is None and kinds[0] == kinds[1]:
                scores[pair[side]] = -np.inf
            ranks.append(1 + (scores > own).sum() + (scores == own).sum() / 2)
    assert found["figures"]["test_metrics"]["mrr"] == pytest.approx(np.mean(1 / np.array(ranks)), abs=1e-3)
    assert (
        found["figures"]["ranked_against"] == "all" and found["figures"]["test_links"] == len(ranks) / 2 > 20
    )
    predicted = {each.name.split(":")[1] for each in relations if each.is_predicted}
    assert predicted == (
        {"buys"} if "masks" in name else {"buys", "knows", "has"} if "typed" in name else {"_E"}
    )


def test_a_drawn_split_keeps_a_link_and_its_reverse_together(three):
    by_split = {
        split: {frozenset(row[:2]) for row in own.tolist()}
        for split, own in three["links distdgl/sage"]["links"].items()
    }
    total = len(set().union(*by_split.values()))
    assert sum(map(len, by_split.values())) == total
    assert [len(own) / total for own in by_split.values()] == pytest.approx([0.85, 0.05, 0.1], abs=0.02)
