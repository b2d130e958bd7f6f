import csv
import json

import numpy as np
import pytest

from sigma_gnn import load_graph
from sigma_gnn.cli import partition
from sigma_gnn.dgl_support.container_reader import read_tensors


@pytest.mark.parametrize(
    ("path", "vertices", "edges"),
    [
        ("musae-twitch-de/DE_edges.csv", 9_498, 153_138),
        ("soc-slashdot0902/soc-Slashdot0902.txt.gz", 82_168, 504_230),
        ("wiki-vote/wiki-Vote.txt", 7_115, 100_762),
        ("usroads/usroads.mtx", 129_164, 165_435),
        ("astro-ph/astro-ph.graph", 16_706, 121_251),
    ],
)
def test_a_published_file_needs_only_its_path(real_data, path, vertices, edges):
    for place in (real_data / path, (real_data / path).parent):
        graph = load_graph(place)
        assert (graph.num_vertices, graph.num_edges) == (vertices, edges)


@pytest.mark.parametrize("id_flags", [[], ["--id-column", "new_id"]])
def test_twitch_labels_reach_the_shards_by_new_id(real_data, tmp_path, capsys, id_flags):
    folder, out = real_data / "musae-twitch-de", tmp_path / "shards"
    flags = [f"--graph={folder}", f"--labels={folder / 'DE_target.csv'}", "--label-column=mature", *id_flags]
    assert partition.main([*flags, "--system=distdgl", "--algorithm=random", f"--out={out}", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["num_vertices"] == 9_498

    found = {}
    for part in out.glob("part*/"):
        ids = read_tensors(part / "orig_nids.dgl")["_N"].read()
        labels = read_tensors(part / "node_feat.dgl")["_N/label"].read()
        found |= dict(np.column_stack([ids, labels]).tolist())
    with (folder / "DE_target.csv").open() as file:
        assert found == {int(row["new_id"]): row["mature"] == "True" for row in csv.DictReader(file)}
