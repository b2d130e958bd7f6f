"""PyG's batches from opened shards. Each rank has its share of the seeds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch_geometric.data import Data, HeteroData
from torch_geometric.sampler import EdgeSamplerInput, NegativeSampling

from sigma_gnn.api.pyg_sampling import Subgraphs, new_salt
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.training.engine.ahead import ahead
from sigma_gnn.training.engine.keys import Index, hashed
from sigma_gnn.training.opened.sampled import EDGES, VERTICES, Picks, SampledGraph

#: They tune torch's worker processes, whose work a thread does here.
_WITHOUT_EFFECT = ("num_workers", "persistent_workers", "pin_memory", "is_sorted", "filter_per_worker")


class ShardLoader(ABC):
    def __init__(
        self,
        data: SampledGraph,
        num_neighbors: Any,
        bidirectional: bool,
        *,
        batch_size: int = 1,
        shuffle: bool | None = False,
        drop_last: bool = False,
        generator: torch.Generator | None = None,
        transform: Callable | None = None,
        prefetch_factor: int | None = None,
        across_ranks: bool = True,
        **others: Any,
    ) -> None:
        for name in (
            name for name, value in others.items() if name not in _WITHOUT_EFFECT and value is not None
        ):
            raise InputError(f"{name} is not supported on opened shards. Leave it out.")
        if not isinstance(batch_size, int) or batch_size < 1:
            raise InputError(f"batch_size is {batch_size!r}. Give a whole number, 1 or more.")
        self.data, self.batch_size, self.drop_last, self.transform = data, batch_size, drop_last, transform
        self._shuffle, self._generator, self._across_ranks = shuffle, generator, across_ranks
        self._depth = 2 if prefetch_factor is None else prefetch_factor
        self._types: list[list[Any]] = (
            [data.node_types, data.edge_types] if data.is_typed else [[None], [None]]
        )
        counts = (np.diff(numbering.firsts).tolist() for numbering in data.numberings)
        vertices, edges = (dict(zip(*pair, strict=True)) for pair in zip(self._types, counts, strict=True))
        self._subgraphs = Subgraphs(vertices, edges, num_neighbors, bidirectional)

    def _take_share(self, domain: int, given: Any, argument: str) -> list[np.ndarray]:
        """The seeds run by part and are cut into equal shares, so that most of a rank's are its own."""
        kinds, is_pair = self._types[domain], isinstance(given, tuple | list) and len(given) == 2
        kind, mask = (given if is_pair else (given, None)) if self.data.is_typed else (None, given)
        kind = tuple(kind) if isinstance(kind, list) else kind
        if not isinstance(mask, str | None) or not isinstance(kind, str | tuple | None):
            raise InputError(f"on opened shards, {argument} is the name of a mask, such as 'train_mask'.")
        if kind not in kinds:
            raise InputError(
                f"{argument} must name a type, or a type and a mask. {suggestion(str(kind), map(str, kinds))}"
            )
        self._kind = kind
        members = self.data.members(domain, kinds.index(kind), mask)
        rank, size = (self.data.rank, self.data.world_size) if self._across_ranks else (0, 1)
        first, end = (len(members[0]) * each // size for each in (rank, rank + 1))
        if self.drop_last:
            self._bounds = np.arange(len(members[0]) // size // self.batch_size + 1) * self.batch_size
        else:
            steps = -(-len(members[0]) // (size * self.batch_size))
            self._bounds = (np.arange(steps + 1) * self.batch_size).clip(max=end - first)
            if steps > 1 and self._bounds[-2] == self._bounds[-1] and self.batch_size > 1:
                self._bounds[-2] -= 1  # Another rank has one seed more, and so one step more.
        self.dataset = range(first, end)
        return [column[first:end].copy() for column in members]

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __iter__(self) -> Iterator[Any]:
        random = np.random.default_rng([new_salt(self._generator), self.data.rank])
        order = random.permutation(len(self.dataset)) if self._shuffle else np.arange(len(self.dataset))
        batches = (self._batch(order[start:stop], random) for start, stop in pairwise(self._bounds))
        for batch in ahead(batches, self._depth):
            yield self.transform(batch) if self.transform else batch

    @abstractmethod
    def _batch(self, chosen: np.ndarray, random: np.random.Generator) -> Any: ...

    def _store(self, batch: Any, kind: Any) -> Any:
        return batch if kind is None else batch[kind]

    def _filled(self, out: Any) -> Any:
        batch = HeteroData() if self.data.is_typed else Data()

        def of(values: Any, kind: Any) -> Any:
            return values[kind] if isinstance(values, dict) else values

        for domain, (ids, counted) in enumerate(
            ((out.node, "num_sampled_nodes"), (out.edge, "num_sampled_edges"))
        ):
            for number, kind in enumerate(self._types[domain]):
                store, own = self._store(batch, kind), of(ids, kind).numpy()
                store.update(
                    self.data.attributes(domain, number, own + self.data.numberings[domain].firsts[number])
                )
                store[counted] = of(getattr(out, counted), kind)
                if domain == VERTICES:
                    store.num_nodes = len(own)
                else:
                    store.edge_index = torch.stack([of(out.row, kind), of(out.col, kind)])
        return batch

    def _within_type(self, ids: np.ndarray, kind: Any) -> torch.Tensor:
        return torch.from_numpy(ids - self._subgraphs.firsts[self._types[VERTICES].index(kind)])


class VertexLoader(ShardLoader):
    def __init__(
        self, data: SampledGraph, num_neighbors: Any, bidirectional: bool, input_nodes: Any, **options: Any
    ) -> None:
        super().__init__(data, num_neighbors, bidirectional, **options)
        (self._seeds,) = self._take_share(VERTICES, input_nodes, "input_nodes")

    def _batch(self, chosen: np.ndarray, random: np.random.Generator) -> Any:
        seeds = {self._kind: self._within_type(self._seeds[chosen], self._kind)}
        batch = self._filled(self._subgraphs.around(seeds, self.data.sample, int(random.integers(2**62))))
        store = self._store(batch, self._kind)
        store.input_id, store.batch_size = torch.from_numpy(chosen + self.dataset.start), len(chosen)
        return batch


class _Negatives(NegativeSampling):
    """Not from torch's own generator, which dropout is using meanwhile."""

    def __init__(self, like: Any, random: np.random.Generator) -> None:
        super().__init__(like.mode, like.amount)
        self._random = random

    def sample(self, num_samples: int, endpoint: str, num_nodes: int) -> torch.Tensor:
        return torch.from_numpy(self._random.integers(0, num_nodes, num_samples))


class LinkLoader(ShardLoader):
    """A batch's own links, and their reverses, are left out of its edges."""

    def __init__(
        self,
        data: SampledGraph,
        num_neighbors: Any,
        bidirectional: bool,
        edge_label_index: Any,
        edge_label: Any,
        neg_sampling: Any,
        **options: Any,
    ) -> None:
        super().__init__(data, num_neighbors, bidirectional, **options)
        self._neg_sampling = negatives = NegativeSampling.cast(neg_sampling)
        if negatives and (negatives.src_weight is not None or negatives.dst_weight is not None):
            raise InputError("src_weight and dst_weight are not supported on opened shards. Leave them out.")
        if edge_label is not None and (
            not isinstance(edge_label, str) or (negatives and negatives.is_triplet())
        ):
            raise InputError(
                "on opened shards, edge_label is the name of edge data, and goes with no triplets."
            )
        ids, *self._ends = self._take_share(EDGES, edge_label_index, "edge_label_index")
        self._number = self._types[EDGES].index(self._kind)
        self._labels = None
        if edge_label is not None:
            self._labels = data.column(EDGES, self._number, edge_label, ids)
            if negatives:  # As in PyG, 0 is left to the negatives. All ranks must agree on that.
                every = np.arange(*data.numberings[EDGES].firsts[self._number :][:2])
                self._labels = self._labels + int(
                    data.column(EDGES, self._number, edge_label, every).min() == 0
                )

    def _batch(self, chosen: np.ndarray, random: np.random.Generator) -> Any:
        kind, (sources, targets) = self._kind, (ends[chosen] for ends in self._ends)
        forward, backward = Index(hashed(sources, targets)), Index(hashed(targets, sources))
        first, end = self.data.numberings[EDGES].firsts[self._number :][:2]

        def pick(ids: np.ndarray, fanouts: np.ndarray, salt: np.uint64) -> Picks:
            picks = self.data.sample(ids, fanouts, salt)
            codes = hashed(picks.sources, ids[picks.targets])
            is_own = backward.holds(codes) | (
                forward.holds(codes) & (picks.edges >= first) & (picks.edges < end)
            )
            return Picks(*(column[~is_own] for column in picks))

        links = EdgeSamplerInput(
            torch.from_numpy(chosen + self.dataset.start),
            self._within_type(sources, kind and kind[0]),
            self._within_type(targets, kind and kind[2]),
            None if self._labels is None else self._labels[chosen],
            input_type=kind,
        )
        negatives = self._neg_sampling and _Negatives(self._neg_sampling, random)
        out = self._subgraphs.around_links(links, negatives, pick, int(random.integers(2**62)))
        store = self._store(batch := self._filled(out), kind)
        if negatives and negatives.is_triplet():
            source, target = (self._store(batch, kind and kind[end]) for end in (0, 2))
            store.input_id, source.src_index, target.dst_pos_index, target.dst_neg_index, _ = out.metadata
        else:
            store.input_id, store.edge_label_index, store.edge_label, _ = out.metadata
        return batch
