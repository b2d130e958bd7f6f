"""Giving every part some of each rare type, since DGL's own servers fail on an empty table.

Capacities bound a part from above only, so a rare type may miss a part. Single vertices then move there:
one of the type, or the destination of one of its edges. Where that overfills the part, others make room.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sigma_gnn.algorithms.problem import Problem
from sigma_gnn.algorithms.sigma_plus.capacities import capacities_of
from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import read_only
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel

#: A type is first looked for in a sample of this many of its vertices for each part.
_SAMPLE_PER_PART = 256
_CANDIDATES = 16
_POOL_VERTICES = 1024
_MOST_EVICTIONS = 64
#: Bounds the time, and the harm to the cut, where hundreds of relations meet hundreds of parts.
_MOST_MOVES = 10_000


@kernel
def _count_ties(csr: Csr, parts: np.ndarray, vertices: np.ndarray, ties: np.ndarray) -> None:
    """For each of the vertices, its neighbours in its own part less those elsewhere."""
    for index in range(len(vertices)):
        vertex = vertices[index]
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            ties[index] += 1 if parts[csr.neighbours[entry]] == parts[vertex] else -1


def spread_rare_types(problem: Problem, assignment: np.ndarray) -> np.ndarray:
    """The assignment, with each type in every part that it can reach without breaking a capacity."""
    graph, num_parts = problem.graph, problem.num_parts
    if not graph.is_typed or num_parts == 1:
        return assignment
    groups = [
        carriers
        for members in _members_by_type(graph)
        if len(carriers := _carriers(members, graph.degrees, assignment, num_parts)) >= num_parts
    ]
    if all(len(np.unique(assignment[carriers])) == num_parts for carriers in groups):
        return assignment
    with progress.phase("spreading rare types"):
        mover = _Mover(problem, assignment, groups)
        for group in np.argsort((mover.counts == 0).sum(axis=1), kind="stable"):
            for part in np.flatnonzero(mover.counts[group] == 0).tolist():
                if len(mover.journal) >= _MOST_MOVES or not mover.bring(group, part):
                    break
    return mover.parts


def _members_by_type(graph: Graph) -> Iterator[np.ndarray]:
    """For each type, the vertices that bring it into their part. A relation without data has no table."""
    for kind in graph.vertex_types.values():
        yield np.arange(kind.first, kind.first + kind.count, dtype=np.int32)
    for name, edges in graph.edge_types.items():
        if edges.data:
            yield graph.edges_of(name).dst


def _carriers(members: np.ndarray, degrees: np.ndarray, assignment: np.ndarray, num_parts: int) -> np.ndarray:
    """Enough of the members to stand for all: from each part, some of those with the fewest edges."""
    chosen = members[:: max(1, len(members) // (_SAMPLE_PER_PART * num_parts))]
    is_everywhere = np.bincount(assignment[chosen], minlength=num_parts).all()
    chosen = np.unique(chosen if is_everywhere else members)
    chosen = chosen[np.lexsort((degrees[chosen], assignment[chosen]))]
    parts = assignment[chosen]
    rank_in_part = np.arange(len(chosen)) - np.searchsorted(parts, parts)
    return chosen[rank_in_part < _CANDIDATES + (0 if is_everywhere else num_parts)]


class _Mover:
    """Moves vertices so that no part loses its last carrier of a type, or passes a capacity."""

    def __init__(self, problem: Problem, assignment: np.ndarray, groups: list[np.ndarray]) -> None:
        self.graph, self.groups, num_parts = problem.graph, groups, problem.num_parts
        self.parts = assignment.astype(np.int16)
        self.dimensions = problem.dimensions(self.graph.degrees)
        self.loads = np.column_stack([np.bincount(self.parts, d.weights, num_parts) for d in self.dimensions])
        self.limits = np.maximum(
            self.loads, np.column_stack([capacities_of(each, problem.shares) for each in self.dimensions])
        )
        self.counts = np.array([np.bincount(self.parts[group], minlength=num_parts) for group in groups])
        #: Each move, as the vertex and the part that it left.
        self.journal: list[tuple[int, int]] = []
        self._pools: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def bring(self, group: int, part: int) -> bool:
        """Move one of the group into the part, if any can go."""
        carriers = self.groups[group]
        spare = carriers[self.counts[group, self.parts[carriers]] > 1]
        lightest = spare[np.argsort(self.graph.degrees[spare], kind="stable")][: 4 * _CANDIDATES]
        free = [vertex for vertex in lightest.tolist() if self._is_free(vertex)][:_CANDIDATES]
        for vertex in sorted(free, key=lambda vertex: self._loss(vertex, part)):
            done, source = len(self.journal), int(self.parts[vertex])
            self._move(vertex, part)
            if self._make_room(part, source):
                return True
            for moved, home in reversed(self.journal[done:]):
                self._move(moved, home)
            del self.journal[done:]
        return False

    def _make_room(self, part: int, source: int) -> bool:
        for _ in range(_MOST_EVICTIONS):
            overfull = self.loads[part] > self.limits[part]
            if not overfull.any():
                return True
            pool, weights = self._pool(part)
            helps = (self.parts[pool] == part) & (weights[:, overfull] > 0).any(axis=1)
            emptiest = int((self.loads / np.maximum(self.limits, 1))[:, overfull].max(axis=1).argmin())
            moves = (
                (vertex, target)
                for target in (source, emptiest)
                for vertex in pool[helps & (weights <= self.limits[target] - self.loads[target]).all(axis=1)]
                if self._is_free(vertex)
            )
            if (move := next(moves, None)) is None:
                return False
            self._move(*move)
        return False

    def _pool(self, part: int) -> tuple[np.ndarray, np.ndarray]:
        """The part's vertices that lose least by leaving, some for each dimension, and their weights."""
        if part not in self._pools:
            members = np.flatnonzero(self.parts == part)
            ties = np.zeros(len(members), np.int64)
            _count_ties(self.graph.csr, read_only(self.parts, np.int16), members, ties)
            members = members[np.argsort(ties, kind="stable")]
            share = max(_CANDIDATES, _POOL_VERTICES // len(self.dimensions))
            places = [np.flatnonzero(dimension.weights[members])[:share] for dimension in self.dimensions]
            pool = members[np.unique(np.concatenate(places))]
            self._pools[part] = (
                pool,
                np.column_stack([dimension.weights[pool] for dimension in self.dimensions]),
            )
        return self._pools[part]

    @cached_property
    def _groups_by_vertex(self) -> tuple[np.ndarray, np.ndarray]:
        vertices = np.concatenate(self.groups).astype(np.int64)
        order = np.argsort(vertices, kind="stable")
        return vertices[order], np.repeat(np.arange(len(self.groups)), list(map(len, self.groups)))[order]

    def _groups_of(self, vertex: int) -> np.ndarray:
        vertices, groups = self._groups_by_vertex
        return groups[slice(*vertices.searchsorted([vertex, vertex + 1]))]

    def _is_free(self, vertex: int) -> bool:
        return bool((self.counts[self._groups_of(vertex), self.parts[vertex]] > 1).all())

    def _loss(self, vertex: int, part: int) -> int:
        """How many more edges are cut once the vertex is in the part."""
        csr = self.graph.csr
        around = self.parts[csr.neighbours[csr.offsets[vertex] : csr.offsets[vertex + 1]]]
        return int(np.count_nonzero(around == self.parts[vertex]) - np.count_nonzero(around == part))

    def _move(self, vertex: int, part: int) -> None:
        source, groups = int(self.parts[vertex]), self._groups_of(vertex)
        weights = np.array([dimension.weights[vertex] for dimension in self.dimensions], np.float64)
        self.loads[source] -= weights
        self.loads[part] += weights
        self.counts[groups, source] -= 1
        self.counts[groups, part] += 1
        self.parts[vertex] = part
        self.journal.append((vertex, source))
