from dataclasses import replace

import pytest

from sigma_gnn import Graph, partition_vertices


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("com-amazon.ungraph", "com-amazon_ungraph"),
        ("my edges (1)", "my_edges__1_"),
        ("2024", "graph_2024"),
        ("4-größe", "4-größe"),
    ],
)
def test_a_default_name_is_one_that_graphstorm_takes(tmp_path, given, written):
    graph = replace(Graph.from_edges([0, 1, 2], [1, 2, 3]), name=given)
    assert partition_vertices(graph, 2, "random").write(tmp_path / "out").name == f"{written}.json"
