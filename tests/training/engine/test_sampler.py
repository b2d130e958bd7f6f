"""Which neighbours and which seeds a step gets."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sigma_gnn import partition_vertices
from sigma_gnn.graph.building.typed_builder import build_typed_graph
from sigma_gnn.graph.schema import VertexType
from sigma_gnn.support.threads import using_threads
from sigma_gnn.training.engine.sampling import JointBatches, salts_for, sample
from sigma_gnn.training.engine.shard import InEdges
from sigma_gnn.training.estimates.native import open_all_ranks
from sigma_gnn.training.launcher.inputs import open_shards

NONE = np.empty(0, np.int64)


def numbered(degrees):
    """Each edge's source is its place in its row."""
    sources = np.concatenate([np.arange(degree, dtype=np.int32) for degree in degrees])
    return InEdges(NONE, NONE, np.append(0, np.cumsum(degrees)), sources)


def picks(edges, rows, fanout, salt=1):
    drawn = sample(edges, np.arange(len(edges.offsets)), np.array(rows, np.int32), fanout, np.uint64(salt))
    return [tuple(own.tolist()) for own in np.split(drawn.sources, drawn.offsets[1:-1])]


def assert_uniform(outcomes, possible):
    counts = Counter(outcomes)
    assert set(counts) == set(possible)
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize(("degree", "fanout"), [(7, 3), (6, 5), (300, 1)])
def test_every_set_of_neighbours_is_equally_likely_over_vertices_and_over_steps(degree, fanout):
    possible = list(map(frozenset, combinations(range(degree), fanout)))
    assert_uniform(map(frozenset, picks(numbered([degree] * 30_000), range(30_000), fanout)), possible)
    one = numbered([degree])
    assert_uniform((frozenset(*picks(one, [0], fanout, salt)) for salt in range(4000)), possible)


def test_two_vertices_draw_independently_and_so_do_two_layers():
    edges, pairs = numbered([5] * 20_000), [((a,), (b,)) for a in range(5) for b in range(5)]
    first, second = (picks(edges, range(20_000), 1, salt) for salt in salts_for(3, 1, 0, 2))
    assert_uniform(zip(first[::2], first[1::2], strict=True), pairs)
    assert_uniform(zip(first, second, strict=True), pairs)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=30), st.sampled_from([-1, 1, 3, 25]), st.randoms())
def test_a_vertex_gets_distinct_neighbours_whatever_else_is_in_the_batch(degrees, fanout, random):
    edges, some = numbered(degrees), random.sample(range(len(degrees)), (len(degrees) + 1) // 2)
    drawn = picks(edges, range(len(degrees)), fanout)
    for degree, own in zip(degrees, drawn, strict=True):
        assert len(set(own) & set(range(degree))) == len(own) == min(degree, fanout % 1000)
    assert picks(edges, some, fanout) == [drawn[row] for row in some]


def test_threads_change_nothing():
    edges, drawn = numbered(np.arange(20_000) % 50), []
    for threads in (1, 3):
        with using_threads(threads):
            drawn.append(picks(edges, range(20_000), 10))
    assert drawn[0] == drawn[1]


def batches_of(keys, total, size):
    return JointBatches(
        np.array(keys, int), 7 * np.array(keys, int), 7 * np.arange(total)[::-1], size, seed=3
    )


@settings(max_examples=50)
@given(st.lists(st.integers(0, 2), min_size=1, max_size=70), st.integers(1, 20))
def test_the_ranks_shares_make_up_the_batches_of_one_rank(owners, size):
    whole = batches_of(range(len(owners)), len(owners), size)
    steps = whole.shuffled(1)
    assert list(map(len, steps)) == whole.sizes and sorted(np.concatenate(steps)) == list(range(len(owners)))
    shares = [batches_of(np.flatnonzero(np.equal(owners, rank)), len(owners), size) for rank in range(3)]
    together = zip(*(share.shuffled(1) for share in shares), strict=True)
    assert [sorted(np.concatenate(step)) for step in together] == list(map(sorted, steps))


@pytest.mark.parametrize("total", [3, 7])
def test_two_seeds_are_equally_likely_to_get_any_two_steps(total):
    batches = batches_of(range(total), total, 1)
    places = (tuple(np.concatenate(batches.shuffled(epoch))[:2].tolist()) for epoch in range(3000))
    assert_uniform(places, [(a, b) for a in range(total) for b in range(total) if a != b])


def test_on_typed_shards_each_relation_has_the_fanout_under_any_partition(tmp_path):
    random, sizes = np.random.default_rng(0), {"item": 30, "user": 20}
    names = [("user", "buys", "item"), ("user", "likes", "item"), ("item", "suits", "user")]
    edges = {name: [tuple(random.integers(0, sizes[kind], 150) for kind in name[::2])] for name in names}
    graph = build_typed_graph({kind: VertexType(size, {}, None) for kind, size in sizes.items()}, edges)

    def drawn(num_parts, per_part, fanout):
        """By target's key and relation, the keys of the sources."""
        folder = partition_vertices(graph, num_parts, algorithm="random").write(tmp_path / str(num_parts))
        ranks, found = open_all_ranks(open_shards(folder), per_part), {}
        for shard in ranks:
            picked = sample(shard.edges, shard.part.keys, shard.rows, fanout, np.uint64(5))
            slots = np.where(picked.sources < 0, ~picked.sources, picked.sources)
            keys = [int(ranks[shard.owners[slot]].part.keys[shard.homes[slot]]) for slot in slots]
            for index, (target, run) in enumerate(zip(picked.targets, picked.runs, strict=True)):
                own = keys[picked.offsets[index] : picked.offsets[index + 1]]
                found[shard.part.keys[shard.rows[target]], shard.edges.relations[run]] = sorted(own)
        return found

    everything, two = drawn(3, 2, -1), drawn(3, 2, 2)
    low = (1 << 32) - 1
    stored = sorted(
        (key & low, source & low) for (key, _), sources in everything.items() for source in sources
    )
    assert stored == sorted(pair for ((src, dst),) in edges.values() for pair in zip(dst, src, strict=True))
    assert len({relation for _, relation in everything}) == 3
    assert all(
        len(two[run]) == min(2, len(own)) and set(two[run]) <= set(own) for run, own in everything.items()
    )
    assert two == drawn(1, 1, 2)
