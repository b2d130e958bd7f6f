"""A random graph has nothing to learn, so a model that ranks its held-out links well has seen them."""

import numpy as np
import pytest
from helpers import toys

from sigma_gnn.graph import VertexType
from sigma_gnn.graph.building.typed_builder import build_typed_graph

SIZE, LINKS = 3000, 12_000
CONFIG = {"task": "link", "hidden": 32, "dropout": 0, "learning_rate": 0.02, "epochs": 10, "keep": "last"}
CONFIG |= {"aggregator": "mean", "layers": 1, "weight_decay": 0}
SEES_ALL = """
import os
if "RANK" in os.environ:
    from sigma_gnn.training.engine import batches, shard
    with_edges, hop = shard.Slots.with_edges, batches.JointSampler.hop
    shard.Slots.with_edges = lambda self, hides: with_edges(self)
    batches.JointSampler.hop = lambda self, *given: hop(self, *given[:4])
"""


def random_shards(folder, is_typed):
    """With types, the reverse has neither a telling name nor masks."""
    random = np.random.default_rng(0)
    src, dst = random.integers(0, SIZE, (2, LINKS))
    features = [{"feat": random.normal(size=(SIZE, 32)).astype(np.float32)} for _ in range(2)]
    if not is_typed:
        toy = toys.Toy(np.append(src, dst), np.append(dst, src), SIZE, features[0])
        return toys.write_shards(toy, folder, "distdgl", 2)
    masks = {
        f"{name}_mask": np.digitize(np.arange(LINKS) % 10, [7, 8]) == n
        for n, name in enumerate(("train", "val", "test"))
    }
    types = {kind: VertexType(SIZE, own) for kind, own in zip("ab", features, strict=True)}
    edges = {("a", "likes", "b"): [(src, dst)], ("b", "pleases", "a"): [(dst, src)]}
    return toys.write_typed(
        build_typed_graph(types, edges, edge_data={("a", "likes", "b"): masks}), folder, 2
    )


@pytest.mark.parametrize("is_typed", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_nothing_leaks_and_this_test_would_show_it(start, tmp_path, is_typed):
    shards = random_shards(tmp_path / "shards", is_typed)
    sound, leaking = (start(shards, config=CONFIG, fault=fault) for fault in (None, SEES_ALL))
    summary = sound.succeed().summary
    assert 0.45 < summary["test_metrics"]["roc_auc"] < 0.55
    assert leaking.succeed().summary["test_metrics"]["roc_auc"] > 0.8
    # Nor does a batch see its own links: its loss stays near that of a guess among the 256 negatives.
    assert summary["loss"] > np.log(257) - 0.3 > leaking.summary["loss"] + 1


@pytest.mark.slow
def test_a_model_whose_scores_are_all_equal_ranks_as_a_constant_guess(start, tmp_path):
    ring = np.arange(400)
    toy = toys.Toy(ring, (ring + 1) % 400, 400, {"feat": np.full((400, 5), 0.1, np.float32)})
    run = start(
        toys.write_shards(toy, tmp_path / "s", "distdgl", 2),
        config={"task": "link", "epochs": 1, "candidates": 99},
    )
    summary = run.succeed().summary
    for name in ("mrr", "hits_at_10"):
        assert summary["test_metrics"][name] == pytest.approx(summary["test_baseline"][name])
    assert summary["ranked_against"] == 99 and summary["test_baseline"]["mrr"] == pytest.approx(
        2 / 100, abs=1e-3
    )
    assert "no better than a constant guess in mrr" in run.output
