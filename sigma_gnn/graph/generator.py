"""Generated graphs: a degree-corrected block model, with features and labels that can be learned.

Communities have log-normal sizes, and vertices log-normal weights. A draw picks one end by weight, and
the other by weight from the same community or from the whole graph. The IDs are shuffled.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sigma_gnn.graph import checks
from sigma_gnn.graph.builder import GraphBuilder
from sigma_gnn.graph.core import Graph
from sigma_gnn.graph.csr import Cleaning, row_ranges
from sigma_gnn.graph.rows import ArrayRows, Rows
from sigma_gnn.graph.scratch import check_scratch_space
from sigma_gnn.graph.shapes import Shape
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_stream

_COMMUNITY_SIGMA = 0.7
# Ends are picked from a table that lists each vertex in proportion to its weight, this often on average.
_SLOTS_PER_VERTEX = 16
# These two decide which random numbers go where: changing them changes every generated graph.
_DRAWS_PER_CHUNK = 1 << 19
_VALUES_PER_CHUNK = 1 << 21
# The distance of a class's centre from the origin, in standard deviations of the noise.
_CLASS_SEPARATION = 2.0

_COMMUNITIES, _WEIGHTS, _EDGES, _CENTRES, _NOISE, _SPLIT = range(6)


def generate_graph(shape: Shape, seed: int = 0) -> Graph:
    """The graph of this shape and seed, whatever the number of threads."""
    return replace(generate_edges(shape, seed), vertex_data=generate_vertex_data(shape, seed))


def generate_edges(shape: Shape, seed: int = 0) -> Graph:
    checks.vertex_count(shape.num_vertices)
    check_scratch_space(24 * shape.num_draws)
    with GraphBuilder() as builder:
        with progress.phase("generating edges", shape.num_draws) as phase:
            for src, dst in _draw_edges(shape, seed):
                builder.add(src, dst)
                phase.advance(len(src))
        graph = builder.finish(shape.num_vertices)
    # The draws are no user's input, so there is no cleaning to report.
    return replace(graph, cleaning=Cleaning(input_edges=2 * graph.num_edges))


def generate_vertex_data(shape: Shape, seed: int = 0) -> dict[str, Rows]:
    labels = _communities(shape, seed) % shape.num_classes
    ranks = _random(seed, _SPLIT).permutation(shape.num_vertices)
    train_end, validation_end = np.cumsum(shape.split) * shape.num_vertices
    return {
        "feat": _NoisyCentres(shape, labels, seed),
        "label": ArrayRows(labels),
        "train_mask": ArrayRows(ranks < train_end),
        "val_mask": ArrayRows((ranks >= train_end) & (ranks < validation_end)),
        "test_mask": ArrayRows(ranks >= validation_end),
    }


def _random(seed: int, purpose: int, index: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, purpose, index])


def _communities(shape: Shape, seed: int) -> np.ndarray:
    """The community of each vertex."""
    random = _random(seed, _COMMUNITIES)
    sizes = random.lognormal(0, _COMMUNITY_SIGMA, shape.num_communities)
    return random.choice(shape.num_communities, shape.num_vertices, p=sizes / sizes.sum())


def _draw_edges(shape: Shape, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    # Every array below lists the vertices community by community.
    communities = _communities(shape, seed)
    vertices = np.argsort(communities, kind="stable").astype(np.int32)
    communities = communities[vertices]
    random = _random(seed, _WEIGHTS)
    shares = random.lognormal(0, shape.degree_sigma, shape.num_vertices)
    shares /= shares.sum()
    draws = random.multinomial(shape.num_draws, shares)
    slot_offsets = np.rint(np.cumsum(np.append(0, shares)) * _SLOTS_PER_VERTEX * len(shares)).astype(np.int64)
    slots = np.repeat(vertices, np.diff(slot_offsets))
    bounds = slot_offsets[np.searchsorted(communities, np.arange(shape.num_communities + 1))]
    # The ranges of slots to pick from: one for each community, and last the whole table.
    starts, sizes = np.append(bounds[:-1], 0), np.append(np.diff(bounds), len(slots))

    def draw(rows: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        part, random = slice(*rows), _random(seed, _EDGES, rows[0])
        pools = np.repeat(communities[part], draws[part])
        pools[random.random(len(pools)) >= shape.inside_share] = shape.num_communities
        picks = starts[pools] + (random.random(len(pools)) * sizes[pools]).astype(np.int64)
        return np.repeat(vertices[part], draws[part]), slots.take(picks, mode="clip")

    return parallel_stream(draw, row_ranges(np.cumsum(np.append(0, draws)), _DRAWS_PER_CHUNK))


class _NoisyCentres(Rows):
    """Features made on demand: the centre of the vertex's class, plus Gaussian noise."""

    def __init__(self, shape: Shape, labels: np.ndarray, seed: int) -> None:
        self.shape, self.dtype = (shape.num_vertices, shape.num_features), np.dtype(np.float32)
        centres = _random(seed, _CENTRES).standard_normal((shape.num_classes, shape.num_features), np.float32)
        self._centres = centres * (_CLASS_SEPARATION / np.linalg.norm(centres, axis=1, keepdims=True))
        self._labels, self._seed = labels, seed

    def chunks(self) -> Iterator[np.ndarray]:
        step = max(1, _VALUES_PER_CHUNK // self.shape[1])
        for start in range(0, len(self), step):
            values = self._centres[self._labels[start : start + step]]
            values += _random(self._seed, _NOISE, start).standard_normal(values.shape, np.float32)
            yield values
