"""The metrics of held-out links: each end is ranked among the vertices that could stand in its place."""

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.engine.keys import Index, Links, hashed
from sigma_gnn.training.problem import Problem
from sigma_gnn.training.tasks import metrics
from sigma_gnn.training.tasks.metrics import Metrics
from sigma_gnn.training.tasks.scoring import SIDES, Scorer, ends

#: Scores this close are a tie, or rounding would rank a model whose scores are all the same.
_ROUNDING = 2e-6


def answer_types(problem: Problem, side: int) -> np.ndarray:
    """By relation."""
    return np.array([relation.source if side else relation.target for relation in problem.relations])


class _Side:
    """Every rank has all the links and the keys of all candidates, and scores the candidates that it owns."""

    def __init__(
        self, scorer: Scorer, problem: Problem, links: Links, candidates: dict[str, np.ndarray], side: int
    ) -> None:
        self._scorer, self._links, self._side = scorer, links, side
        everyone, owned = Index(np.concatenate(list(candidates.values()))), scorer.owned
        # Under a dot product a vertex would nearly always be its own best match.
        known = scorer.known(links, side, scorer.model.relations is None, everyone.holds)
        kinds = answer_types(problem, side)[links.relations]
        #: For each link: the number of candidates that are not known, and any candidate.
        self.rivals, self.drawn, self._groups = np.zeros_like(links.sources), links.sources.copy(), []
        for kind in np.unique(kinds).tolist():
            questions, keys, span = np.flatnonzero(kinds == kind), candidates[kind], owned.spans[kind]
            self.rivals[questions] = len(keys) - known.among(keys).spans(questions)[1]
            draws = hashed(*links.take(questions), np.uint64(side)) % np.uint64(len(keys))
            self.drawn[questions] = keys[draws.astype(np.int64)]
            own = span.start + np.flatnonzero(Index(keys).holds(owned.keys[span]))
            self._groups.append((questions, own, known.among(owned.keys[own])))

    def ranks(self, outputs: Tensor) -> np.ndarray:
        """A tie counts half."""
        scorer = self._scorer
        queries = scorer.queries(outputs, self._links, self._side)
        products = queries * scorer.rows(outputs, ends(self._links, self._side)[1])
        positives, margins = (
            products.sum(dim=1, keepdim=True),
            _ROUNDING * products.abs().sum(dim=1, keepdim=True),
        )
        ahead = np.zeros(len(queries))
        for questions, own, known in self._groups:
            for piece, scores in scorer.against(queries, questions, scorer.own_rows(outputs, own), known):
                positive, margin = (
                    each.index_select(0, scorer.tensor(piece)) for each in (positives, margins)
                )
                counts = scores.clone().gt_(positive + margin).sum(dim=1) + scores.ge_(positive - margin).sum(
                    dim=1
                )
                ahead[piece] = counts.cpu().numpy() / 2
        with scorer.meter.doing("communication"):
            return 1 + scorer.link.gather(ahead[None]).sum(axis=0)


class Ranking:
    """Links that the graph has, in any split, are no rivals. The ROC AUC is beside as many random pairs."""

    def __init__(
        self, scorer: Scorer, problem: Problem, links: Links, candidates: dict[str, np.ndarray]
    ) -> None:
        self._scorer, self._links = scorer, links
        self._sides = [_Side(scorer, problem, links, candidates, side) for side in SIDES]
        pairs = Links(self._sides[1].drawn, self._sides[0].drawn, links.relations)
        self._negatives = pairs.take(~scorer.are_edges(pairs) & (pairs.sources != pairs.targets))
        rivals = np.concatenate([side.rivals for side in self._sides])
        self.baseline = metrics.of_ranks(1 + rivals / 2) | {"roc_auc": 0.5}

    @torch.no_grad()
    def metrics(self, outputs: Tensor) -> Metrics:
        area = metrics.roc_auc(
            *(self._scorer.scores(outputs, each) for each in (self._links, self._negatives))
        )
        ranks = np.concatenate([side.ranks(outputs) for side in self._sides])
        return metrics.of_ranks(ranks) | metrics.defined(roc_auc=area)
