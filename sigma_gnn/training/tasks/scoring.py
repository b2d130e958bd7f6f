"""Scoring links from the outputs of all vertices. Each rank scores its own, and every call is collective."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, distributed

from sigma_gnn.training.engine.exchange import HostLink
from sigma_gnn.training.engine.keys import Index, Links, hashed
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.parts import Owned
from sigma_gnn.training.models.network import Network

SIDES = (0, 1)
_NUMBERS_A_PIECE = 1 << 22


def ends(links: Links, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The anchors, and the answers: on side 0, a link's target is sought."""
    return links[side], links[1 - side]


class Known(NamedTuple):
    """The answers that the graph has for some questions, sorted by question."""

    #: The same for questions with one anchor and relation.
    of_question: np.ndarray
    groups: np.ndarray
    answers: np.ndarray

    def among(self, keys: np.ndarray) -> "Known":
        """With each answer's place among these keys in its stead, and without the others."""
        places = Index(keys).find(self.answers)
        return self._replace(groups=self.groups[places >= 0], answers=places[places >= 0])

    def spans(self, questions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start and the number of each one's answers."""
        starts, stops = (np.searchsorted(self.groups, self.of_question[questions] + end) for end in (0, 1))
        return starts, stops - starts


class Scorer:
    def __init__(
        self,
        model: Network,
        owned: Owned,
        edges: Iterable[Links],
        link: HostLink,
        device: torch.device,
        meter: Meter,
    ) -> None:
        self.model, self.owned, self.link, self.device, self.meter = model, owned, link, device, meter
        self._edges, self._index = edges, Index(owned.keys)

    def tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(values, np.int64)).to(self.device)

    def own_rows(self, outputs: Tensor, positions: np.ndarray) -> Tensor:
        return outputs.index_select(0, torch.from_numpy(positions).to(outputs.device)).to(self.device)

    def rows(self, outputs: Tensor, keys: np.ndarray) -> Tensor:
        """The outputs of these vertices, on every rank."""
        distinct, inverse = np.unique(keys, return_inverse=True)
        own = np.flatnonzero((positions := self._index.find(distinct)) >= 0)
        rows = torch.zeros(len(distinct), outputs.shape[1], device=self.device)
        rows.index_copy_(0, self.tensor(own), self.own_rows(outputs, positions[own]))
        with self.meter.doing("communication"):
            distributed.all_reduce(rows)
        return rows.index_select(0, self.tensor(inverse))

    def queries(self, outputs: Tensor, links: Links, side: int) -> Tensor:
        return self.model.queries(self.rows(outputs, links[side]), self.tensor(links.relations), side)

    def scores(self, outputs: Tensor, links: Links) -> np.ndarray:
        scores = np.empty(len(links.sources), np.float32)
        for start in range(0, len(scores), step := 1 + _NUMBERS_A_PIECE // outputs.shape[1]):
            piece = links.take(slice(start, start + step))
            products = self.queries(outputs, piece, 0) * self.rows(outputs, piece.targets)
            scores[start : start + step] = products.sum(dim=1).cpu().numpy()
        return scores

    def are_edges(self, links: Links) -> np.ndarray:
        index = Index(codes := hashed(*links))
        found = [own[index.holds(own)] for own in (hashed(*edges) for edges in self._edges)]
        with self.meter.doing("communication"):
            return np.isin(codes, self.link.gather(np.concatenate([codes[:0], *found])))

    def known(
        self,
        links: Links,
        side: int,
        with_anchors: bool,
        is_wanted: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> Known:
        """With `with_anchors`, a vertex counts as linked to itself."""
        codes, of_question = np.unique(hashed(links[side], links.relations), return_inverse=True)
        index, found = Index(codes), [np.empty((0, 2), np.int64)]
        for edges in self._edges:
            anchors, answers = ends(edges, side)
            asked = np.flatnonzero((groups := index.find(hashed(anchors, edges.relations))) >= 0)
            asked = asked[is_wanted(answers[asked])] if is_wanted else asked
            found.append(np.stack([groups[asked], answers[asked]], axis=1))
        with self.meter.doing("communication"):
            pairs = self.link.gather(np.concatenate(found))
        pairs = (
            np.concatenate([pairs, np.stack([of_question, links[side]], axis=1)]) if with_anchors else pairs
        )
        pairs = pairs[np.unique(hashed(*pairs.T), return_index=True)[1]]
        return Known(of_question, *pairs[np.argsort(pairs[:, 0], kind="stable")].T.copy())

    def against(
        self, queries: Tensor, questions: np.ndarray, candidates: Tensor, known: Known
    ) -> Iterator[tuple[np.ndarray, Tensor]]:
        """A few questions at a time, with each candidate's score. `known` ones get minus infinity."""
        for start in range(0, len(questions), step := 1 + _NUMBERS_A_PIECE // max(1, len(candidates))):
            piece = questions[start : start + step]
            scores = queries.index_select(0, self.tensor(piece)) @ candidates.T
            starts, counts = known.spans(piece)
            rows = np.repeat(np.arange(len(piece)), counts)
            columns = known.answers[(starts - counts.cumsum() + counts)[rows] + np.arange(len(rows))]
            scores.view(-1).index_fill_(0, self.tensor(rows * len(candidates) + columns), -torch.inf)
            self.meter.advance()
            yield piece, scores

    def best_new(
        self, outputs: Tensor, links: Links, kinds: np.ndarray, top: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each source and relation, the keys and scores of the best targets of its type in `kinds`."""
        queries, known = self.queries(outputs, links, 0), self.known(links, 0, with_anchors=True)
        keys, scores = np.zeros((len(kinds), top), np.int64), np.full((len(kinds), top), -np.inf, np.float32)
        for kind, span in self.owned.spans.items():
            questions, own = np.flatnonzero(kinds == kind), self.owned.keys[span]
            for piece, each in self.against(
                queries, questions, outputs[span].to(self.device), known.among(own)
            ):
                count = min(top, len(own))
                values, places = (best.cpu().numpy() for best in each.topk(count, dim=1))
                keys[piece, :count], scores[piece, :count] = own[places], values
        with self.meter.doing("communication"):
            keys, scores = (np.concatenate(self.link.gather(own[None]), axis=1) for own in (keys, scores))
        order = np.lexsort((keys, -scores), axis=1)[:, :top]
        return np.take_along_axis(keys, order, 1), np.take_along_axis(scores, order, 1)
