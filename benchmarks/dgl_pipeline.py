"""DGL's side of the pipelines: its own way from files to shards, and the quality of anyone's shards."""

import argparse
import json
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from sigma_gnn.dgl_support.importing import import_dgl

dgl = import_dgl()
torch = import_module("torch")


def _load(folder: Path) -> Any:
    """Reddit's layout as a DGLGraph. DGL's RedditDataset also reorders and caches it, and takes longer."""
    graph = dgl.from_scipy(scipy.sparse.load_npz(folder / "reddit_graph.npz"))
    with np.load(folder / "reddit_data.npz") as data:
        graph.ndata["feat"] = torch.from_numpy(data["feature"])
        graph.ndata["label"] = torch.from_numpy(data["label"]).long()
        for code, name in enumerate(("train_mask", "val_mask", "test_mask"), 1):
            graph.ndata[name] = torch.from_numpy(data["node_types"] == code)
    return graph


def _load_chunks(folder: Path) -> Any:
    """Text edges and npy data in the chunked format, read with the libraries that DGL's own tools use."""
    import pyarrow as pa
    from pyarrow import csv

    meta = _metadata(folder)
    options = csv.ReadOptions(autogenerate_column_names=True), csv.ParseOptions(delimiter=" ")

    def ends(files: list[str]) -> tuple[Any, ...]:
        table = pa.concat_tables(csv.read_csv(folder / file, *options) for file in files)
        return tuple(torch.tensor(column.to_numpy()) for column in table.columns)

    edges = {tuple(name.split(":")): ends(chunks["data"]) for name, chunks in meta["edges"].items()}
    pa.default_memory_pool().release_unused()
    graph = dgl.heterograph(edges, dict(zip(meta["node_type"], meta["num_nodes_per_type"], strict=True)))
    for vertex_type, data in meta["node_data"].items():
        for name, chunks in data.items():
            values = np.concatenate([np.load(folder / file, mmap_mode="r") for file in chunks["data"]])
            graph.nodes[vertex_type].data[name] = torch.from_numpy(values)
    return graph


def _metadata(folder: Path) -> dict[str, Any]:
    """Empty for a folder in Reddit's layout."""
    path = folder / "metadata.json"
    return json.loads(path.read_text()) if path.exists() else {}


def _partition(system: str, folder: Path, num_parts: int, out: Path) -> None:
    graph = _load_chunks(folder) if _metadata(folder) else _load(folder)
    if system == "distgnn":
        import_module("dgl.distgnn.partition").partition_graph(num_parts, graph, str(out))
    else:
        training = graph.ndata["train_mask"]
        dgl.distributed.partition_graph(
            graph, "graph", num_parts, str(out), balance_ntypes=training, balance_edges=True
        )


def _count(system: str, path: Path) -> tuple[int, int, int]:
    """A part's vertices, edges and cut edges: those that it owns in DistDGL, and all in DistGNN."""
    (part,), _ = dgl.load_graphs(str(path))
    src, dst = part.edges()
    if system == "distgnn":
        touched = torch.zeros(part.num_nodes(), dtype=torch.bool)
        touched[src] = touched[dst] = True
        return int(touched.sum()), len(src), 0
    owned = part.ndata["inner_node"].bool()
    arriving = owned[dst]
    return int(owned.sum()), int(arriving.sum()), int((arriving & ~owned[src]).sum())


def _type_balance(out: Path) -> float:
    """That of the vertex type that is spread least evenly."""
    configs = (json.loads(path.read_text()) for path in out.glob("*.json"))
    ranges = next(config["node_map"] for config in configs if "node_map" in config)
    sizes = np.diff(list(ranges.values()))[:, :, 0]
    return float((sizes.max(axis=1) / sizes.mean(axis=1)).max())


def _quality(system: str, folder: Path, out: Path) -> dict[str, float]:
    """Recounted from the parts, as DGL's own loader reads them."""
    vertices, edges, cut = np.array([_count(system, path) for path in out.rglob("graph.dgl")]).T
    quality = {"vertex_balance": vertices.max() / vertices.mean(), "edge_balance": edges.max() / edges.mean()}
    if meta := _metadata(folder):
        total, quality["type_balance"] = sum(meta["num_edges_per_type"]), _type_balance(out)
    else:
        with np.load(folder / "reddit_graph.npz") as matrix:
            sources = matrix["row"]
        total = len(sources)
    if edges.sum() != total:
        raise SystemExit(f"The parts in {out} hold {edges.sum():,} of the graph's {total:,} edges.")
    if system == "distgnn":
        return {"replication_factor": vertices.sum() / np.count_nonzero(np.bincount(sources)), **quality}
    return {"edge_cut": cut.sum() / edges.sum(), **quality}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("partition", "quality"))
    parser.add_argument("system", choices=("distdgl", "distgnn"))
    parser.add_argument("graph", type=Path, help="a folder in Reddit's layout, or in the chunked format")
    parser.add_argument("shards", type=Path)
    parser.add_argument("--num-parts", type=int, default=2)
    args = parser.parse_args()
    if args.action == "partition":
        _partition(args.system, args.graph, args.num_parts, args.shards)
    else:
        print(json.dumps(_quality(args.system, args.graph, args.shards)))


if __name__ == "__main__":
    main()
