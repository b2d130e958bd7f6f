"""Generated graphs: a degree-corrected block model, with features and labels that can be learned.

Communities have log-normal sizes, and vertices log-normal weights. A draw picks one end by weight, and
the other by weight from the same community or from the whole graph. The IDs are shuffled.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import checks
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.graph.core import Graph
from sigma_gnn.graph.csr import Cleaning, row_ranges
from sigma_gnn.graph.populations import Population, community_pairs
from sigma_gnn.graph.rows import ArrayRows, ComputedRows, Rows
from sigma_gnn.graph.scratch import check_scratch_space
from sigma_gnn.graph.shapes import Shape, StreamedShape, TypedShape
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_stream

_COMMUNITY_SIGMA = 0.7
# Ends are picked from a table that lists each vertex in proportion to its weight, this often on average.
_SLOTS_PER_VERTEX = 16
# It decides which random numbers go where: changing it changes every generated graph.
_DRAWS_PER_CHUNK = 1 << 19
# The distance of a class's centre from the origin, in standard deviations of the noise.
_CLASS_SEPARATION = 2.0

_COMMUNITIES, _WEIGHTS, _EDGES, _CENTRES, _NOISE, _SPLIT = range(6)


def generate_graph(shape: Shape, seed: int = 0) -> Graph:
    """The graph of this shape and seed, whatever the number of threads."""
    return replace(generate_edges(shape, seed), vertex_data=generate_vertex_data(shape, seed))


def generate_edges(shape: Shape, seed: int = 0) -> Graph:
    if isinstance(shape, TypedShape):
        raise InputError("This shape has types. Get its graph from load_dataset, by its name.")
    checks.vertex_count(shape.num_vertices)
    check_scratch_space(13 * shape.num_draws)
    draw = _stream_edges if isinstance(shape, StreamedShape) else _draw_edges
    with GraphBuilder() as builder:
        with progress.phase("generating edges", shape.num_draws) as phase:
            for src, dst in draw(shape, seed):
                builder.add(src, dst)
                phase.advance(len(src))
        graph = builder.finish(shape.num_vertices)
    # The draws are no user's input, so there is no cleaning to report.
    return replace(graph, cleaning=Cleaning(input_edges=2 * graph.num_edges))


def generate_vertex_data(shape: Shape, seed: int = 0) -> dict[str, Rows]:
    if isinstance(shape, StreamedShape):
        return computed_vertex_data(_population(shape, seed), shape, seed)
    labels = _communities(shape, seed) % shape.num_classes
    ranks = _random(seed, _SPLIT).permutation(shape.num_vertices)
    train_end, validation_end = np.cumsum(shape.split) * shape.num_vertices
    return {
        **_features(shape, lambda start, stop: labels[start:stop], seed),
        "label": ArrayRows(labels),
        "train_mask": ArrayRows(ranks < train_end),
        "val_mask": ArrayRows((ranks >= train_end) & (ranks < validation_end)),
        "test_mask": ArrayRows(ranks >= validation_end),
    }


def planted_parts(shape: Shape, num_parts: int, seed: int = 0) -> np.ndarray:
    """The partition that the generator planted, as an int16 part for each vertex. No community is split."""
    parts = _packed_communities(shape, num_parts, seed)[0]
    if not isinstance(shape, StreamedShape):
        return parts[_communities(shape, seed)]
    vertices = _population(shape, seed)
    return np.asarray(ComputedRows(vertices.count, lambda *span: parts[vertices.communities(*span)]))


def planted_cut(shape: Shape, num_parts: int, seed: int = 0) -> float:
    """The share of the draws that `planted_parts` is expected to cut. Of the edges it cuts a little more,
    since the repeats that are dropped lie inside communities."""
    shares = _packed_communities(shape, num_parts, seed)[1]
    return (1 - shape.inside_share) * (1 - float(shares @ shares))


def _packed_communities(shape: Shape, num_parts: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The part of each community, the largest first into the lightest part; and each part's share."""
    shares = community_shares(shape.num_communities, _random(seed, _COMMUNITIES))
    parts, loads = np.empty(len(shares), np.int16), np.zeros(num_parts)
    for community in np.argsort(-shares):
        parts[community] = loads.argmin()
        loads[parts[community]] += shares[community]
    return parts, loads


def _random(seed: int, purpose: int, index: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, purpose, index])


def _communities(shape: Shape, seed: int) -> np.ndarray:
    """The community of each vertex."""
    random = _random(seed, _COMMUNITIES)
    shares = community_shares(shape.num_communities, random)
    return random.choice(shape.num_communities, shape.num_vertices, p=shares)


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


def _stream_edges(shape: Shape, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    vertices = _population(shape, seed)

    def draw(start: int) -> tuple[np.ndarray, np.ndarray]:
        random, count = _random(seed, _EDGES, start), min(_DRAWS_PER_CHUNK, shape.num_draws - start)
        sources, targets = community_pairs(vertices.shares, count, shape.inside_share, random)
        sigma = shape.degree_sigma
        return vertices.pick(sources, sigma, random), vertices.pick(targets, sigma, random)

    return parallel_stream(draw, range(0, shape.num_draws, _DRAWS_PER_CHUNK))


def _population(shape: Shape, seed: int) -> Population:
    random = _random(seed, _COMMUNITIES)
    return Population(shape.num_vertices, community_shares(shape.num_communities, random), random)


def community_shares(count: int, random: np.random.Generator) -> np.ndarray:
    sizes = random.lognormal(0, _COMMUNITY_SIGMA, count)
    return sizes / sizes.sum()


def computed_vertex_data(vertices: Population, shape: Shape, seed: int) -> dict[str, Rows]:
    """Features, labels and a split, of which nothing is stored."""

    def labels(start: int, stop: int) -> np.ndarray:
        return vertices.communities(start, stop) % shape.num_classes

    def mask(role: int) -> Rows:
        def members(start: int, stop: int) -> np.ndarray:
            lots = _random(seed, _SPLIT, start).random(stop - start)
            return np.searchsorted(np.cumsum(shape.split), lots) == role

        return ComputedRows(vertices.count, members)

    masks = {name: mask(role) for role, name in enumerate(("train_mask", "val_mask", "test_mask"))}
    return {**_features(shape, labels, seed), "label": ComputedRows(vertices.count, labels), **masks}


def _features(shape: Shape, labels: Callable[[int, int], np.ndarray], seed: int) -> dict[str, Rows]:
    """Made on demand: the centre of the vertex's class, plus Gaussian noise."""
    if not shape.num_features:
        return {}
    centres = _random(seed, _CENTRES).standard_normal((shape.num_classes, shape.num_features), np.float32)
    centres *= _CLASS_SEPARATION / np.linalg.norm(centres, axis=1, keepdims=True)

    def rows(start: int, stop: int) -> np.ndarray:
        values = centres[labels(start, stop)]
        values += _random(seed, _NOISE, start).standard_normal(values.shape, np.float32)
        return values

    return {"feat": ComputedRows(shape.num_vertices, rows)}
