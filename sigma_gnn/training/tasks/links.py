"""Learning to tell a graph's links from others. A link is scored by the rank that owns its target."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sigma_gnn.errors import SigmaError
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.exchange import Pull
from sigma_gnn.training.engine.keys import Index, Links, hashed, salt_for
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.tasks.link_split import KeyedEdges, OwnLinks
from sigma_gnn.training.tasks.ranking import Ranking, answer_types
from sigma_gnn.training.tasks.scoring import SIDES, Scorer
from sigma_gnn.training.tasks.task import Seeds

#: A batch's own links carry no messages, so it must leave most of the others.
_LEAST_STEPS = 4
_MOST_RANKED_LINKS = 20_000
_EXCLUDED = -1e30


class _Pool:
    """A type's vertices, numbered in an order that looks random and is the same under every partition."""

    def __init__(self, rows: np.ndarray, keys: np.ndarray, all_keys: np.ndarray, candidates: int) -> None:
        order = np.argsort(hashes := hashed(all_keys))
        self.size, self.candidates = len(all_keys), all_keys[order[:candidates]]
        self._rows, self._numbers = rows, Index(np.searchsorted(hashes[order], hashed(keys)))

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """This rank's rows among those that all ranks draw alike."""
        found = self._numbers.find(random.choice(self.size, min(count, self.size), replace=False))
        return self._rows[found[found >= 0]]


class _Contest(NamedTuple):
    """Links whose answers are of one type, against its negatives, by places among the pulled rows."""

    side: int
    anchors: np.ndarray
    answers: np.ndarray
    relations: np.ndarray
    negatives: np.ndarray
    #: In the flattened scores, where a negative is the answer itself, or under a dot product the anchor.
    excluded: np.ndarray


class LinkTask:
    """The loss is the cross entropy of each end among negatives that the whole joint batch shares."""

    def __init__(
        self, config: TrainingConfig, edges: KeyedEdges, links: dict[str, OwnLinks], scorer: Scorer
    ) -> None:
        self._config, self._edges, self._links, self._scorer = config, edges, links, scorer
        self._link, self._problem, owned = scorer.link, edges.problem, scorer.owned
        self._codes = edges.codes(links["train"])
        if not (total := int(self._link.gather(np.array([len(self._codes)])).sum())):
            raise SigmaError("the graph has no link to train on. Check its edges, their split, and `target`.")
        self.steps = max(_LEAST_STEPS, -(-total // (config.batch_size * self._link.size)))
        self._answer_types = [answer_types(self._problem, side) for side in SIDES]
        kinds = {
            kind
            for each in self._problem.relations
            if each.is_predicted
            for kind in (each.source, each.target)
        }
        self._pools = {
            kind: _Pool(
                owned.rows[span], owned.keys[span], self._link.gather(owned.keys[span]), config.candidates
            )
            for kind, span in sorted(owned.spans.items())
            if kind in kinds
        }

    def seeds(self, epoch: int, meter: Meter) -> Iterator[Seeds]:
        steps = hashed(self._codes, salt_for(self._config.seed, epoch)) % np.uint64(self.steps)
        order = np.argsort(steps, kind="stable")
        bounds = np.searchsorted(steps[order], np.arange(1, self.steps, dtype=np.uint64))
        for step, chosen in enumerate(np.split(order, bounds)):
            yield self._seeds(chosen, np.random.default_rng([self._config.seed, epoch, step]), meter)

    def _seeds(self, chosen: np.ndarray, random: np.random.Generator, meter: Meter) -> Seeds:
        link, slots, own = self._link, self._edges.slots, self._links["train"].take(chosen)

        def addresses(of_slots: np.ndarray) -> np.ndarray:
            return slots.owners[of_slots].astype(np.int64) << 32 | slots.homes[of_slots]

        drawn = {
            kind: addresses(pool.draw(self._config.negatives, random)) for kind, pool in self._pools.items()
        }
        with meter.doing("communication"):
            codes, negatives = (
                link.gather(self._codes[chosen]),
                {kind: link.gather(each) for kind, each in drawn.items()},
            )
            ends = addresses(own.sources), addresses(own.targets)
            wanted = np.unique(np.concatenate([*ends, *negatives.values()]))
            asked, routes = link.send(wanted.astype(np.int32), np.bincount(wanted >> 32, minlength=link.size))
        rows, served = np.unique(asked, return_inverse=True)
        contests = []
        for side, kinds in zip(SIDES, self._answer_types, strict=True):
            for kind in negatives:
                mine, others = (kinds == kind)[own.relations], negatives[kind]
                anchors, answers = ends[side][mine], ends[1 - side][mine]
                columns = Index(others).find(np.append(answers, anchors[: len(anchors) * self._is_dot]))
                hits = np.flatnonzero(columns >= 0)
                excluded = hits % max(1, len(answers)) * len(others) + columns[hits]
                anchors, answers, others = (
                    np.searchsorted(wanted, each) for each in (anchors, answers, others)
                )
                contests.append(_Contest(side, anchors, answers, own.relations[mine], others, excluded))
        in_batch = Index(codes)
        return Seeds(
            rows,
            partial(self._loss, Pull(torch.from_numpy(served), routes.back()), contests),
            examples=len(chosen),
            total=max(1, len(codes)),
            withheld=lambda *edges: in_batch.holds(self._edges.codes(OwnLinks(*edges))),
            remote_rows=int(((wanted >> 32) // slots.part.ranks_per_part != slots.part.number).sum()),
        )

    @property
    def _is_dot(self) -> bool:
        return self._scorer.model.relations is None

    def _loss(self, pull: Pull, contests: list[_Contest], outputs: Tensor, meter: Meter) -> Tensor:
        rows, tensor, losses = pull(outputs, meter), self._scorer.tensor, []
        for side, anchors, answers, relations, negatives, excluded in contests:
            queries = self._scorer.model.queries(
                rows.index_select(0, tensor(anchors)), tensor(relations), side
            )
            positives = (queries * rows.index_select(0, tensor(answers))).sum(dim=1)
            rivals = _LogSumExp.apply(queries, rows.index_select(0, tensor(negatives)), tensor(excluded))
            losses.append(functional.softplus(rivals - positives).sum())
        return torch.stack(losses).sum() / len(SIDES)

    def held_out(self, split: str) -> Links:
        """All ranks', in an order that looks random and is the same under every partition."""
        links = Links(*self._link.gather(np.stack(self._edges.links(self._links[split]), axis=1)).T)
        return links.take(np.unique(hashed(*links), return_index=True)[1])

    @cached_property
    def _rankings(self) -> dict[str, tuple[Ranking, int]]:
        candidates, found = {kind: pool.candidates for kind, pool in self._pools.items()}, {}
        for split in ("val", "test"):
            if count := len((links := self.held_out(split).take(slice(_MOST_RANKED_LINKS))).sources):
                found[split] = Ranking(self._scorer, self._problem, links, candidates), count
        return found

    def evaluate(self, outputs: Tensor) -> dict[str, Any]:
        is_sampled = any(len(pool.candidates) < pool.size for pool in self._pools.values())
        figures: dict[str, Any] = {"ranked_against": self._config.candidates if is_sampled else "all"}
        for split, (ranking, count) in self._rankings.items():
            figures[f"{split}_metrics"], figures[f"{split}_baseline"] = (
                ranking.metrics(outputs),
                ranking.baseline,
            )
            figures[f"{split}_links"] = count
        return figures


class _LogSumExp(torch.autograd.Function):
    """Of each query's scores for all negatives. It makes one matrix, where autograd would make five."""

    @staticmethod
    def forward(context: Any, queries: Tensor, negatives: Tensor, excluded: Tensor) -> Tensor:
        scores = queries @ negatives.T
        scores.view(-1).index_fill_(0, excluded, _EXCLUDED)
        peaks = scores.amax(dim=1, keepdim=True)
        # Smaller weights count for nothing, and their products would be slow subnormal numbers.
        totals = scores.sub_(peaks).clamp_(min=-30).exp_().sum(dim=1, keepdim=True)
        context.save_for_backward(queries, negatives, scores, totals)
        return (peaks + totals.log())[:, 0]

    @staticmethod
    def backward(context: Any, gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        queries, negatives, weights, totals = context.saved_tensors
        scales = gradients.unsqueeze(1) / totals
        return (weights @ negatives).mul_(scales), weights.T @ (queries * scales), None
