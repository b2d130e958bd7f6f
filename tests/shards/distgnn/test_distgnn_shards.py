"""DistGNN shards, against DGL's loaders, DGL's Libra and a plain reading of the layout."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers.shard_helpers import (
    any_graphs,
    arrays,
    directed_edges,
    find_problems,
    random_assignment,
    run_libra,
    sample_graph,
    sorted_rows,
    write,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from sigma_gnn import Graph, InputError
from sigma_gnn.readers.assignments import read_assignment
from sigma_gnn.shards.layout import find_layout


def listed_edges(path):
    rows = [line.split(",")[:2] for line in path.read_text().splitlines()]
    return np.array([[int(end) for end in row] for row in rows], np.int64).reshape(-1, 2)


@pytest.mark.parametrize("keep_edges", [False, True])
@pytest.mark.parametrize("num_parts", [1, 4])
def test_dgl_rebuilds_the_input(dgl, tmp_path, small_chunks, keep_edges, num_parts):
    graph = sample_graph(keep_edges=keep_edges)
    config = json.loads(write(graph, tmp_path, "distgnn", num_parts).read_text())
    edges, costs, seen = [], [], set()
    for number in range(num_parts):
        (part,), _ = dgl.load_graphs(config[f"part-{number}"]["part_graph"])
        tensors, ids = (
            dgl.data.load_tensors(config[f"part-{number}"]["node_feats"]),
            part.ndata["orig_id"].numpy(),
        )
        for name, rows in graph.vertex_data.items():
            assert np.array_equal(part.ndata[name], np.asarray(rows)[ids])
            assert np.array_equal(tensors[name], part.ndata[name])
        edges.append(ids[np.stack(part.edges(), axis=1)])
        costs += [part.edata[name] for name in graph.edge_data]
        seen.update(ids)
    assert seen == set(range(graph.num_vertices))
    stored = sorted_rows(np.concatenate(edges), *([np.concatenate(costs)] if costs else []))
    assert stored == sorted_rows(directed_edges(graph), *graph.edge_data.values())


def described(dgl, home, num_parts):
    """All that the parts hold, with each replica named by its part and its original ID."""
    parts = [dgl.load_graphs(str(home / f"part{number}" / "graph.dgl"))[0][0] for number in range(num_parts)]
    names, description = [], []
    for number, part in enumerate(parts):
        ids = np.empty(part.num_nodes(), np.int64)
        ids[np.stack(part.edges(), axis=1)] = listed_edges(home / f"community{number}.txt")
        names.append([(number, vertex) for vertex in ids.tolist()])
        description.append(sorted_rows(*(ids[ends] for ends in part.edges())))
        for name in sorted(part.ndata.keys() - {"orig_id"}):
            values = part.ndata[name]
            description.append((name, values.dtype, values.shape))
            if name != "adj":
                description.append(sorted_rows(ids, values.clamp(max=0) if name == "lf" else values))
    everywhere = [name for listed in names for name in listed]
    rows = [row for part in parts for row in part.ndata["adj"].tolist()]
    links = {
        name: {everywhere[i] for i in row if i != -1} for name, row in zip(everywhere, rows, strict=True)
    }
    return description, links


def test_parts_equal_libras_own_up_to_order(dgl, tmp_path):
    # Libra drops isolated vertices and may split an edge from its reverse, so this graph has neither.
    sample = sample_graph(keep_edges=False)
    data = {name: np.asarray(rows)[:115] for name, rows in sample.vertex_data.items()}
    graph = Graph.from_edges(*sample.edges(), vertex_data=data)
    theirs = run_libra(dgl, graph, tmp_path, 4) / "4Communities"
    parts, num_parts = read_assignment(theirs, graph, "edge")
    ours = write(graph, tmp_path / "ours", "distgnn", num_parts, parts).parent
    assert described(dgl, ours, 4) == described(dgl, theirs, 4)
    our_config, their_config = (json.loads((home / "g.json").read_text()) for home in (ours, theirs))
    assert our_config.keys() - {"sigma_gnn"} == their_config.keys()
    for key in ("num_nodes", "num_edges", "num_parts", "halo_hops", "node_map", "edge_map"):
        assert our_config[key] == their_config[key]


@settings(max_examples=40)
@given(any_graphs(), st.integers(1, 6))
def test_replicas_find_one_another_and_one_root(tmp_path_factory, graph, num_parts):
    out = tmp_path_factory.mktemp("any")
    home = write(graph, out, "distgnn", num_parts).parent
    parts = [arrays(home / f"part{number}" / "graph.dgl") for number in range(num_parts)]
    ids, links, roots = (
        np.concatenate([part[f"v.{name}"] for part in parts]) for name in ("orig_id", "adj", "lf")
    )
    for vertex in range(graph.num_vertices):
        replicas = set(np.flatnonzero(ids == vertex))
        (root,) = {roots[replica] for replica in replicas}
        assert root in replicas if len(replicas) > 1 else root == -200
        assert all(set(links[replica]) - {-1} == replicas - {replica} for replica in replicas)
    extra_replicas = np.loadtxt(
        ["0", *(home / "replicationlist.csv").read_text().splitlines()], int, ndmin=1
    )[1:]
    assert sorted([*extra_replicas, *range(graph.num_vertices)]) == sorted(ids)
    pairs = [{frozenset(edge) for edge in listed_edges(home / f"community{n}.txt")} for n in range(num_parts)]
    assert sum(map(len, pairs)) == len(set().union(*pairs)), "an edge lies in one part with its reverse"
    assert find_problems(find_layout(out), lambda: graph) == []


def test_edge_lists_spell_any_id(tmp_path, small_chunks):
    ids = np.array([-(2**63), -10, 0, 9, 10, 10**7, 10**8 - 1, 2**53 + 1, 2**63 - 1])
    graph = replace(Graph.from_edges(*np.triu_indices(len(ids), 1)), given_edges=None, original_ids=ids)
    by_entry = random_assignment(graph, "edge", 2)
    home = write(graph, tmp_path, "distgnn", 2, by_entry).parent
    for part in range(2):
        expected = "".join(f"{u},{v},1\n" for u, v in ids[directed_edges(graph)[by_entry == part]])
        assert (home / f"community{part}.txt").read_text() == expected


def test_a_moved_folder_is_read_where_it_lies(tmp_path):
    write(sample_graph(), tmp_path / "here", "distgnn")
    (tmp_path / "here").rename(tmp_path / "there")
    assert find_layout(tmp_path / "there").part(2).graph == tmp_path / "there/3Communities/part2/graph.dgl"


def test_vertex_data_cannot_take_a_name_of_the_layout(tmp_path):
    with pytest.raises(InputError, match="own use for the name 'adj'"):
        write(sample_graph(), tmp_path / "out", "distgnn", rename={"feat": "adj"})
    assert not list(tmp_path.iterdir())
