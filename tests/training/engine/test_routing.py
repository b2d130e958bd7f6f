"""What ranks ask of each other adds up to every target's sum, in few rows."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigma_gnn.training.engine.bags import Renumbering, grouped
from sigma_gnn.training.engine.routing import Router, requested_bags
from sigma_gnn.training.engine.sampling import Sample
from sigma_gnn.training.engine.sides import Layer, Work

# Rank 0 owns the first ten slots, and three other ranks ten each.
OWNERS, HOMES = np.divmod(np.arange(40, dtype=np.int32), np.int32(10))
SHARD = SimpleNamespace(rank=0, owners=OWNERS, homes=HOMES, part=SimpleNamespace(ranks_per_part=2, number=0))


def listed(bags):
    return [bags.members[bags.offsets[bag] : bags.offsets[bag + 1]].tolist() for bag in range(bags.size)]


def route(router, runs, loops=()):
    slots = np.array([slot for run in runs for slot in run], np.int32)
    picked = Sample(np.cumsum([0, *map(len, runs)]), np.where(slots < 10, slots, ~slots), None, None, None)
    return router.route(picked, np.array(loops, np.int32))


@given(st.lists(st.lists(st.lists(st.integers(0, 39), max_size=12), max_size=10), max_size=2), st.booleans())
def test_each_edge_is_summed_once(batches, with_loops):
    router = Router(SHARD, 4)
    for runs in batches:
        routed = route(router, runs, range(len(runs) * with_loops))
        members, counts = routed.requests
        owners = np.repeat(np.arange(4), counts[:, 1])
        sent = [
            [10 * owner + row for row in bag]
            for owner, bag in zip(owners, listed(requested_bags(members)), strict=True)
        ]
        assert counts[:, 0].sum() == len(members)
        for index, (run, local, bags) in enumerate(
            zip(runs, listed(routed.local), listed(routed.arriving), strict=True)
        ):
            assert sorted(local + [slot for bag in bags for slot in sent[bag]]) == sorted(
                run + [index] * with_loops
            )
        traffic = routed.traffic(router.is_far, 100)
        assert traffic["sampled_edges"] == sum(map(len, runs))
        assert traffic["remote_edges"] == sum(slot >= 20 for run in runs for slot in run)
        assert traffic["remote_fetch_bytes"] == 100 * (owners >= 2).sum()


def test_a_hub_is_pulled_and_a_wide_target_is_pushed():
    """Pulling alone would take nine rows, and pushing alone eight."""
    routed = route(Router(SHARD, 4), [[10]] * 7 + [list(range(11, 19))])
    assert sorted(listed(requested_bags(routed.requests.members))) == [[0], list(range(1, 9))]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 8)), max_size=30), st.permutations(range(9)))
def test_bags_are_transposed_and_renumbered(pairs, order):
    bags = grouped(*np.array(pairs, np.int32).reshape(-1, 2).T.copy(), 6)
    assert listed(bags) == [[row for bag, row in pairs if bag == own] for own in range(6)]
    assert listed(bags.transposed(9)) == [sorted(bag for bag, row in pairs if row == own) for own in range(9)]
    renumbering = Renumbering(9)
    for first in (order[:3], order):
        rows = renumbering.apply(np.array(first, np.int32), members := bags.members.copy())
        assert rows[members].tolist() == bags.members.tolist() and rows[: len(first)].tolist() == first
        assert sorted(rows) == sorted({*first, *bags.members})


@pytest.mark.parametrize(
    ("layer", "work", "side"),
    [
        (Layer(1000, 16, True), Work(10_000, 200_000, 8_000, 3_000), "before"),
        (Layer(128, 16, True), Work(500_000, 600_000, 25_000, 25_000), "between"),
        (Layer(100, 256, True), Work(500_000, 600_000, 25_000, 25_000), "after"),
    ],
)
def test_the_side_follows_the_widths_and_the_overlap(layer, work, side):
    assert layer.cheapest(work) == side
