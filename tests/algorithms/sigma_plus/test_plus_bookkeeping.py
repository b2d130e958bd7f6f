"""What sigma-plus keeps up to date move by move equals a recount."""

from collections import Counter

import numpy as np
from helpers.small_graphs import graphs
from hypothesis import assume, given
from hypothesis import strategies as st

from sigma_gnn.algorithms.sigma_plus.edge_moves.edge_state import edge_state
from sigma_gnn.algorithms.sigma_plus.edge_moves.eviction import Evictor
from sigma_gnn.algorithms.sigma_plus.halo import HaloRestreamer
from sigma_gnn.algorithms.sigma_plus.levels.contraction import contract
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.restream import Restreamer
from sigma_gnn.algorithms.sigma_plus.prices import block_loads, new_ledger, reprice
from sigma_gnn.algorithms.sigma_plus.replicas import HELD, SOLE
from sigma_gnn.graph.edge_blocks import edges_from_entries, entries_from_edges

PARTS = st.sampled_from([2, 3, 64, 130])
SEEDS = st.integers(0, 1000)


def entries(csr):
    rows = np.repeat(np.arange(len(csr.offsets) - 1), np.diff(csr.offsets))
    return list(zip(rows.tolist(), csr.neighbours.tolist(), strict=True))


def random_start(graph, k, rng):
    level = Level(graph.csr, np.stack([np.ones(graph.num_vertices), graph.degrees + 0.5], axis=1))
    blocks = rng.integers(k, size=graph.num_vertices, dtype=np.int32)
    ledger = new_ledger(block_loads(level.weights, blocks, k), level.weights.sum(axis=0) / k)
    reprice(ledger, 1.0, 0.0)
    return level, blocks, ledger


def members(sets, which):
    bits = np.unpackbits(np.ascontiguousarray(sets[:, which]).view(np.uint8), axis=1, bitorder="little")
    return set(map(tuple, np.argwhere(bits).tolist()))


@given(graphs(), PARTS, SEEDS)
def test_restreaming_tracks_the_cut_and_the_loads(graph, k, seed):
    def cut():
        return sum(blocks[u] != blocks[v] for u, v in entries(graph.csr)) / 2

    rng = np.random.default_rng(seed)
    level, blocks, ledger = random_start(graph, k, rng)
    restreamer = Restreamer(level, blocks, ledger, rng)
    offset = restreamer.cost - cut()
    for temperature in (1.0, 0.3, 0.0):
        restreamer.sweep(temperature, 1)
        assert np.isclose(restreamer.cost - offset, cut())
        assert np.allclose(ledger.loads, block_loads(level.weights, blocks, k))


@given(graphs(), PARTS, SEEDS)
def test_restreaming_for_the_halo_tracks_the_copies(graph, k, seed):
    rng = np.random.default_rng(seed)
    level, blocks, ledger = random_start(graph, k, rng)
    restreamer = HaloRestreamer(level, blocks, ledger, rng)
    for temperature in (1.0, 0.0):
        restreamer.sweep(temperature, 1)
        halo = {(v, blocks[u]) for u, v in entries(graph.csr) if blocks[u] != blocks[v]}
        assert restreamer.cost == len(halo) + 1


@given(graphs(), PARTS, SEEDS)
def test_eviction_tracks_every_replica(graph, k, seed):
    assume(graph.num_edges)
    rng = np.random.default_rng(seed)
    state = edge_state(graph, entries_from_edges(graph.csr, rng.integers(k, size=graph.num_edges)), k)
    for ledger in (state.edge_ledger, state.replica_ledger):
        ledger.targets[:] = ledger.loads.mean()
        reprice(ledger, 1.0, 0.0)
    evictor = Evictor(state, rng)
    for temperature in (1.0, 0.0):
        evictor.sweep(temperature)
        by_edge = edges_from_entries(graph.csr, state.by_entry)
        assert np.array_equal(entries_from_edges(graph.csr, by_edge), state.by_entry)
        users = Counter((u, p) for (u, _), p in zip(entries(graph.csr), state.by_entry.tolist(), strict=True))
        assert members(state.replicas.sets, HELD) == set(users)
        assert members(state.replicas.sets, SOLE) == {copy for copy, count in users.items() if count == 1}
        assert np.array_equal(state.edge_ledger.loads[:, 0], np.bincount(by_edge, minlength=k))
        assert np.array_equal(
            state.replica_ledger.loads[:, 0], np.bincount([p for _, p in users], minlength=k)
        )


@given(graphs(), st.integers(1, 9), SEEDS)
def test_contraction_sums_edges_and_weights(graph, most, seed):
    level, drawn, _ = random_start(graph, most, np.random.default_rng(seed))
    names, cluster_of = np.unique(drawn, return_inverse=True)
    coarse = contract(level, cluster_of.astype(np.int32), len(names))
    between = Counter((cluster_of[u], cluster_of[v]) for u, v in entries(graph.csr))
    found = list(zip(entries(coarse.csr), coarse.csr.weights.tolist(), strict=True))
    assert sorted(found) == sorted((pair, count) for pair, count in between.items() if pair[0] != pair[1])
    assert np.allclose(coarse.weights, block_loads(level.weights, cluster_of, len(names)))
