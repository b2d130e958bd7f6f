"""ACM, a real typed graph, from its files to shards."""

import json

import numpy as np
import pytest
from helpers.typed_graphs import rebuilt_by_dgl
from helpers.typed_inputs import acm_arrays, write_acm_chunked, write_acm_schema

from sigma_gnn import load_graph, partition_vertices
from sigma_gnn.cli import partition, verify
from sigma_gnn.metrics import balance


@pytest.mark.parametrize("write_input", [write_acm_schema, write_acm_chunked])
def test_dgl_rebuilds_acm_and_each_type_is_within_its_capacity(dgl, real_data, tmp_path, capsys, write_input):
    source, out = ["--graph", str(write_input(real_data, tmp_path))], tmp_path / "shards"
    flags = ["--system", "distdgl", "-k", "4", "--name", "acm", "--out", str(out), "--json", "--quiet"]
    assert partition.main([*source, *flags]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert verify.main([str(out), *source]) == 0

    counts, edges, papers = acm_arrays(real_data)
    rebuilt = rebuilt_by_dgl(dgl, out / "acm.json")
    assert rebuilt.keys() == counts.keys() | edges.keys() and rebuilt["paper"].keys() == papers.keys()
    for name, pairs in edges.items():
        assert np.array_equal(np.column_stack([rebuilt[name]["src"], rebuilt[name]["dst"]]), pairs)
    for name, values in papers.items():
        assert np.array_equal(rebuilt["paper"][name], values)
    for name, ranges in json.loads((out / "acm.json").read_text())["node_map"].items():
        assert np.diff(ranges).sum() == counts[name] and np.diff(ranges).max() <= 1.03 * counts[name] / 4
    assert max(figures["vertex_types"]["paper"]["training_by_part"]) <= 1.03 * 180 / 4
    assert figures["warnings"] == []


@pytest.mark.parametrize("balance_edges", [False, True])
@pytest.mark.parametrize("num_parts", [2, 4, 8])
def test_acms_cut_is_no_worse_than_that_of_dgls_metis(dgl, real_data, tmp_path, num_parts, balance_edges):
    """Both are asked to hold each type, the training papers, and perhaps the edges, within 3%."""
    import torch

    graph = load_graph(write_acm_schema(real_data, tmp_path))
    types, (u, v) = graph.vertex_types, graph.edges()
    classes = np.repeat(np.arange(3), [kind.count for kind in types.values()])
    classes[types["paper"].span][np.asarray(types["paper"].data["train_mask"])] = 3
    both_ways = dgl.graph((torch.tensor(np.append(u, v)).long(), torch.tensor(np.append(v, u)).long()))
    theirs = dgl.metis_partition_assignment(
        both_ways, num_parts, torch.tensor(classes), balance_edges
    ).numpy()
    ours = partition_vertices(graph, num_parts, edge_imbalance=0.03 if balance_edges else num_parts)
    cut = np.mean(theirs[u] != theirs[v])
    worst = [
        max(balance(np.bincount(parts[classes == c], minlength=num_parts)) for c in range(4))
        for parts in (ours.parts, theirs)
    ]
    print(f"k={num_parts}: cuts {ours.metrics['edge_cut']:.3f} and {cut:.3f}, worst {np.round(worst, 2)}")
    assert ours.metrics["edge_cut"] <= cut and not ours.warnings
