"""How often one trainer will fetch each row: from the fan-outs and the edges, or else by trial epochs."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.algorithms.sampling.chances import log_misses, picks_after, reached_after, seed_chances
from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.errors import InputError
from sigma_gnn.training.distdgl.loaders import input_vertices

# A vertex with more neighbours than this many times the fan-out stands for them by a sample. The chances
# stay right on average, and ranking costs a few epochs' sampling however dense the graph is.
_SAMPLE_FANOUTS = 4
_EDGES_AT_A_TIME = 1 << 18
_WHOLE_NEIGHBOURHOODS_AT_A_TIME = 1 << 10
_TRIAL_EPOCHS, _ENOUGH_TRIAL_BATCHES = 5, 500

# An array over the vertices of each type.
_ByType = dict[str, np.ndarray]


@dataclass(frozen=True)
class SamplingPlan:
    """Uniform neighbour sampling on a DistGraph, as DGL's `NeighborSampler` does it."""

    graph: Any
    seeds: Tensor | Mapping[str, Tensor]
    # The input layer first. On a typed graph, for each relation.
    fanouts: Sequence[int]
    batch_size: int
    on_progress: Callable[[], None] = lambda: None

    def input_chances(self) -> _ByType:
        """For each vertex, the chance that it is an input of one batch."""
        seeds = self._seed_chances()
        hops: list[tuple[_ByType, int]] = []
        reached = seeds
        for fanout in reversed(self.fanouts):
            hops.append((reached, fanout))
            sums = self._summed_log_misses(hops)
            reached = {kind: reached_after(seeds[kind], sums[kind]) for kind in seeds}
        return reached

    def _seed_chances(self) -> _ByType:
        seeds = self.seeds if isinstance(self.seeds, Mapping) else {self.graph.ntypes[0]: self.seeds}
        total, chances = max(1, sum(map(len, seeds.values()))), {}
        for kind in self.graph.ntypes:
            is_seed = np.zeros(self.graph.num_nodes(kind), bool)
            is_seed[np.asarray(seeds.get(kind, ()), np.int64)] = True
            chances[kind] = seed_chances(is_seed, self.batch_size * int(is_seed.sum()) / total)
        return chances

    def _summed_log_misses(self, hops: list[tuple[_ByType, int]]) -> _ByType:
        reached, fanouts = hops[-1][0], [fanout for _, fanout in hops]
        sums = {kind: np.zeros_like(chances) for kind, chances in reached.items()}
        most = -1 if min(fanouts) < 0 else _SAMPLE_FANOUTS * max(fanouts)
        for (source_type, _, target_type), sources, targets in self._edges_into(reached, most):
            vertices, of_edge, degrees = torch.unique(targets, return_inverse=True, return_counts=True)
            picks = np.zeros(len(vertices), np.float32)
            for chances, fanout in hops:
                picks = picks_after(picks, chances[target_type][vertices.numpy()], degrees.numpy(), fanout)
            misses = torch.from_numpy(log_misses(picks))
            torch.from_numpy(sums[source_type]).index_add_(0, sources, misses[of_edge])
            self.on_progress()
        return sums

    def _edges_into(self, reached: _ByType, most: int) -> Iterator[tuple[tuple[str, ...], Tensor, Tensor]]:
        """Up to `most` edges of each relation into each vertex that can be reached, a few at a time."""
        graph, relations = self.graph, self.graph.canonical_etypes
        step = _WHOLE_NEIGHBOURHOODS_AT_A_TIME if most < 0 else max(1, _EDGES_AT_A_TIME // max(1, most))
        for kind, chances in reached.items():
            incoming = [relation for relation in relations if relation[2] == kind]
            vertices = torch.from_numpy(np.flatnonzero(chances)).to(graph.idtype)
            for start in range(0, len(vertices) if incoming else 0, step):
                frontier = graph.sample_neighbors({kind: vertices[start : start + step]}, most)
                for relation in incoming:
                    # DGL leaves out a lone relation's name, and relations without a sampled edge.
                    if len(relations) == 1 or relation in frontier.canonical_etypes:
                        sources, targets = frontier.edges(etype=None if len(relations) == 1 else relation)
                        yield relation, sources.long(), targets.long()


def expected_fetches(loader: Any, vertex_type: str, num_vertices: int) -> Tensor:
    """For each vertex of a type, how many of an epoch's batches need it. Scores pass through as they are."""
    if isinstance(loader, Tensor | np.ndarray):
        return _checked_scores(torch.as_tensor(loader), num_vertices)
    plan = loader if isinstance(loader, SamplingPlan) else _plan_of(loader)
    if plan is None:
        return _count_trials(loader, vertex_type, num_vertices)
    seeds = plan.seeds.values() if isinstance(plan.seeds, Mapping) else [plan.seeds]
    batches = math.ceil(sum(map(len, seeds)) / plan.batch_size)
    return torch.from_numpy(plan.input_chances()[vertex_type]).float() * batches


def _checked_scores(scores: Tensor, num_vertices: int) -> Tensor:
    if scores.shape != (num_vertices,) or not bool(((scores >= 0) & scores.isfinite()).all()):
        raise InputError(
            f"A ranking needs a finite score of 0 or more for each of the {num_vertices:,} rows, and this "
            f"one has the shape {tuple(scores.shape)}. Mend it, or give the data loader in its place."
        )
    return scores.float().cpu()


def _plan_of(loader: Any) -> SamplingPlan | None:
    """What a loader of vertices samples, if the formulas hold for it."""
    collator: Any = getattr(loader, "collator", None)
    sampler: Any = getattr(collator, "graph_sampler", None)
    if type(sampler) is not import_dgl().dataloading.NeighborSampler or not hasattr(collator, "nids"):
        return None
    is_uniform = sampler.prob is None and not sampler.replace and sampler.edge_dir == "in"
    # Sampler processes list the servers' tables as they start. Trials let them finish before one is added.
    has_processes = loader.pool is not None
    if has_processes or not is_uniform or not all(isinstance(fanout, int) for fanout in sampler.fanouts):
        return None
    return SamplingPlan(collator.g, collator.nids, sampler.fanouts, loader.batch_size)


def _count_trials(loader: Any, vertex_type: str, num_vertices: int) -> Tensor:
    """Whole epochs only: DGL's sampler processes would hand the rest of one to the next."""
    if not hasattr(loader, "__iter__") or isinstance(loader, Generator):
        raise InputError(
            f"A {type(loader).__name__} cannot rank the rows. Give a data loader that can be gone through "
            "several times, or a tensor with a score for each row."
        )
    counts, batches, epochs = torch.zeros(num_vertices), 0, 0
    while epochs < _TRIAL_EPOCHS and batches < _ENOUGH_TRIAL_BATCHES:
        for batch in loader:
            ids = input_vertices(batch)
            ids = ids.get(vertex_type, ()) if isinstance(ids, Mapping) else ids
            counts[torch.as_tensor(ids, dtype=torch.int64)] += 1
            batches += 1
        epochs += 1
    return counts / epochs
