from collections import defaultdict

import numpy as np
import pytest
from helpers import typed_inputs as inputs

from sigma_gnn import load_graph


@pytest.mark.parametrize("write", [inputs.write_acm_schema, inputs.write_acm_chunked])
def test_acm(write, real_data, folder):
    counts, edges, papers = inputs.acm_arrays(real_data)
    write(real_data, folder)
    graph = load_graph(folder)
    assert {name: kind.count for name, kind in graph.vertex_types.items()} == counts
    assert inputs.edges_by_type(graph) == {
        name: list(map(tuple, ends.tolist())) for name, ends in edges.items()
    }
    assert graph.vertex_types["paper"].data.keys() == papers.keys()
    for name, rows in graph.vertex_types["paper"].data.items():
        np.testing.assert_array_equal(np.asarray(rows), papers[name], strict=True)


def test_codex(real_data):
    expected = defaultdict(list)
    for file, mask in (("train", "train_mask"), ("valid", "val_mask"), ("test", "test_mask")):
        for line in (real_data / "codex-m" / f"{file}.txt").read_text().splitlines():
            head, relation, tail = line.split("\t")
            expected[f"entity:{relation}:entity"].append((head, tail, mask))
    graph = load_graph(real_data / "codex-m")
    assert (graph.num_vertices, len(graph.edge_types)) == (17_050, 51)
    for name, edges in inputs.edges_by_type(graph).items():
        assert edges == [triple[:2] for triple in expected[name]]
        assert inputs.data_of(graph.edge_types[name]) == {
            mask: [triple[2] == mask for triple in expected[name]]
            for mask in ("train_mask", "val_mask", "test_mask")
        }
