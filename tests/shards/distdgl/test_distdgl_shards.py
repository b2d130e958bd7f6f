"""DistDGL shards, against DGL's loaders, DGL's own writer and a plain reading of the layout."""

import json

import numpy as np
import pytest
from helpers.shard_helpers import (
    any_graphs,
    arrays,
    contents,
    directed_edges,
    find_problems,
    random_assignment,
    sample_graph,
    sorted_rows,
    to_dgl,
    typed_dgl_graph,
    write,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import sigma_gnn
from sigma_gnn import InputError
from sigma_gnn.shards.dgl_graphs import graph_of_dgl
from sigma_gnn.shards.distdgl.topology import Topology
from sigma_gnn.shards.layout import find_layout
from sigma_gnn.shards.original_ids import user_ids
from sigma_gnn.support.threads import using_threads


def assert_dgl_rebuilds(dgl, graph, config, num_parts):
    def joined(file, name):
        tables = (
            dgl.data.load_tensors(str(config.parent / f"part{part}" / file)) for part in range(num_parts)
        )
        return np.concatenate([table[name] for table in tables])

    vertex_ids, edge_ids = joined("orig_nids.dgl", "_N"), joined("orig_eids.dgl", "_N:_E:_N")
    expected = directed_edges(graph)
    rebuilt = np.full_like(expected, -1)
    assert sorted(vertex_ids) == list(range(graph.num_vertices))
    for number in range(num_parts):
        part, vertex_data, edge_data, book, name, _, _ = dgl.distributed.load_partition(str(config), number)
        assert name == "g"
        ends = vertex_ids[part.ndata[dgl.NID].numpy()][np.stack(part.edges(), axis=1)]
        original = edge_ids[part.edata[dgl.EID].numpy()]
        assert np.array_equal(ends, expected[original])
        owned = part.edata["inner_edge"].numpy() == 1
        rebuilt[original[owned]] = ends[owned]
        for key, rows in graph.vertex_data.items():
            assert np.array_equal(
                vertex_data[f"_N/{key}"], np.asarray(rows)[vertex_ids[book.partid2nids(number)]]
            )
        for key, rows in graph.edge_data.items():
            assert np.array_equal(edge_data[f"_N:_E:_N/{key}"], np.asarray(rows)[original[owned]])
    assert np.array_equal(rebuilt, expected)


@pytest.mark.parametrize("keep_edges", [False, True])
@pytest.mark.parametrize("num_parts", [1, 2, 7])
def test_dgl_rebuilds_the_input(dgl, tmp_path, small_chunks, monkeypatch, keep_edges, num_parts):
    monkeypatch.setenv("DGL_DIST_DEBUG", "1")  # DGL then checks each part against its book.
    graph = sample_graph(keep_edges=keep_edges)
    assert_dgl_rebuilds(dgl, graph, write(graph, tmp_path, "distdgl", num_parts), num_parts)


def test_dgl_rebuilds_amazon_computers(dgl, tmp_path, real_data):
    graph = sigma_gnn.load_graph(real_data / "amazon-computers")
    assert_dgl_rebuilds(dgl, graph, write(graph, tmp_path, "distdgl", 4), 4)


def described(dgl, config, number, vertex_ids, edge_ids):
    """All that a part holds, under original IDs and in no particular order. The IDs are by type."""
    part, vertex_data, edge_data, book, *types = dgl.distributed.load_partition(str(config), number)

    def originals(ids, to_typed, by_type, kinds):
        pairs = zip(*(values.tolist() for values in to_typed(ids)), strict=True)
        return np.array([(kind, by_type[kinds[kind]][typed]) for kind, typed in pairs]).reshape(-1, 2)

    vertices = originals(part.ndata[dgl.NID], book.map_to_per_ntype, vertex_ids, book.ntypes)
    edges = originals(part.edata[dgl.EID], book.map_to_per_etype, edge_ids, book.canonical_etypes)
    description = {"types": types, "formats": part.formats(), "size": book.metadata()}
    description["edges"] = sorted_rows(edges, *(vertices[ends] for ends in part.edges()))
    for element, ids, fields in (("vertex", vertices, part.ndata), ("edge", edges, part.edata)):
        for name, values in fields.items():
            description[element, name] = values.dtype, None if name == "_ID" else sorted_rows(ids, values)
    for name, values in (vertex_data | edge_data).items():
        kind = name.split("/")[0]
        is_edge = ":" in kind
        kind = tuple(kind.split(":")) if is_edge else kind
        ids = edge_ids[kind][book.partid2eids(number, kind)] if is_edge else None
        ids = ids if is_edge else vertex_ids[kind][book.partid2nids(number, kind)]
        description[name] = values.dtype, sorted_rows(ids, values)
    return description


@pytest.mark.parametrize("num_hops", [1, 2, 3])
@pytest.mark.parametrize("heterogeneous", [False, True])
def test_parts_equal_dgls_own_up_to_order(dgl, tmp_path, small_chunks, monkeypatch, heterogeneous, num_hops):
    import torch

    graph = typed_dgl_graph(dgl) if heterogeneous else to_dgl(dgl, sample_graph(300, 500))
    parts = np.random.default_rng(0).integers(4, size=graph.num_nodes())
    monkeypatch.setattr(
        dgl.distributed.partition, "metis_partition_assignment", lambda *_, **__: torch.tensor(parts)
    )
    theirs, ours = tmp_path / "theirs", tmp_path / "ours"
    their_ids = dgl.distributed.partition_graph(graph, "g", 4, str(theirs), num_hops, return_mapping=True)
    if not heterogeneous:
        their_ids = {"_N": their_ids[0]}, {("_N", "_E", "_N"): their_ids[1]}
    write(graph_of_dgl(graph), ours, "distdgl", 4, parts, topology=Topology(num_hops), algorithm="metis")

    def our_ids(file, kinds):
        tables = [arrays(ours / f"part{part}" / file) for part in range(4)]
        names = {kind: kind if isinstance(kind, str) else ":".join(kind) for kind in kinds}
        return {kind: np.concatenate([table[name] for table in tables]) for kind, name in names.items()}

    ids = our_ids("orig_nids.dgl", graph.ntypes), our_ids("orig_eids.dgl", graph.canonical_etypes)
    their_ids = [{kind: values.numpy() for kind, values in by_type.items()} for by_type in their_ids]
    for part in range(4):
        assert described(dgl, ours / "g.json", part, *ids) == described(
            dgl, theirs / "g.json", part, *their_ids
        )
    config = json.loads((ours / "g.json").read_text())
    del config["sigma_gnn"]
    assert config == json.loads((theirs / "g.json").read_text())


@settings(max_examples=40)
@given(any_graphs(), st.integers(1, 6))
def test_a_part_holds_its_vertices_with_their_edges(tmp_path_factory, graph, num_parts):
    out, edges = tmp_path_factory.mktemp("any"), directed_edges(graph)
    parts = random_assignment(graph, "vertex", num_parts)
    write(graph, out, "distdgl", num_parts, parts)
    by_new_id = np.argsort(parts, kind="stable")
    for number in range(num_parts):
        part = arrays(out / f"part{number}" / "graph.dgl")
        vertices, touching = by_new_id[part["v._ID"]], edges[(parts[edges] == number).any(axis=1)]
        assert sorted(vertices) == sorted({*np.flatnonzero(parts == number), *touching.ravel()})
        stored = sorted_rows(vertices[part["src"]], vertices[part["dst"]], part["e.inner_edge"])
        assert stored == sorted_rows(touching, parts[touching[:, 1]] == number)
    assert find_problems(find_layout(out), lambda: graph) == []


@pytest.mark.parametrize("system", ["distdgl", "distgnn"])
def test_threads_and_chunks_do_not_change_a_byte(tmp_path, request, system):
    graph = sample_graph()
    with using_threads(1):
        write(graph, tmp_path, system)
    expected = contents(tmp_path)
    request.getfixturevalue("small_chunks")
    with using_threads(4):
        write(graph, tmp_path, system)
    assert contents(tmp_path) == expected


@pytest.mark.parametrize(
    "ids", [np.arange(120) * 2**55 - 7, np.array([f'v"\n{i}é' for i in range(120)], object)]
)
def test_shards_lead_back_to_the_users_ids(tmp_path, ids):
    graph = sample_graph(ids=ids)
    parts = random_assignment(graph, "vertex", 3)
    layout = find_layout(write(graph, tmp_path, "distdgl", 3, parts))
    for part in range(3):
        assert list(user_ids(layout, arrays(layout.part(part).orig_nids)["_N"])) == list(ids[parts == part])


def test_edges_go_to_the_trainer_of_their_destination(tmp_path):
    graph = sample_graph()
    trainers = random_assignment(graph, "vertex", 6)
    write(graph, tmp_path, "distdgl", 3, trainers // 2, trainer_ids=trainers, trainers_per_machine=2)
    for part in (tmp_path / f"part{number}" for number in range(3)):
        vertices, edges = arrays(part / "orig_nids.dgl")["_N"], arrays(part / "orig_eids.dgl")["_N:_E:_N"]
        assert np.array_equal(arrays(part / "node_feat.dgl")["_N/trainer_id"], trainers[vertices])
        expected = trainers[graph.given_edges.dst[edges]]
        assert np.array_equal(arrays(part / "edge_feat.dgl")["_N:_E:_N/trainer_id"], expected)


def test_vertex_data_can_be_renamed(tmp_path):
    write(sample_graph(), tmp_path, "distdgl", rename={"feat": "features"})
    names = arrays(tmp_path / "part0" / "node_feat.dgl").keys()
    assert "_N/features" in names and "_N/feat" not in names
    with pytest.raises(InputError, match="Did you mean 'feat'"):
        write(sample_graph(), tmp_path, "distdgl", rename={"feet": "x"})
    with pytest.raises(InputError, match="name of its own"):
        write(sample_graph(), tmp_path, "distdgl", rename={"feat": "label"})
