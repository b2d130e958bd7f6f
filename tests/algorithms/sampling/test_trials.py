"""Trial batches, against cases with a known answer."""

import numpy as np
import pytest

from sigma_gnn import Graph
from sigma_gnn.algorithms.sampling.trials import epoch_batches, trial_visits


def visits(graph, seeds, batch_size, fanouts):
    batches = list(epoch_batches(len(seeds), batch_size))
    return trial_visits(graph.csr, np.array(seeds), batches, fanouts, np.random.default_rng(0))


def test_an_epoch_is_full_batches_and_the_rest():
    assert [list(epoch_batches(count, 4)) for count in (0, 3, 8, 9)] == [
        [],
        [(3, 1)],
        [(4, 2)],
        [(4, 2), (1, 1)],
    ]


def test_targets_lie_one_hop_short_of_the_inputs():
    found = visits(Graph.from_edges(range(5), range(1, 6)), [0], 8, [-1, -1])
    assert found.inputs == pytest.approx([1, 1, 1, 0, 0, 0])
    assert found.targets == pytest.approx([1, 1, 0, 0, 0, 0])


def test_a_vertex_picks_exactly_its_fanout_and_each_neighbour_alike():
    leaves = visits(Graph.from_edges([0] * 10, range(1, 11)), [0], 1, [7]).inputs[1:]
    assert leaves.sum() == pytest.approx(7)
    assert leaves == pytest.approx([0.7] * 10, abs=0.1)


def test_a_row_is_fetched_once_a_batch():
    star = Graph.from_edges([0] * 10, range(1, 11))
    assert visits(star, list(range(1, 11)), 4, [1]).inputs[0] == pytest.approx(3, abs=1e-3)
