"""Generated graphs of about a given number of edges, in shapes unlike those of our own generator."""

import numpy as np

from sigma_gnn import Graph

_CHAIN = 20


def _path(size, rng):
    return np.arange(size), np.arange(1, size + 1)


def _ring(size, rng):
    return np.arange(size), np.arange(1, size + 1) % size


def _grid(size, rng):
    ids = np.arange((side := round((size / 2) ** 0.5)) ** 2).reshape(side, side)
    return np.append(ids[:, :-1], ids[:-1]), np.append(ids[:, 1:], ids[1:])


def _road(size, rng):
    """A grid in which each edge is a chain."""
    src, dst = _grid(size // _CHAIN, rng)
    inner = dst.max() + 1 + np.arange(len(src) * (_CHAIN - 1)).reshape(len(src), -1)
    chains = np.column_stack([src, inner, dst])
    return chains[:, :-1].ravel(), chains[:, 1:].ravel()


def _tree(size, rng):
    children = np.arange(1, size + 1)
    return children, rng.integers(children)


def _stars(size, rng, hubs=3):
    return np.arange(size) % hubs, hubs + np.arange(size)


def _components(size, rng):
    """Rings of 3 to 30 vertices."""
    ends = np.cumsum(rng.integers(3, 31, size * 2 // 33))
    dst = np.arange(1, ends[-1] + 1)
    dst[ends - 1] = np.append(0, ends[:-1])
    return np.arange(ends[-1]), dst


def _rmat(size, rng):
    """Graph 500's odds, and 16 edges a vertex or more."""
    src, dst = np.zeros((2, size), np.int64)
    for _ in range((size // 16).bit_length() - 1):
        corner = rng.choice(4, size, p=[0.57, 0.19, 0.19, 0.05])
        src, dst = 2 * src + corner // 2, 2 * dst + corner % 2
    return src, dst


def _attachment(size, rng):
    """Each vertex brings 8 edges, and each of those goes to an end of an earlier one."""
    ends = np.arange(2 * size)
    copied = np.where(ends % 2, rng.integers(np.maximum(ends, 1)), ends)
    while (copied % 2).any():
        copied = copied[copied]
    return copied[::2] // 16, copied[1::2] // 16


SHAPES = {
    "path": _path,
    "ring": _ring,
    "road": _road,
    "grid": _grid,
    "tree": _tree,
    "star": lambda size, rng: _stars(size, rng, 1),
    "stars": _stars,
    "components": _components,
    "rmat": _rmat,
    "attachment": _attachment,
}


def shaped(name, size, seed=0, shuffled=True):
    src, dst = SHAPES[name](size, rng := np.random.default_rng(seed))
    count = max(src.max(), dst.max()) + 1
    ids = rng.permutation(count) if shuffled else np.arange(count)
    return Graph.from_edges(ids[src], ids[dst], count)
