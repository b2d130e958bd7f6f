"""GraphBolt's topology in place of `graph.dgl`."""

import json

import numpy as np
import pytest
from helpers.shard_helpers import find_problems, sample_graph
from helpers.typed_graphs import shop

from sigma_gnn import InputError, SigmaError, partition_vertices
from sigma_gnn.dgl_support.importing import graphbolt_problem
from sigma_gnn.shards.layout import find_layout
from sigma_gnn.shards.quality import measure_shards


@pytest.fixture
def graphbolt(dgl):
    if problem := graphbolt_problem():
        pytest.skip(problem)


@pytest.mark.parametrize("make", [shop, sample_graph])
def test_graphbolt_shards_hold_the_same_graph(dgl, graphbolt, tmp_path, monkeypatch, make):
    result = partition_vertices(make(), 3, "random")
    config, usual = result.write(tmp_path / "bolt", graphbolt=True), result.write(tmp_path / "usual")
    assert not list(config.parent.rglob("graph.dgl"))
    monkeypatch.setenv("DGL_DIST_DEBUG", "1")
    for part in range(3):
        fused = dgl.distributed.load_partition(str(config), part, use_graphbolt=True)[0]
        plain = dgl.distributed.load_partition(str(usual), part)[0]
        order = fused.edge_attributes[dgl.EID].argsort()
        expected = plain.edges()[0][plain.edata[dgl.EID].argsort()]
        assert np.array_equal(fused.indices[order], expected)
    assert find_problems(find_layout(config), make) == []
    figures = [measure_shards(find_layout(path)) for path in (config, usual)]
    for row in (*figures[0]["parts"], *figures[1]["parts"]):
        del row["bytes"]
    assert figures[0] == figures[1]


def test_a_graphbolt_file_that_holds_something_else_is_not_built(graphbolt, tmp_path):
    import torch

    config = partition_vertices(shop(), 2, "random").write(tmp_path, graphbolt=True)
    content = json.loads(config.read_text())
    del content["sigma_gnn"]  # as shards of another tool, which have no list of sizes
    config.write_text(json.dumps(content))
    torch.save(range(3), find_layout(config).part(1).graph)
    (problem,) = find_problems(find_layout(config))
    assert "which is no part of a graph" in problem


def test_graphbolt_is_refused_where_it_cannot_be_written(dgl, tmp_path):
    result = partition_vertices(shop(), 2, "random")
    with pytest.raises(InputError, match="is for DistDGL"):
        result.write(tmp_path, "assignment", graphbolt=True)
    if graphbolt_problem():
        with pytest.raises(SigmaError, match="needs DGL's GraphBolt, but"):
            result.write(tmp_path, graphbolt=True)
    assert not list(tmp_path.iterdir())
