"""Small graphs, and plain ways to write, read and damage their shards."""

import json
from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from sigma_gnn import Graph
from sigma_gnn.dgl_support.container_reader import read_graphs, read_tensors
from sigma_gnn.graph import ArrayRows
from sigma_gnn.graph.edge_parts import entries_from_edges
from sigma_gnn.shards.checks.verification import examine
from sigma_gnn.shards.write import write_shards

MODES = {"distdgl": "vertex", "distgnn": "edge"}


def sample_graph(num_vertices=120, num_edges=700, seed=0, keep_edges=True, ids=None):
    """Directed edges with self-loops and duplicates, five isolated vertices, and data of each kind."""
    rng = np.random.default_rng(seed)
    src, dst = rng.integers(num_vertices - 5, size=(2, num_edges))
    dst[:4] = src[:4]
    src[4:8], dst[4:8] = src[8:12], dst[8:12]
    roles = rng.integers(3, size=num_vertices)
    vertex_data = {
        "feat": rng.normal(size=(num_vertices, 5)).astype(np.float32),
        "label": rng.integers(4, size=num_vertices),
        **{f"{role}_mask": roles == number for number, role in enumerate(("train", "val", "test"))},
    }
    edge_data = {"cost": rng.random((num_edges, 2))}
    graph = Graph.from_edges(src, dst, num_vertices, vertex_data=vertex_data, edge_data=edge_data)
    graph = replace(graph, original_ids=ids)
    return graph if keep_edges else replace(graph, given_edges=None, edge_data={})


@st.composite
def any_graphs(draw):
    """Tiny graphs, down to one vertex and no edge."""
    size = draw(st.integers(1, 70))
    ends = st.integers(0, size - 1)
    src, dst = np.array(draw(st.lists(st.tuples(ends, ends), max_size=150)), np.int64).reshape(-1, 2).T
    graph = Graph.from_edges(src, dst, size, vertex_data={"feat": np.arange(size * 2.0).reshape(size, 2)})
    if draw(st.booleans()):
        return replace(graph, edge_data={"place": ArrayRows(np.arange(len(src)))})
    return replace(graph, given_edges=None)


def directed_edges(graph):
    """The edges that shards must hold, in the order of their original IDs."""
    if graph.given_edges is not None:
        return np.stack(graph.given_edges, axis=1).astype(np.int64)
    return np.stack([np.repeat(np.arange(graph.num_vertices), graph.degrees), graph.csr.neighbours], axis=1)


def random_assignment(graph, mode, num_parts, seed=0):
    count = graph.num_vertices if mode == "vertex" else graph.num_edges
    parts = np.random.default_rng(seed).integers(num_parts, size=count).astype(np.int16)
    return parts if mode == "vertex" else entries_from_edges(graph.csr, parts)


def write(graph, out, system, num_parts=3, assignment=None, **keywords):
    """Write shards under the name `g`, by default of a random assignment. Returns their JSON's path."""
    mode = keywords.pop("mode", None) or MODES[system]
    if assignment is None:
        assignment = random_assignment(graph, mode, num_parts)
    return write_shards(
        graph, assignment, out, system=system, mode=mode, num_parts=num_parts, name="g", **keywords
    )


def find_problems(layout, read_graph=None):
    return examine(layout, read_graph).problems


def stored_arrays(path):
    """The arrays of any container file by name; a graph's are `src`, `dst`, `v.NAME` and `e.NAME`."""
    if path.name != "graph.dgl":
        return read_tensors(path)
    (graph,) = read_graphs(path)
    (relation,) = graph.relations
    return {
        **dict(zip(("src", "dst"), relation.matrices["coo"], strict=False)),
        **{f"v.{name}": array for name, array in graph.vertex_data["_N"].items()},
        **{f"e.{name}": array for name, array in relation.data.items()},
    }


def arrays(path):
    return {name: array.read() for name, array in stored_arrays(path).items()}


def edit_json(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def sorted_rows(*columns):
    return sorted(map(tuple, np.column_stack([np.asarray(column) for column in columns]).tolist()))


def to_dgl(dgl, graph):
    import torch

    converted = dgl.graph(tuple(torch.tensor(directed_edges(graph).T)), num_nodes=graph.num_vertices)
    converted.ndata.update({name: torch.tensor(np.asarray(rows)) for name, rows in graph.vertex_data.items()})
    converted.edata.update({name: torch.tensor(np.asarray(rows)) for name, rows in graph.edge_data.items()})
    return converted


def typed_dgl_graph(dgl, rare=False):
    """Users and items; with `rare`, also one shop, whose two edges most parts lack as well."""
    import torch

    rng = np.random.default_rng(1)
    sizes = {"item": 90, "user": 150, **({"shop": 1} if rare else {})}
    relations = {
        ("user", "buys", "item"): 600,
        ("user", "knows", "user"): 400,
        ("item", "knows", "user"): 300,
    }
    if rare:
        relations["item", "in", "shop"] = 2
    edges = {
        kind: tuple(torch.tensor(rng.integers(sizes[end], size=count)) for end in kind[::2])
        for kind, count in relations.items()
    }
    graph = dgl.heterograph(edges, sizes)
    for kind, size in sizes.items():
        graph.nodes[kind].data["feat"] = torch.tensor(rng.normal(size=(size, len(kind))), dtype=torch.float32)
    graph.nodes["user"].data["train_mask"] = torch.arange(150) < 40
    for kind, count in relations.items():
        graph.edges[kind].data["place"] = torch.arange(count)
    return graph


def run_libra(dgl, graph, folder, num_parts):
    """DGL's own DistGNN shards. Libra names the graph after what follows the path's last underscore."""
    from dgl.distgnn.partition.libra_partition import libra_partition

    home = folder / "libra_g" / f"{num_parts}Communities"
    home.mkdir(parents=True)
    libra_partition(num_parts, to_dgl(dgl, graph), str(home))
    return home.parent
