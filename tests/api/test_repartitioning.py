"""Starting from an earlier partition, and parts of unequal shares."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers.small_graphs import communities, graph_of, graphs
from helpers.typed_graphs import shop
from hypothesis import assume, given
from hypothesis import strategies as st

from sigma_gnn import Graph, InputError, load_graph, partition_edges, partition_vertices
from sigma_gnn.algorithms.sigma_plus.levels import level
from sigma_gnn.algorithms.sigma_plus.tuning import COARSENING
from sigma_gnn.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::sigma_gnn.BalanceWarning")
BOTH_MODES = pytest.mark.parametrize("split", [partition_vertices, partition_edges])
PAIRS = np.asarray(communities(6000, 12, 40000))
SYSTEMS = {"distdgl": [], "distgnn": [], "assignment": [], "edge assignment": ["--mode", "edge"]}


@pytest.fixture(scope="module")
def today():
    return graph_of(PAIRS, 6000)


@pytest.fixture(scope="module")
def yesterday():
    """It lacks every 50th vertex, so that the others have other numbers."""
    ids = np.flatnonzero(np.arange(6000) % 50)
    kept = PAIRS[(PAIRS % 50).all(axis=1)]
    return replace(graph_of(np.searchsorted(ids, kept), len(ids)), original_ids=ids)


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(level, "COARSENING", COARSENING._replace(large_input=0, large_level=5000))


def by_id(result):
    """The part of each vertex or edge, under the user's IDs."""
    graph = result.graph
    ids = np.arange(graph.num_vertices) if graph.original_ids is None else graph.original_ids
    if result.mode == "vertex":
        return dict(zip(ids.tolist(), result.assignment.tolist(), strict=True))
    ends = np.repeat(ids, graph.degrees).tolist(), ids[graph.csr.neighbours].tolist()
    return dict(zip(map(frozenset, zip(*ends, strict=True)), result.assignment.tolist(), strict=True))


def measure(result):
    return result.metrics["edge_cut" if result.mode == "vertex" else "replication_factor"]


def check_movement(before, after):
    old, new = by_id(before), by_id(after)
    moved = sum(old[key] != new[key] for key in old.keys() & new.keys())
    counts = after.movement["moved"], after.movement["kept"], after.movement["new"]
    assert counts == (moved, len(old.keys() & new.keys()) - moved, len(new.keys() - old.keys()))
    assert after.metrics["moved_share"] == moved / (moved + counts[1])


@BOTH_MODES
@pytest.mark.parametrize("k", [4, 70])
def test_little_moves_when_a_graph_grows_or_shrinks(yesterday, today, split, k, any_size):
    for first, second in ((yesterday, today), (today, yesterday)):
        after = split(second, k, previous=(before := split(first, k)))
        check_movement(before, after)
        assert not after.warnings
        assert after.metrics["moved_share"] <= (0.03 if k == 4 else 0.1)
        assert measure(after) <= 1.05 * measure(split(second, k))


@BOTH_MODES
@pytest.mark.parametrize(
    ("first", "second", "least"), [(4, 6, 1 / 3), (6, 4, 1 / 3), (1, 3, 2 / 3), (3, 1, 2 / 3)]
)
def test_parts_come_and_go(today, split, first, second, least, any_size):
    after = split(today, second, previous=(before := split(today, first)))
    check_movement(before, after)
    assert not after.warnings
    assert after.metrics["moved_share"] <= least + 0.1
    assert measure(after) <= 1.15 * measure(split(today, second))


@BOTH_MODES
def test_a_lower_price_moves_more_for_a_better_result(today, split):
    poor = split(today, 4, "random")
    dear, cheap = (split(today, 4, previous=poor, move_price=price) for price in (1000, 0.01))
    assert dear.metrics["moved_share"] < 0.05 < 0.3 < cheap.metrics["moved_share"]
    assert measure(cheap) < 0.9 * measure(dear)


@BOTH_MODES
@given(graphs(), graphs(), st.integers(1, 4), st.lists(st.integers(1, 9), min_size=1, max_size=4))
def test_any_graph_follows_any_other(split, first, second, k, shares):
    assume(min(first.num_edges, second.num_edges, first.num_vertices, second.num_vertices) >= 4)
    before = split(first, k)
    assume(by_id(before).keys() & by_id(split(second, 1)).keys())
    after = split(second, len(shares), previous=before, shares=shares)
    check_movement(before, after)
    assert set(after.assignment.tolist()) == set(range(len(shares)))


def test_the_bytes_are_those_of_the_moved_rows_and_edges(today):
    graph = replace(
        today,
        given_edges=None,
        vertex_data=Graph.from_edges([0], [5999], vertex_data={"feat": np.ones((6000, 5))}).vertex_data,
    )
    after = partition_vertices(graph, 3, previous=(before := partition_vertices(graph, 2)))
    moved = before.parts != after.parts
    assert after.movement["moved_bytes"] == 40 * moved.sum() + 16 * graph.degrees[moved].sum()

    after = partition_edges(graph, 3, previous=(before := partition_edges(graph, 2)))
    old, new = (
        {(end, part) for edge, part in by_id(each).items() for end in edge} for each in (before, after)
    )
    assert after.movement["moved_bytes"] == 40 * len(new - old) + 32 * after.movement["moved"]


def run(capsys, system, graph, out, *flags):
    words = ["--graph", graph, "--system", system.split()[-1], *SYSTEMS[system], "--out", out, *flags]
    code = main(["partition", *map(str, words), "--json", "--quiet"])
    output = capsys.readouterr()
    return output.err if code else json.loads(output.out)


def write_edges(path, pairs, spell="{}"):
    path.write_text("source,target\n" + "".join(f"{spell.format(u)},{spell.format(v)}\n" for u, v in pairs))
    return path


@pytest.mark.parametrize("spell", ["{}", "{}0000000007", "=v{}"])
@pytest.mark.parametrize("system", SYSTEMS)
def test_every_output_is_read_back_by_id(tmp_path, capsys, system, spell):
    old = write_edges(tmp_path / "old.csv", PAIRS[(PAIRS % 50).all(axis=1)], spell)
    new = write_edges(tmp_path / "new.csv", PAIRS[(PAIRS % 201).all(axis=1)][::-1, ::-1], spell)
    run(capsys, system, old, out := tmp_path / "parts", "-k", 3)
    figures = run(capsys, system, new, out, "--previous", out)

    split = partition_vertices if figures["mode"] == "vertex" else partition_edges
    expected = split(load_graph(new), 3, previous=split(load_graph(old), 3))
    assert figures | dict(expected.movement) | dict(expected.metrics) == figures
    assert figures["num_parts"] == 3
    assert figures["moved_share"] < 0.03


@pytest.mark.parametrize("system", ["distdgl", "assignment"])
def test_an_id_that_is_text_may_come_and_go(tmp_path, capsys, system):
    numbers, mixed = (
        write_edges(tmp_path / "a.csv", PAIRS),
        write_edges(tmp_path / "b.csv", [*PAIRS, (1, "x1")]),
    )
    run(capsys, system, numbers, out := tmp_path / "parts")
    for graph, new, flags in ((mixed, 1, ["--string-ids"]), (numbers, 0, [])):
        figures = run(capsys, system, graph, out, "--previous", out, *flags)
        assert (figures["new"], figures["moved_share"] < 0.03) == (new, True)


@pytest.mark.parametrize("system", ["distdgl", "assignment"])
def test_types_are_matched_each_by_itself(tmp_path, system):
    before, grown = partition_vertices(shop(1500, 900), 3), shop(1530, 900)
    after = partition_vertices(grown, 3, previous=before.write(tmp_path / "parts", system), move_price=1000)
    assert after.movement["new"] == 30
    assert after.warnings == ()
    for name in ("user", "item"):
        old, new = (
            dict(zip(each.graph.vertex_types[name].original_ids.tolist(), each.parts_of(name), strict=True))
            for each in (before, after)
        )
        assert np.mean([new[key] == part for key, part in old.items()]) > 0.95


@BOTH_MODES
@pytest.mark.parametrize("shares", [[1, 3], [8, 1, 2, 1], [1, 2] * 35])
def test_parts_hold_their_shares(today, split, shares, any_size):
    result = split(today, len(shares), shares=shares)
    assert not result.warnings
    fair = np.divide(shares, sum(shares))
    loads = np.bincount(result.assignment) / len(result.assignment)
    name, most = ("vertex_balance", 1.03) if result.mode == "vertex" else ("edge_balance", 1.10)
    assert result.metrics[name] == pytest.approx((loads / fair).max())
    assert result.metrics[name] <= most
    assert max(result.metrics["vertex_balance"], result.metrics["edge_balance"]) <= 1.10
    assert measure(result) <= 1.2 * measure(split(today, len(shares)))


def test_shares_are_kept_until_others_are_given(tmp_path, capsys):
    graph, out = write_edges(tmp_path / "edges.csv", PAIRS), tmp_path / "parts"
    assert run(capsys, "distdgl", graph, out, "--shares", "2,1,1")["num_parts"] == 3
    figures = run(capsys, "distdgl", graph, out, "--previous", out)
    assert (figures["settings"]["shares"], figures["moved_share"] < 0.03) == ([2, 1, 1], True)
    assert "Give them for the 4 parts" in run(capsys, "distdgl", graph, out, "--previous", out, "-k", 4)
    assert (
        0.1 < run(capsys, "distdgl", graph, out, "--previous", out, "--shares", "1,1,1")["moved_share"] < 0.25
    )


def test_each_training_mask_is_balanced():
    """The second lies in one community."""
    pairs = np.concatenate([np.argwhere(np.tri(50, k=-1)) + first for first in range(0, 400, 50)])
    masks = {"train_mask": np.arange(400) % 2 == 0, "train_mask_age": np.arange(400) < 40}
    result = partition_vertices(Graph.from_edges(*pairs.T, vertex_data=masks), 4)
    assert np.bincount(result.parts[:40]).tolist() == [10] * 4
    assert result.metrics["training_vertices_of_train_mask_age_balance"] == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--move-price", "2"], "only with --previous"),
        (["--previous", "parts", "--move-price", "-1"], "from 0"),
        (["--previous", "parts", "--algorithm", "sigma"], "only with sigma-plus"),
        (["--previous", "parts", "--objective", "halo"], "--objective halo"),
        (["--previous", "parts", "--mode", "edge"], "partition of vertices"),
        (["--previous", "missing"], "does not exist"),
        (["--previous", "others"], "no vertex in common"),
        (["--previous", "edited"], "no part from 0 to 1"),
        (["--previous", "parts", "--assignment", "parts"], "written as it is"),
        (["--shares", "1,2", "-k", "3"], "2 shares for 3 parts"),
        (["--shares", "1,0"], "shares"),
        (["--shares", "1,nan"], "shares"),
        (["--shares", "1,1000"], "100 times"),
        (["--shares", "1,2", "--objective", "fetches"], "--objective fetches"),
    ],
)
def test_what_cannot_work_is_named(tmp_path, monkeypatch, capsys, flags, cause):
    monkeypatch.chdir(tmp_path)
    graph = write_edges(tmp_path / "edges.csv", PAIRS[:300], "v{}")
    for out, source in (
        ("parts", graph),
        ("edited", graph),
        ("others", write_edges(tmp_path / "b.csv", PAIRS[:300], "w{}")),
    ):
        run(capsys, "assignment", source, out)
    with open("edited/assignment.csv", "a") as table:
        table.write("v1,2\n")
    assert cause in run(capsys, "assignment", graph, "new", *flags)
    assert not (tmp_path / "new").exists()


def test_previous_is_a_partition_or_a_folder(today):
    with pytest.raises(InputError, match="Give a Partition"):
        partition_vertices(today, 2, previous=np.zeros(6000))


def test_an_assignment_that_a_spreadsheet_saved_again_gives_the_same_start(today, tmp_path):
    first = partition_vertices(today, 3)
    first.write(tmp_path / "parts", system="assignment")
    expected = partition_vertices(today, 3, previous=tmp_path / "parts")
    rows = "".join(f"{part}.0,seen,{vertex}\n" for vertex, part in enumerate(first.parts))
    (tmp_path / "parts" / "assignment.csv").write_text(f"Block,note,ID\n{rows}")
    again = partition_vertices(today, 3, previous=tmp_path / "parts")
    assert again.movement == expected.movement and np.array_equal(again.parts, expected.parts)
