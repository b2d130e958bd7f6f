"""One small graph, and writers that store it the way each data set is published."""

import gzip
import json
import pickle
import zipfile
from collections import defaultdict

import numpy as np
import scipy.sparse

N = 30
_random = np.random.default_rng(0)
# Directed, each pair once; the last vertex has no edge.
EDGES = np.unique(np.sort(_random.integers(0, N - 1, (80, 2))), axis=0)
EDGES = _random.permutation(EDGES[EDGES[:, 0] != EDGES[:, 1]])
FEATURES = (_random.integers(0, 9, (N, 5)) * (_random.random((N, 5)) < 0.6) / 4).astype(np.float32)
LABELS = _random.integers(0, 3, N)
MEMBERS = np.split(np.arange(N), [10, 20])
MASKS = ("train_mask", "val_mask", "test_mask")
WEIGHTS = np.arange(1, len(EDGES) + 1, dtype=np.float32)
VERTEX_DATA = {
    "x": FEATURES,
    "y": LABELS,
    **{name: np.isin(np.arange(N), vertices) for name, vertices in zip(MASKS, MEMBERS, strict=True)},
}
DIRECTED = scipy.sparse.csr_matrix((np.ones(len(EDGES), np.float32), tuple(EDGES.T)), (N, N))
SYMMETRIC = DIRECTED + DIRECTED.T


def pairs(graph):
    ids = np.arange(graph.num_vertices) if graph.original_ids is None else graph.original_ids
    return {frozenset(pair) for pair in zip(*(ids[ends].tolist() for ends in graph.edges()), strict=True)}


def check_edges(graph):
    assert (graph.num_vertices, pairs(graph)) == (N, set(map(frozenset, EDGES.tolist())))


def check_graph(graph, split=True):
    check_edges(graph)
    np.testing.assert_array_equal(np.asarray(graph.vertex_data["feat"]), FEATURES, strict=True)
    np.testing.assert_array_equal(np.asarray(graph.vertex_data["label"]), LABELS, strict=True)
    members = [np.flatnonzero(graph.vertex_data[name]).tolist() for name in MASKS]
    if split:
        assert members == [vertices.tolist() for vertices in MEMBERS]
    else:
        assert [len(vertices) for vertices in members] == [18, 6, 6]
        assert sorted(vertex for vertices in members for vertex in vertices) == list(range(N))


def write_benchmark_npz(folder):
    arrays = {"labels": LABELS, "class_names": np.array([{"pickled": 1}], object)}
    for prefix, matrix in (("adj", DIRECTED), ("attr", scipy.sparse.csr_matrix(FEATURES))):
        arrays |= {f"{prefix}_{key}": getattr(matrix, key) for key in ("data", "indices", "indptr", "shape")}
    np.savez(folder / "amazon_co_buy_computer.npz", **arrays)


def write_graphsaint(folder):
    scipy.sparse.save_npz(folder / "adj_full.npz", SYMMETRIC)
    scipy.sparse.save_npz(folder / "adj_train.npz", DIRECTED[:10])
    np.save(folder / "feats.npy", FEATURES.astype(np.float64))
    (folder / "class_map.json").write_text(json.dumps({str(v): int(LABELS[v]) for v in reversed(range(N))}))
    roles = {key: vertices.tolist() for key, vertices in zip(("tr", "va", "te"), MEMBERS, strict=True)}
    (folder / "role.json").write_text(json.dumps(roles))


def write_reddit(folder):
    scipy.sparse.save_npz(folder / "reddit_graph.npz", SYMMETRIC.tocoo())
    np.savez_compressed(
        folder / "reddit_data.npz",
        feature=FEATURES.astype(np.float64),
        label=LABELS.astype(np.int32),
        node_types=np.repeat([1, 2, 3], 10),
    )


def write_table(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = (",".join(map(str, np.atleast_1d(row))) + "\n" for row in rows)
    path.write_bytes(gzip.compress("".join(lines).encode(), mtime=0))


def write_ogb_split(folder, name):
    for part, vertices in zip(("train", "valid", "test"), MEMBERS, strict=True):
        write_table(folder / "split" / name / f"{part}.csv.gz", vertices)


def write_ogb(folder, split="time"):
    tables = {"edge": EDGES, "node-feat": FEATURES, "node-label": LABELS}
    for name, rows in {**tables, "num-node-list": [N], "num-edge-list": [len(EDGES)]}.items():
        write_table(folder / "raw" / f"{name}.csv.gz", rows)
    write_table(folder / "mapping" / "labelidx2category.csv.gz", [["label idx", "category"]])
    (folder / "RELEASE_v1.txt").write_text("The first release.")
    write_ogb_split(folder, split)


def write_ogb_binary(folder):
    (folder / "raw").mkdir()
    np.savez_compressed(
        folder / "raw/data.npz", edge_index=EDGES.T.copy(), node_feat=FEATURES, num_nodes_list=[N]
    )
    np.savez_compressed(folder / "raw/node-label.npz", node_label=LABELS[:, None].astype(np.float32))
    write_ogb_split(folder, "time")


def write_twitch(folder):
    edges = "".join(f"{u},{v}\n" for u, v in EDGES)
    (folder / "large_twitch_edges.csv").write_text(f"numeric_id_1,numeric_id_2\n{edges}")
    rows = "".join(
        f"{v**3},{LABELS[v] % 2},{100 + v},2016-02-{v % 28 + 1:02},2018-10-12,{v},0,{['EN', 'FR'][v % 2]},1\n"
        for v in reversed(range(N))
    )
    header = "views,mature,life_time,created_at,updated_at,numeric_id,dead_account,language,affiliate\n"
    (folder / "large_twitch_features.csv").write_text(header + rows)
    (folder / "README.txt").write_text("Twitch Gamers")


def write_planetoid(folder, name="cora", protocol=2):
    test, one_hot = MEMBERS[2][::-1], np.eye(3, dtype=np.int32)[LABELS]
    parts = {"graph": defaultdict(list, enumerate(SYMMETRIC.tolil().rows.tolist()))}
    for prefix, rows in (("", MEMBERS[0]), ("all", np.arange(20)), ("t", test)):
        parts |= {f"{prefix}x": scipy.sparse.csr_matrix(FEATURES[rows]), f"{prefix}y": one_hot[rows]}
    for part, value in parts.items():
        (folder / f"ind.{name}.{part}").write_bytes(pickle.dumps(value, protocol))
    (folder / f"ind.{name}.test.index").write_text("".join(f"{v}\n" for v in test))


def write_dgl(dgl, path, form, wide):
    import torch

    graph = dgl.graph(
        tuple(torch.tensor(EDGES.T.copy(), dtype=torch.int64 if wide else torch.int32)), num_nodes=N
    )
    graph.ndata.update({name: torch.tensor(values) for name, values in VERTEX_DATA.items()})
    graph.ndata["x"] = graph.ndata["x"].to(torch.float64 if wide else torch.bfloat16)
    graph.ndata["year"], graph.edata["weight"] = torch.arange(N), torch.tensor(WEIGHTS)
    dgl.save_graphs(str(path), [graph], formats=form)


def pack(folder, archive, inside="", method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(archive, "w", method) as packed:
        for file in sorted(folder.rglob("*")):
            packed.write(file, f"{inside}{file.relative_to(folder)}")
    return archive
