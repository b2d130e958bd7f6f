"""`sigma-gnn verify` finds each kind of damage, and passes what is sound."""

import json
import re
import shutil
import zlib
from dataclasses import replace

import numpy as np
import pytest
from helpers.shard_helpers import (
    MODES,
    directed_edges,
    edit_json,
    find_problems,
    random_assignment,
    run_libra,
    sample_graph,
    stored_arrays,
    to_dgl,
    write,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from sigma_gnn import Graph, InputError
from sigma_gnn.cli import main
from sigma_gnn.graph import ArrayRows
from sigma_gnn.shards.checks import input_checks
from sigma_gnn.shards.layout import find_layout
from sigma_gnn.support.manifest import MANIFEST_NAME

GRAPH = sample_graph()


def problems(folder, graph=None):
    try:
        return "\n".join(find_problems(find_layout(folder), None if graph is None else lambda: graph))
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("with_manifest", [True, False])
@pytest.mark.parametrize("system", MODES)
def test_each_missing_or_truncated_file_is_named(tmp_path, system, with_manifest):
    home = write(sample_graph(ids=np.arange(120) * 3), tmp_path, system, 2).parent
    if not with_manifest:  # as after `cp -r shards/* elsewhere`
        (tmp_path / MANIFEST_NAME).unlink()
    assert problems(tmp_path) == ""
    for path in [*home.glob("part*/*"), *home.glob("community*"), home / "original_ids.npy"]:
        content = path.read_bytes()
        path.unlink()
        assert f"{path} is missing" in problems(tmp_path)
        path.write_bytes(content[:-9])
        assert str(path) in problems(tmp_path)
        path.write_bytes(content)


@pytest.mark.parametrize("system", MODES)
def test_a_part_of_another_run_is_found(tmp_path, system):
    ours = write(GRAPH, tmp_path / "a", system).parent
    theirs = write(
        GRAPH, tmp_path / "b", system, 3, random_assignment(GRAPH, MODES[system], 3, seed=1)
    ).parent
    (tmp_path / "a" / MANIFEST_NAME).unlink()
    shutil.copytree(theirs / "part1", ours / "part1", dirs_exist_ok=True)
    assert "does not fit the other files" in problems(tmp_path / "a")


def change_one_value(path, name, row):
    array = stored_arrays(path)[name]
    row %= len(array)
    values = array.read(row, row + 1)
    values.flat[0] = values.flat[0] - 1 if values.flat[0] > 0 else 1
    array.write(row, values)


@pytest.mark.parametrize("system", MODES)
@pytest.mark.parametrize("row", [0, 17, -1])
def test_one_changed_value_in_any_array_is_found(tmp_path, system, row):
    part = write(GRAPH, tmp_path, system).parent / "part1"
    (tmp_path / MANIFEST_NAME).unlink()  # Its checksums would tell at once.
    assert problems(tmp_path, GRAPH) == ""
    for path in part.iterdir():
        content = path.read_bytes()
        for name in stored_arrays(path):
            change_one_value(path, name, row)
            # Nothing else in the shards repeats these, so only the graph can tell.
            needs_graph = re.search("/|cost", name) or (system == "distdgl" and name in ("src", "dst"))
            assert problems(tmp_path, GRAPH if needs_graph else None), f"{name} of {path.name}"
            path.write_bytes(content)


@pytest.mark.parametrize("system", MODES)
def test_one_changed_bit_in_any_file_is_found_without_the_graph(tmp_path, system):
    write(sample_graph(ids=np.arange(120) * 3), tmp_path, system)
    random = np.random.default_rng(0)
    for name, checksum in json.loads((tmp_path / MANIFEST_NAME).read_text())["crc32"].items():
        content = (tmp_path / name).read_bytes()
        assert int(checksum, 16) == zlib.crc32(content)
        changed = bytearray(content)
        changed[random.integers(len(content))] ^= 1
        (tmp_path / name).write_bytes(changed)
        assert problems(tmp_path) if name.endswith(".json") else f"{name} has changed" in problems(tmp_path)
        (tmp_path / name).write_bytes(content)
    assert problems(tmp_path) == ""


def test_replicas_must_hold_the_same_features(tmp_path):
    part = write(GRAPH, tmp_path, "distgnn").parent / "part0"
    (tmp_path / MANIFEST_NAME).unlink()
    change_one_value(part / "graph.dgl", "v.feat", 0)
    change_one_value(part / "node_feat.dgl", "feat", 0)
    assert "a replica's 'feat' is not its root's" in problems(tmp_path)


@pytest.mark.parametrize("system", MODES)
def test_a_graph_that_differs_is_told_apart(tmp_path, system):
    write(GRAPH, tmp_path, system)
    src, dst = directed_edges(GRAPH).T
    features = np.array(GRAPH.vertex_data["feat"])
    features[119, 4] += 1
    others = {
        "and it has 120 and 699": Graph.from_edges(src[1:], dst[1:], 120),
        "lack an edge from 0 to 119": Graph.from_edges([0, *src[1:]], [119, *dst[1:]]),
        "vertex IDs are not the same": replace(GRAPH, original_ids=np.arange(120) + 1),
        "such as that of vertex 119": replace(GRAPH, vertex_data={"feat": ArrayRows(features)}),
        "they have no 'age'": replace(GRAPH, vertex_data={"age": ArrayRows(np.ones(120))}),
        "'cost' has other values": replace(GRAPH, edge_data={"cost": ArrayRows(np.ones((700, 2)))}),
    }
    for message, other in others.items():
        assert message in problems(tmp_path, other)


def test_edges_are_sorted_only_where_their_ids_do_not_lead_back(tmp_path, monkeypatch):
    copies, copy = [], input_checks._stored_edges
    monkeypatch.setattr(input_checks, "_stored_edges", lambda *args: copies.append(1) or copy(*args))
    src, dst = directed_edges(GRAPH).T
    graph = Graph.from_edges(src, dst, 120)
    write(graph, tmp_path, "distdgl")
    assert (problems(tmp_path, graph), copies) == ("", [])
    assert "orig_eids does not lead back" in problems(tmp_path, Graph.from_edges(src[::-1], dst[::-1], 120))
    assert copies == [1]


JSON_VALUES = st.sampled_from(
    [None, -1, 0, 2, 10**30, "x", [], {}, [1], [[0, 5]], {"_N": 3}, {"_N": [[0, 1]] * 3}]
)


@pytest.mark.parametrize("system", MODES)
@settings(max_examples=300)
@given(data=st.data())
@pytest.mark.slow
def test_a_mangled_json_gives_no_traceback(tmp_path_factory, system, data):
    config = write(GRAPH, tmp_path_factory.mktemp("mangled"), system)
    content = json.loads(config.read_text())
    section = data.draw(st.sampled_from([content, content, content["sigma_gnn"], content["part-1"]]))
    key = data.draw(st.sampled_from(sorted(section)))
    original, section[key] = section[key], data.draw(JSON_VALUES)
    config.write_text(json.dumps(content))
    found = problems(config, GRAPH)
    assert (
        found or section[key] == original or key not in ("num_nodes", "num_edges", "node_map", "part_graph")
    )
    assert main(["inspect", str(config), "--quiet"]) in (0, 1)


def test_libras_shards_compare_with_their_graph(dgl, tmp_path):
    graph = sample_graph(keep_edges=False)
    folder = run_libra(dgl, graph, tmp_path, 3)
    assert problems(folder) == ""
    assert "lack 5 of its vertices, such as 115" in problems(folder, graph)
    data = {name: np.asarray(rows)[:115] for name, rows in graph.vertex_data.items()}
    connected = Graph.from_edges(*directed_edges(graph).T, vertex_data=data)
    assert problems(run_libra(dgl, connected, tmp_path / "connected", 3), connected) == ""


def test_shards_without_original_ids_cannot_be_compared(dgl, tmp_path):
    dgl.distributed.partition_graph(to_dgl(dgl, GRAPH), "g", 2, str(tmp_path), part_method="random")
    assert problems(tmp_path) == ""
    assert "keeps no original IDs" in problems(tmp_path, GRAPH)


@pytest.mark.parametrize("flags", [[], ["--keep-edges"]])
def test_the_command_reads_the_graph_as_it_was_read_then(tmp_path, capsys, flags):
    np.savetxt(tmp_path / "edges.txt", directed_edges(GRAPH), fmt="%d")
    np.save(tmp_path / "labels.npy", np.arange(115) % 3)
    source = ["--graph", str(tmp_path / "edges.txt"), "--labels", str(tmp_path / "labels.npy")]
    out = str(tmp_path / "out")
    options = ["--system", "distdgl", "--algorithm", "random", "--seed", "5", "--rename", "label=y"]
    assert main(["partition", *source, *flags, *options, "--out", out]) == 0
    capsys.readouterr()
    assert main(["verify", out, *source, "--json"]) == 0
    verdict = json.loads(capsys.readouterr().out)
    assert verdict.items() >= {"ok": True, "compared_with_graph": True, "problems": []}.items()
    assert "edges" in verdict["compared"]
    assert main(["verify", out, *source, "--seed", "6"]) == 1
    assert "'train_mask' has other values" in capsys.readouterr().err
    edit_json(tmp_path / "out" / "edges.json", lambda config: config.update(num_edges=1))
    assert main(["verify", out, "--json"]) == 1
    assert not json.loads(capsys.readouterr().out)["ok"]
