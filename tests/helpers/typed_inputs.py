"""Typed graphs for the tests of their readers: ACM in two formats, and a graph's contents by name."""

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
        "feat": scipy.sparse.load_npz(folder / "p_feat.npz").toarray().astype(np.float32),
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
