"""examples/typed_model.py, trained through `--script`."""

import re

import numpy as np
import pytest
from helpers.harness import ROOT

from sigma_gnn import partition_vertices
from sigma_gnn.graph import VertexType
from sigma_gnn.graph.building.typed_builder import build_typed_graph, with_reverse


@pytest.mark.slow
def test_the_typed_model_learns_what_only_another_type_knows(dgl, start, tmp_path):
    """A user's class shows only in the features of the items that the user buys."""
    rng = np.random.default_rng(0)
    users, items = np.arange(600), np.arange(150)
    data = {"feat": rng.random((600, 2), np.float32), "label": users % 3}
    data |= {"train_mask": users < 400, "test_mask": users >= 400}
    types = {
        "item": VertexType(150, {"feat": np.eye(3, dtype=np.float16)[items % 3]}),
        "shop": VertexType(4),
        "user": VertexType(600, data),
    }
    buyers = np.repeat(users, 4)
    edges = {
        ("shop", "sells", "item"): [(items % 4, items)],
        ("user", "buys", "item"): [(buyers, 3 * rng.integers(50, size=len(buyers)) + buyers % 3)],
    }
    graph = with_reverse(build_typed_graph(types, edges), "user:buys:item", "buys-rev")
    partition_vertices(graph, 2, "random").write(tmp_path / "shards")

    script = ["--script", ROOT / "examples" / "typed_model.py", "--", "{graph_name}", "{part_config}"]
    output = start(tmp_path / "shards", *script, "--batch-size", 50).succeed().output
    assert float(re.findall(r"test accuracy: ([\d.]+)", output)[0]) > 0.9
    assert int(re.findall(r"The caches served (\d+) remote rows", output)[0]) > 0
