"""PyG's sampled subgraphs, from the engine's sampler. Vertices and edges are numbered across their types."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch_geometric.sampler import BaseSampler, HeteroSamplerOutput, NumNeighbors, SamplerOutput
from torch_geometric.sampler.neighbor_sampler import edge_sample

from sigma_gnn.errors import InputError
from sigma_gnn.training.engine.bags import Renumbering, grouped
from sigma_gnn.training.engine.sampling import sample
from sigma_gnn.training.engine.shard import InEdges
from sigma_gnn.training.opened.sampled import Picks

#: From vertices, a fan-out for each relation and a salt.
Pick = Callable[[np.ndarray, np.ndarray, np.uint64], Picks]
_MOST_IN_MEMORY = 2**31 - 1
_scratch = threading.local()


def _tensor(values: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(values.astype(np.int64, copy=False))


def _by_type(ids: np.ndarray, firsts: np.ndarray) -> list[np.ndarray]:
    """The places of each type's."""
    types = (np.searchsorted(firsts, ids, "right") - 1).astype(np.int16)
    return np.split(
        np.argsort(types, kind="stable"), np.bincount(types, minlength=len(firsts) - 1).cumsum()[:-1]
    )


class Subgraphs:
    """Each vertex is sampled once, in the hop after the one that found it. An only type is None."""

    def __init__(
        self, vertices: dict[Any, int], edges: dict[Any, int], num_neighbors: Any, bidirectional: bool
    ) -> None:
        self.vertices, self._edges, self._bidirectional = vertices, edges, bidirectional
        self.firsts, self._first_edges = (np.cumsum([0, *each.values()]) for each in (vertices, edges))
        wanted = num_neighbors if isinstance(num_neighbors, NumNeighbors) else NumNeighbors(num_neighbors)
        if None in vertices and isinstance(wanted.values, dict):
            raise InputError("num_neighbors is by edge type, and the graph has none. Give a list.")
        by_relation = [wanted.get_values()] if None in vertices else wanted.get_values(list(edges)).values()
        self._fanouts = np.array(list(by_relation), np.int64).T

    def around(self, seeds: Any, pick: Pick, salt: int) -> Any:
        """`seeds` are counted within their types: a tensor, or a dictionary of them."""
        by_type, size = seeds if isinstance(seeds, dict) else {None: seeds}, int(self.firsts[-1])
        pieces = []
        for kind, first in zip(self.vertices, self.firsts, strict=False):
            pieces.append(
                (own := by_type[kind].cpu().numpy() if kind in by_type else np.empty(0, np.int64)) + first
            )
            if len(own) and not 0 <= own.min() <= own.max() < self.vertices[kind]:
                raise InputError(
                    f"a seed is not among the {self.vertices[kind]:,} vertices. Check the indices."
                )
        if getattr(_scratch, "size", -1) < size:
            _scratch.size, _scratch.renumbering = size, Renumbering(size)
        nodes, hops = np.concatenate(pieces).astype(np.int32), [Picks(*np.empty((3, 0), np.int64))]
        node_ends = [0, len(nodes)]
        for hop, fanouts in enumerate(self._fanouts):
            picks = pick(nodes[node_ends[-2] :], fanouts, np.uint64(salt + hop))
            nodes = _scratch.renumbering.apply(nodes, picks.sources)
            hops.append(picks._replace(targets=picks.targets + node_ends[-2]))
            node_ends.append(len(nodes))
        edge_ends = np.cumsum([len(picks.edges) for picks in hops])
        cols, rows, edges = map(np.concatenate, zip(*hops, strict=True))
        if None in self.vertices:
            counts = {
                "num_sampled_nodes": np.diff(node_ends).tolist(),
                "num_sampled_edges": np.diff(edge_ends).tolist(),
            }
            out = SamplerOutput(*map(_tensor, (nodes, rows, cols, edges)), **counts)
        else:
            out = self._typed(nodes, rows, cols, edges, node_ends, edge_ends)
        return out.to_bidirectional() if self._bidirectional else out

    def _typed(
        self,
        nodes: np.ndarray,
        rows: np.ndarray,
        cols: np.ndarray,
        edges: np.ndarray,
        node_ends: Any,
        edge_ends: Any,
    ) -> Any:
        out = HeteroSamplerOutput({}, {}, {}, {}, num_sampled_nodes={}, num_sampled_edges={})
        within = np.empty(len(nodes), np.int64)
        for kind, first, own in zip(self.vertices, self.firsts, _by_type(nodes, self.firsts), strict=False):
            within[own], out.node[kind] = np.arange(len(own)), _tensor(nodes[own] - first)
            out.num_sampled_nodes[kind] = np.diff(np.searchsorted(own, node_ends)).tolist()
        for kind, first, own in zip(
            self._edges, self._first_edges, _by_type(edges, self._first_edges), strict=False
        ):
            out.row[kind], out.col[kind] = _tensor(within[rows[own]]), _tensor(within[cols[own]])
            out.edge[kind] = _tensor(edges[own] - first)
            out.num_sampled_edges[kind] = np.diff(np.searchsorted(own, edge_ends)).tolist()
        return out

    def around_links(self, links: Any, neg_sampling: Any, pick: Pick, salt: int) -> Any:
        counts = self.vertices.get(None, self.vertices)
        return edge_sample(
            links, lambda seeds, _: self.around(seeds, pick, salt), counts, False, None, neg_sampling
        )


class MemorySampler(BaseSampler):
    """For a `Data` or a `HeteroData`. Its salts come from torch's generator."""

    def __init__(self, data: Any, num_neighbors: Any, bidirectional: bool) -> None:
        if not hasattr(data, "edge_stores"):
            raise InputError(f"data is a {type(data).__name__}. Give a Data, a HeteroData, or opened shards.")
        vertices = {
            store._key if hasattr(data, "metadata") else None: store.num_nodes for store in data.node_stores
        }
        stores = dict(zip([None] if None in vertices else data.edge_types, data.edge_stores, strict=True))
        if any("edge_index" not in store for store in stores.values()) or None in vertices.values():
            raise InputError("data lacks an edge_index or a num_nodes, and adj_t is not supported. Set them.")
        edges = {kind: store.edge_index.shape[1] for kind, store in stores.items()}
        if max(sum(vertices.values()), sum(edges.values())) > _MOST_IN_MEMORY:
            raise InputError(
                f"data has over {_MOST_IN_MEMORY:,} vertices or edges. Partition it, and open the shards."
            )
        self._subgraphs = Subgraphs(vertices, edges, num_neighbors, bidirectional)
        firsts, size = (
            dict(zip(vertices, self._subgraphs.firsts.tolist(), strict=False)),
            sum(vertices.values()),
        )

        def ends(side: int) -> np.ndarray:
            pieces = [np.empty(0, np.int32)]
            for kind, store in stores.items():
                own, end = store.edge_index[side].cpu().numpy(), kind and kind[2 * side]
                if len(own) and not 0 <= own.min() <= own.max() < vertices.get(end, 0):
                    raise InputError(
                        f"edge_index names a vertex that {end or 'data'} lacks. Check num_nodes."
                    )
                pieces.append(own.astype(np.int32) + np.int32(firsts.get(end, 0)))
            return np.concatenate(pieces)

        runs = relations = np.empty(0, np.int64)
        of_edges = ends(1)
        if None not in vertices:
            numbers = np.repeat(np.arange(len(edges)), list(edges.values()))
            keys, of_edges = np.unique(of_edges.astype(np.int64) * len(edges) + numbers, return_inverse=True)
            runs, relations = (
                np.searchsorted(keys, np.arange(size + 1) * len(edges)),
                keys % max(1, len(edges)),
            )
        order = np.arange(len(of_edges), dtype=np.int32)
        offsets, self._order = grouped(
            of_edges.astype(np.int32, copy=False), order, len(relations) if len(runs) else size
        )
        self._edges, self._keys = (
            InEdges(runs, relations, offsets.astype(np.int64), ends(0)[self._order]),
            np.arange(size),
        )

    def _pick(self, ids: np.ndarray, fanouts: np.ndarray, salt: np.uint64) -> Picks:
        picked = sample(
            self._edges, self._keys, ids, fanouts if len(self._edges.runs) else int(fanouts[0]), salt
        )
        return Picks(
            np.repeat(picked.targets, np.diff(picked.offsets)), picked.sources, self._order[picked.entries]
        )

    def sample_from_nodes(self, inputs: Any, **_: Any) -> Any:
        seeds = {inputs.input_type: inputs.node} if inputs.input_type else inputs.node
        out = self._subgraphs.around(seeds, self._pick, new_salt())
        out.metadata = inputs.input_id, inputs.time
        return out

    def sample_from_edges(self, inputs: Any, neg_sampling: Any = None) -> Any:
        return self._subgraphs.around_links(inputs, neg_sampling, self._pick, new_salt())


def new_salt(generator: torch.Generator | None = None) -> int:
    return int(torch.randint(2**62, (), generator=generator))
