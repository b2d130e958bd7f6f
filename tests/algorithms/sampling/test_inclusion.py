"""Inclusion probabilities, against cases with a known answer and against DGL's sampler."""

import subprocess
import sys

import numpy as np
import pytest

from sigma_gnn import Graph, load_dataset
from sigma_gnn.algorithms.sampling.chances import seed_chances
from sigma_gnn.algorithms.sampling.inclusion import inclusion_probabilities
from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.graph.csr import make_csr


def from_vertex_zero(csr, fanouts):
    return inclusion_probabilities(csr, seed_chances(np.arange(len(csr.offsets) - 1) == 0, 1), fanouts)


def test_all_neighbours_reach_as_far_as_the_layers():
    path = Graph.from_edges(range(5), range(1, 6))
    assert from_vertex_zero(path.csr, [-1, -1, -1]) == pytest.approx([1, 1, 1, 1, 0, 0], abs=1e-3)


def test_the_last_fanout_is_the_first_hop():
    # Vertex 0 has the children 1 to 4, and 5 is a child of 1.
    tree = Graph.from_edges([0, 0, 0, 0, 1], [1, 2, 3, 4, 5])
    child = 1 - (1 - 1 / 4) * (1 - 2 / 4)
    assert from_vertex_zero(tree.csr, [2, 1])[[0, 2, 5]] == pytest.approx([1, child, 1 / 4], abs=1e-5)


def test_a_seed_that_picks_in_both_hops_counts_once():
    pairs = Graph.from_edges([0, 2], [1, 3])
    seeds = seed_chances(np.array([True, False, True, False]), 1)
    assert inclusion_probabilities(pairs.csr, seeds, [5, 5])[1] == pytest.approx(0.5)


def test_sampling_follows_the_rows_of_a_directed_graph():
    only_zero_lists_one = make_csr(np.array([0, 1, 1, 2]), np.array([1, 0]))
    assert from_vertex_zero(only_zero_lists_one, [5, 5]) == pytest.approx([1, 1, 0], abs=1e-3)


def test_the_formulas_need_no_compiler():
    code = "import sys, sigma_gnn.algorithms.sampling.chances; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("fanouts", [[3], [5, 2], [2, 2, 2]])
def test_they_are_near_what_dgl_samples(fanouts):
    torch, dgl = pytest.importorskip("torch"), import_dgl()
    graph, rng = load_dataset("demo"), np.random.default_rng(0)
    n = graph.num_vertices
    sampled = dgl.graph((torch.tensor(graph.csr.neighbours).long(), np.repeat(np.arange(n), graph.degrees)))
    sampler, counts = dgl.dataloading.NeighborSampler(fanouts), np.zeros(n)
    dgl.seed(0)
    for _ in range(200):
        batch = torch.from_numpy(rng.choice(n // 2, 64, replace=False))
        counts[sampler.sample(sampled, batch)[0].numpy()] += 1 / 200
    expected = inclusion_probabilities(graph.csr, seed_chances(np.arange(n) < n // 2, 64), fanouts)
    assert expected.sum() == pytest.approx(counts.sum(), rel=0.1)
    assert np.corrcoef(expected, counts)[0, 1] > 0.9
