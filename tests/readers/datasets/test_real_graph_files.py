import pickle

import numpy as np
import pytest

from sigma_gnn import load_dataset, load_graph

# folder: vertices, edges, features, classes
COUNTS = {
    "amazon-computers": (13_752, 245_861, 767, 10),
    "flickr": (89_250, 449_878, 0, 7),
    "ogbn-arxiv": (169_343, 1_157_799, 0, 40),
    "planetoid-cora": (2_708, 5_278, 1433, 7),
    "planetoid-citeseer": (3_327, 4_552, 3703, 6),
    "tolokers": (11_758, 519_000, 10, 2),
    "musae-twitch-de": (9_498, 153_138, 0, 0),
    "soc-slashdot0902": (82_168, 504_230, 0, 0),
    "wiki-vote": (7_115, 100_762, 0, 0),
    "usroads": (129_164, 165_435, 0, 0),
    "astro-ph": (16_706, 121_251, 0, 0),
    "ogbg-molbace": (51_577, 55_768, 9, 0),
}


def counts(graph):
    data = graph.vertex_data
    features = np.asarray(data["feat"]).shape[1] if "feat" in data else 0
    return graph.num_vertices, graph.num_edges, features, np.asarray(data.get("label", -1)).max() + 1


@pytest.mark.parametrize("name", COUNTS)
def test_read_with_no_flag_but_the_path(real_data, name):
    files = list((real_data / name).iterdir())
    for path in [real_data / name] + files * (len(files) == 1):
        assert counts(load_graph(path)) == COUNTS[name]


@pytest.mark.parametrize("name", ["amazon-computers", "flickr", "planetoid-cora", "planetoid-citeseer"])
def test_found_by_name(real_data, name, monkeypatch):
    monkeypatch.delattr("sigma_gnn.readers.datasets.named.download")
    assert counts(load_dataset(name.removeprefix("planetoid-"), real_data)) == COUNTS[name]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "num_train"), [("cora", 140), ("citeseer", 120)])
def test_planetoid_equals_what_pickle_reads(real_data, name, num_train):
    stem = real_data / f"planetoid-{name}" / f"ind.{name}"
    allx, tx, ally, ty = (
        pickle.loads(stem.with_name(f"{stem.name}.{part}").read_bytes(), encoding="latin1")
        for part in ("allx", "tx", "ally", "ty")
    )
    test = np.loadtxt(f"{stem}.test.index", int)
    data = {key: np.asarray(rows) for key, rows in load_graph(stem).vertex_data.items()}
    listed = np.concatenate([np.arange(len(ally)), test])
    np.testing.assert_array_equal(data["feat"][listed], np.vstack([allx.toarray(), tx.toarray()]))
    np.testing.assert_array_equal(data["label"][listed], np.vstack([ally, ty]).argmax(1))
    assert (np.delete(data["label"], listed) == -1).all()
    assert [data[f"{role}_mask"].sum() for role in ("train", "val", "test")] == [num_train, 500, 1000]
