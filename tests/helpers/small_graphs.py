"""Small graphs of awkward shapes, by name and as hypothesis strategies."""

from itertools import combinations

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

from sigma_gnn import Graph


def graph_of(edges, n, **options):
    src, dst = np.array(list(edges), np.int64).reshape(-1, 2).T
    return Graph.from_edges(src, dst, n, **options)


def star(n):
    return [(0, leaf) for leaf in range(1, n)]


def path(n):
    return [(v, v + 1) for v in range(n - 1)]


def clique(n):
    return list(combinations(range(n), 2))


def disjoint(shape, size, copies):
    return [(u + copy * size, v + copy * size) for copy in range(copies) for u, v in shape(size)]


def communities(n, count, edges, seed=0):
    """Edges with skewed degrees, four in five inside one of `count` interleaved communities."""
    rng = np.random.default_rng(seed)
    u, v = (n * rng.random((2, edges)) ** 2).astype(np.int64)
    inside = rng.random(edges) < 0.8
    return np.column_stack([u, np.where(inside, (v - v % count + u % count) % n, v)])


SHAPES = {
    "one edge": (path(2), 2),
    "one edge among many vertices": ([(7, 15)], 23),
    "star": (star(40), 40),
    "path": (path(50), 50),
    "clique": (clique(12), 12),
    "many components": (disjoint(clique, 3, 25), 75),
    "isolated vertices": ([(u + 20, v + 20) for u, v in clique(6)], 45),
}


@st.composite
def edge_lists(draw, max_parts=4, max_size=14):
    """Stars, paths, cliques and isolated vertices side by side, with some edges across and IDs shuffled."""
    edges, n = [], 0
    shapes = st.sampled_from([star, path, clique, lambda size: []])
    for shape, size in draw(
        st.lists(st.tuples(shapes, st.integers(1, max_size)), min_size=1, max_size=max_parts)
    ):
        edges += [(u + n, v + n) for u, v in shape(size)]
        n += size
    vertices = st.integers(0, n - 1)
    edges += draw(st.lists(st.tuples(vertices, vertices), max_size=2 * n))
    assume(any(u != v for u, v in edges))
    names = draw(st.permutations(range(n)))
    return [(names[u], names[v]) for u, v in edges], n


def graphs():
    return edge_lists().map(lambda drawn: graph_of(*drawn))
