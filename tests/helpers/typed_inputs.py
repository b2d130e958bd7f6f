"""Typed graphs for the tests of their readers: ACM in two formats, and a graph's contents by name."""

import gzip
import json

import numpy as np
import scipy.sparse

ACM_SCHEMA = """\
version: 1
name: acm
reverse: true
vertices:
  paper:
    count: 4019
    features: {acm}/p_feat.npz
    label: {acm}/labels.npy
    split: {{train: {acm}/train_60.npy, val: {acm}/val_60.npy, test: {acm}/test_60.npy}}
  author: {{count: 7167}}
  subject: {{count: 60}}
edges:
  paper:written_by:author: {acm}/pa.txt
  paper:about:subject: {acm}/ps.txt
"""


def acm_arrays(real_data):
    """ACM as NumPy and SciPy read it: the counts, the edges with their reverses, and the papers' data."""
    folder = real_data / "acm"
    edges = {}
    for file, name, end in (("pa.txt", "written_by", "author"), ("ps.txt", "about", "subject")):
        edges[f"paper:{name}:{end}"] = pairs = np.loadtxt(folder / file, np.int64)
        edges[f"{end}:{name}-rev:paper"] = pairs[:, ::-1]
    papers = {
        "feat": scipy.sparse.load_npz(folder / "p_feat.npz").toarray(),
        "label": np.load(folder / "labels.npy").astype(np.int64),
    }
    for role in ("train", "val", "test"):
        papers[f"{role}_mask"] = np.isin(np.arange(4019), np.load(folder / f"{role}_60.npy"))
    return {"author": 7167, "paper": 4019, "subject": 60}, edges, papers


def write_acm_schema(real_data, folder):
    (folder / "schema.yaml").write_text(ACM_SCHEMA.format(acm=real_data / "acm"))
    return folder / "schema.yaml"


def write_acm_chunked(real_data, folder):
    """In two chunks each, with the edges as text."""
    counts, edges, papers = acm_arrays(real_data)

    def chunks(stem, array, form):
        files = [f"{stem}-{index}.{'csv' if form == 'csv' else 'npy'}" for index in range(2)]
        for file, rows in zip(files, np.array_split(array, 2), strict=True):
            np.savetxt(folder / file, rows, "%d") if form == "csv" else np.save(folder / file, rows)
        return {"format": {"name": form, "delimiter": " "}, "data": files}

    metadata = {
        "graph_name": "acm",
        "node_type": list(counts),
        "num_nodes_per_chunk": [[count - count // 2, count // 2] for count in counts.values()],
        "edge_type": list(edges),
        "num_edges_per_chunk": [[len(half) for half in np.array_split(pairs, 2)] for pairs in edges.values()],
        "edges": {name: chunks(name.split(":")[1], pairs, "csv") for name, pairs in edges.items()},
        "node_data": {"paper": {name: chunks(name, array, "numpy") for name, array in papers.items()}},
        "edge_data": {},
    }
    (folder / "metadata.json").write_text(json.dumps(metadata))
    return folder / "metadata.json"


def ids_by_type(graph):
    return {
        name: list(range(kind.count)) if kind.original_ids is None else kind.original_ids.tolist()
        for name, kind in graph.vertex_types.items()
    }


def edges_by_type(graph):
    """Each relation's edges in their order, under the user's IDs."""
    ids = np.array([name for names in ids_by_type(graph).values() for name in names], object)
    return {
        name: list(zip(*(ids[ends] for ends in graph.edges_of(name)), strict=True))
        for name in graph.edge_types
    }


def data_of(kind):
    """The data of a vertex type or an edge type, as lists."""
    return {name: np.asarray(rows).tolist() for name, rows in kind.data.items()}


def write_files(folder, **texts):
    """`users_csv="..."` writes users.csv."""
    for name, text in texts.items():
        (folder / ".".join(name.rsplit("_", 1))).write_text(text)
    return folder


def sample_dgl_graph(dgl):
    """Three vertex types, of which one has no edges, with data of several widths and number types."""
    import torch

    random, counts = np.random.default_rng(0), {"item": 7, "shop": 3, "user": 11}

    def edges(src, dst, count):
        return tuple(torch.from_numpy(random.integers(0, counts[end], count)) for end in (src, dst))

    relations = {
        ("user", "buys", "item"): edges("user", "item", 20),
        ("user", "knows", "user"): edges("user", "user", 9),
    }
    graph = dgl.heterograph(relations, counts)
    graph.nodes["user"].data["feat"] = torch.arange(33.0).reshape(11, 3) / 4
    graph.nodes["user"].data["label"] = torch.arange(11) % 3
    graph.nodes["user"].data["train_mask"] = (torch.arange(11) < 6).to(torch.uint8)
    graph.nodes["item"].data["image"] = torch.arange(28.0, dtype=torch.float64).reshape(7, 2, 2)
    graph.edges["buys"].data["day"] = torch.arange(20, dtype=torch.int32)
    return graph


def check_like_dgl(ours, theirs):
    """The same types, the same edges in the same order, and the same data in the same number types."""
    assert {name: kind.count for name, kind in ours.vertex_types.items()} == {
        name: theirs.num_nodes(name) for name in theirs.ntypes
    }
    assert [kind.relation for kind in ours.edge_types.values()] == theirs.canonical_etypes
    pairs = [(kind.data, theirs.nodes[name].data) for name, kind in ours.vertex_types.items()]
    for name, kind in ours.edge_types.items():
        pairs.append((kind.data, theirs.edges[kind.relation].data))
        for ends, end, wanted in zip(
            ours.edges_of(name), kind.relation[::2], theirs.edges(etype=kind.relation), strict=True
        ):
            assert (ends - ours.vertex_types[end].first).tolist() == wanted.tolist()
    for data, wanted in pairs:
        assert sorted(data) == sorted(wanted.keys())
        for name, rows in data.items():
            array = np.asarray(rows)  # DGL stores truth values as bytes.
            np.testing.assert_array_equal(array, wanted[name].numpy(), strict=array.dtype != bool)


def write_typed_ogb(folder):
    """In the layout of ogbn-mag."""
    writes = "raw/relations/author___writes___paper"
    tables = {
        "raw/num-node-dict": "author,paper\n2,3\n",
        "raw/triplet-type-list": "author,writes,paper\n",
        "raw/nodetype-has-label": "author,paper\nFalse,True\n",
        f"{writes}/edge": "0,1\n1,2\n1,0\n",
        f"{writes}/num-edge-list": "3\n",
        f"{writes}/edge_reltype": "1\n1\n1\n",
        "raw/node-feat/paper/node-feat": "0.5,1\n1.5,2\n2.5,3\n",
        "raw/node-feat/paper/node_year": "2001\n2002\n2003\n",
        "raw/node-label/paper/node-label": "1\n0\n1\n",
        "split/time/nodetype-has-split": "author,paper\nFalse,True\n",
        **{
            f"split/time/paper/{role}": f"{vertex}\n"
            for vertex, role in enumerate(("train", "valid", "test"))
        },
    }
    for name, text in tables.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.csv.gz").write_bytes(gzip.compress(text.encode()))


def check_typed_ogb(graph):
    assert edges_by_type(graph) == {"author:writes:paper": [(0, 1), (1, 2), (1, 0)]}
    assert data_of(graph.edge_types["author:writes:paper"]) == {"reltype": [[1], [1], [1]]}
    assert data_of(graph.vertex_types["paper"]) == {
        "feat": [[0.5, 1], [1.5, 2], [2.5, 3]],
        "year": [[2001], [2002], [2003]],
        "label": [1, 0, 1],
        **dict(zip(("train_mask", "val_mask", "test_mask"), np.eye(3, dtype=bool).tolist(), strict=True)),
    }
