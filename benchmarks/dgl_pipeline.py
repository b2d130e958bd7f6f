"""DGL's side of pipeline.py: its own way from files to shards, and the quality of anyone's shards."""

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


def _partition(system: str, folder: Path, num_parts: int, out: Path) -> None:
    graph = _load(folder)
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


def _quality(system: str, folder: Path, out: Path) -> dict[str, float]:
    """Recounted from the parts, as DGL's own loader reads them."""
    vertices, edges, cut = np.array([_count(system, path) for path in out.rglob("graph.dgl")]).T
    quality = {"vertex_balance": vertices.max() / vertices.mean(), "edge_balance": edges.max() / edges.mean()}
    with np.load(folder / "reddit_graph.npz") as matrix:
        sources = matrix["row"]
    if edges.sum() != len(sources):
        raise SystemExit(f"The parts in {out} hold {edges.sum():,} of the graph's {len(sources):,} edges.")
    if system == "distgnn":
        return {"replication_factor": vertices.sum() / np.count_nonzero(np.bincount(sources)), **quality}
    return {"edge_cut": cut.sum() / edges.sum(), **quality}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("partition", "quality"))
    parser.add_argument("system", choices=("distdgl", "distgnn"))
    parser.add_argument("graph", type=Path, help="a folder in Reddit's layout")
    parser.add_argument("shards", type=Path)
    parser.add_argument("--num-parts", type=int, default=2)
    args = parser.parse_args()
    if args.action == "partition":
        _partition(args.system, args.graph, args.num_parts, args.shards)
    else:
        print(json.dumps(_quality(args.system, args.graph, args.shards)))


if __name__ == "__main__":
    main()
