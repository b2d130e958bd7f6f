"""Small typed graphs, and a check that DGL's loaders rebuild one from its shards."""

import numpy as np
from hypothesis import strategies as st

from sigma_gnn.dgl_support.container import BFLOAT16, as_numbers
from sigma_gnn.graph import VertexType
from sigma_gnn.graph.building.typed_builder import build_typed_graph, with_reverse

BUYS, KNOWS = ("user", "buys", "item"), ("user", "knows", "user")


def shop(users=150, items=90, seed=0):
    """Users with names and labels, items with gaps in their IDs, and data of several widths and types."""
    rng = np.random.default_rng(seed)
    user_data = {
        "feat": rng.normal(size=(users, 3)).astype(np.float16),
        "label": rng.integers(2, size=users),
        "train_mask": np.arange(users) < users // 4,
    }
    bfloat16 = (rng.random((items, 2, 2), np.float32).view(np.uint32) >> 16).astype("<u2").view(BFLOAT16)
    types = {
        "user": VertexType(
            users, user_data, np.array([f"u,{i}" for i in range(users)], object), ("new", "old")
        ),
        "item": VertexType(
            items,
            {"feat": rng.random((items, 5), np.float32), "picture": bfloat16},
            rng.permutation(items) * 7,
        ),
    }
    edges = {
        BUYS: [(rng.integers(users, size=4 * users), rng.integers(items, size=4 * users))],
        KNOWS: [tuple(rng.integers(users, size=(2, 2 * users)))],
    }
    data = {BUYS: {"price": rng.random((4 * users, 2)), "train_mask": rng.random(4 * users) < 0.5}}
    return with_reverse(build_typed_graph(types, edges, data), "user:buys:item", "buys-rev")


@st.composite
def any_typed_graphs(draw):
    """Tiny graphs, with empty types and relations among them."""
    sizes = [draw(st.integers(1, 12)), *draw(st.lists(st.integers(0, 12), max_size=2))]
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    types = {
        f"t{number}": VertexType(size, {"x": rng.random((size, number + 1))}, rng.permutation(size) + 5)
        for number, size in enumerate(sizes)
    }
    edges, data = {}, {}
    for number in range(draw(st.integers(1, 4))):
        source, destination = (draw(st.sampled_from(list(types))) for _ in range(2))
        ends = [types[source].count, types[destination].count]
        count = draw(st.integers(0, 20)) if all(ends) else 0
        edges[source, f"r{number}", destination] = [[rng.integers(max(1, end), size=count) for end in ends]]
        data[source, f"r{number}", destination] = {"place": np.arange(count)}
    return build_typed_graph(types, edges, data)


def rebuilt_by_dgl(dgl, config):
    """Each type's data in its original order, by DGL's loaders alone. Edges have `src` and `dst` too."""
    import torch

    book = dgl.distributed.load_partition_book(str(config), 0)[0]
    parts = [dgl.distributed.load_partition(str(config), part) for part in range(book.num_partitions())]

    def joined(file):
        tables = [
            dgl.data.utils.load_tensors(str(config.parent / f"part{i}" / file)) for i in range(len(parts))
        ]
        return {kind: torch.cat([table[kind] for table in tables]) for kind in tables[0]}

    originals = joined("orig_nids.dgl") | joined("orig_eids.dgl")
    columns = {kind: {} for kind in originals}
    for key in (*parts[0][1], *parts[0][2]):
        kind, name = key.split("/")
        columns[kind][name] = torch.cat([(part[1] | part[2])[key] for part in parts])
    for number, relation in enumerate(book.canonical_etypes):
        kind = ":".join(relation)
        for side, name in enumerate(("src", "dst")):
            columns[kind][name] = torch.full((len(originals[kind]),), -1)
            for part, *_ in parts:
                types, edge_ids = book.map_to_per_etype(part.edata[dgl.EID])
                chosen = (types == number) & part.edata["inner_edge"].bool()
                ends = book.map_to_per_ntype(part.ndata[dgl.NID])[1][part.edges()[side][chosen]]
                columns[kind][name][edge_ids[chosen]] = originals[relation[2 * side]][ends]
    return {
        kind: {name: values[originals[kind].argsort()] for name, values in named.items()}
        for kind, named in columns.items()
    }


def assert_dgl_rebuilds(dgl, graph, config):
    rebuilt = rebuilt_by_dgl(dgl, config)
    expected = {name: dict(kind.data) for name, kind in (graph.vertex_types | graph.edge_types).items()}
    for name, kind in graph.edge_types.items():
        for side, ends, end_type in zip(
            ("src", "dst"), graph.edges_of(name), kind.relation[::2], strict=True
        ):
            expected[name][side] = ends.astype(np.int64) - graph.vertex_types[end_type].first
    assert {kind: set(named) for kind, named in rebuilt.items()} == {k: set(v) for k, v in expected.items()}
    for kind, named in expected.items():
        for name, rows in named.items():
            values = np.asarray(rows)
            number_type = {"void16": "bfloat16", "bool": "uint8"}.get(values.dtype.name, values.dtype.name)
            assert str(rebuilt[kind][name].dtype) == f"torch.{number_type}", (
                kind,
                name,
                rebuilt[kind][name].dtype,
            )
            assert np.array_equal(rebuilt[kind][name].double().numpy(), as_numbers(values)), (kind, name)
