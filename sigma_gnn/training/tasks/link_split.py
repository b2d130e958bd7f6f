"""Which links are trained on, and which are held out. Needs no torch.

Edges are compared by `Links.codes`. So whatever holds an edge back also holds back its repeats and reverses.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sigma_gnn.training.engine.keys import Index, Links, hashed, salt_for
from sigma_gnn.training.engine.shard import EdgeChunk, Slots
from sigma_gnn.training.problem import SPLITS, Problem

#: A drawn split has 85% for training, 5% for validation, and the rest for the test.
_DRAWN_BOUNDS = (0.85, 0.90)
_TRAINING, _IN_NO_SPLIT = 0, len(SPLITS)


class OwnLinks(NamedTuple):
    """Edges into a rank's vertices, by slots."""

    sources: np.ndarray
    targets: np.ndarray
    relations: np.ndarray

    def take(self, chosen: np.ndarray) -> "OwnLinks":
        return OwnLinks(*(column[chosen] for column in self))


def families_of(problem: Problem) -> np.ndarray:
    return np.array([relation.family for relation in problem.relations])


class KeyedEdges:
    """A rank's edges, with the key of each slot."""

    def __init__(self, slots: Slots, keys: np.ndarray, problem: Problem) -> None:
        self.slots, self.keys, self.problem, self._families = slots, keys, problem, families_of(problem)

    def links(self, edges: OwnLinks | EdgeChunk) -> Links:
        return Links(self.keys[edges.sources], self.keys[edges.targets], edges.relations)

    def codes(self, edges: OwnLinks | EdgeChunk) -> np.ndarray:
        return self.links(edges).codes(self._families)

    def __iter__(self) -> Iterator[Links]:
        return (self.links(chunk).take(chunk.is_own) for chunk in self.slots.chunks())


class LinkSplit:
    """The graph's own masks where a relation has them. Elsewhere a link's code and the seed decide."""

    def __init__(self, edges: KeyedEdges, seed: int) -> None:
        self._edges, self._salt, relations = edges, salt_for(seed), edges.problem.relations
        self._is_predicted = np.array([relation.is_predicted for relation in relations])
        self._is_symmetric = np.array([relation.is_symmetric for relation in relations])
        drawn = {each.family for each in relations if each.is_predicted and not each.has_masks}
        self._is_drawn = np.array([relation.family in drawn for relation in relations])
        has_masks = any(relation.has_masks for relation in relations)
        self._marks = edges.slots.part.edge_splits() if has_masks else None

    def _splits(self, chunk: EdgeChunk) -> np.ndarray:
        slots, splits = self._edges.slots, np.full(len(chunk.sources), _IN_NO_SPLIT)
        if self._marks is not None:
            splits[chunk.is_own] = self._marks[slots.edge_rows(chunk.span)[chunk.is_own]]
        draws = hashed(self._edges.codes(chunk), self._salt) / 2.0**64
        is_drawn = self._is_drawn[chunk.relations] & (splits == _IN_NO_SPLIT) & chunk.is_own
        return np.where(is_drawn, np.digitize(draws, _DRAWN_BOUNDS), splits)

    def held_out_codes(self) -> np.ndarray:
        """This rank's. A reverse may lie with another, so all ranks' make up what is hidden."""
        chunks = ((chunk, self._splits(chunk)) for chunk in self._edges.slots.chunks())
        codes = [
            self._edges.codes(chunk)[(splits > _TRAINING) & (splits < _IN_NO_SPLIT)]
            for chunk, splits in chunks
        ]
        return np.unique(np.concatenate([np.empty(0, np.uint64), *codes]))

    def links(self, held_out: Index) -> dict[str, OwnLinks]:
        """By split. A drawn link that is stored in both directions counts once."""
        found: list[list[np.ndarray]] = [[np.empty((3, 0), np.int32)] for _ in SPLITS]
        for chunk in self._edges.slots.chunks():
            links, splits = self._edges.links(chunk), self._splits(chunk)
            is_mirror = (self._is_symmetric & self._is_drawn)[links.relations] & (
                links.sources > links.targets
            )
            is_link = self._is_predicted[links.relations] & ~is_mirror & (links.sources != links.targets)
            is_link &= (splits != _TRAINING) | ~held_out.holds(self._edges.codes(chunk))
            columns = np.array([chunk.sources, chunk.targets, chunk.relations], np.int32)
            for number, pieces in enumerate(found):
                pieces.append(columns[:, is_link & (splits == number)])
        return {
            split: OwnLinks(*np.concatenate(own, axis=1)) for split, own in zip(SPLITS, found, strict=True)
        }
