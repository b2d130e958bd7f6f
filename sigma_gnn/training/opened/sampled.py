"""DistDGL shards as one graph, of which any rank can sample any vertex and read any row."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from torch import Tensor, distributed

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.support.recycling import recycled_array
from sigma_gnn.training.engine.parts import Part
from sigma_gnn.training.engine.sampling import sample
from sigma_gnn.training.engine.shard import EdgeChunk, open_slots
from sigma_gnn.training.opened.columns import (
    EDGE_NAMES,
    VERTEX_NAMES,
    Columns,
    Numbering,
    as_attribute,
    copy_rows,
    read_columns,
    take_rows,
)
from sigma_gnn.training.opened.files import ShardFiles
from sigma_gnn.training.opened.peers import Answer, Peers, Question

VERTICES, EDGES = 0, 1
_SAMPLE, _ROWS, _MEMBERS = range(3)
_HELD_OUT = (1, 2)
_INT32, _INT64 = np.empty(0, np.int32), np.empty(0, np.int64)


class Picks(NamedTuple):
    """Sampled edges, in the order of their targets."""

    #: Places among the vertices that were asked for.
    targets: np.ndarray
    sources: np.ndarray
    edges: np.ndarray


class _HeldPart:
    def __init__(self, number: int, files: ShardFiles, numberings: tuple[Numbering, Numbering]) -> None:
        own, (vertices, self._edges) = files.of_part(number), numberings
        part = Part(number, own, files.type_sizes, files.edge_sizes, 1)
        self._slots = slots = open_slots(part, number, lambda parts, rows: parts)
        self.columns = (
            read_columns(own["node_feats"], own.get("orig_nids"), vertices.names, VERTEX_NAMES, "n_id"),
            read_columns(own["edge_feats"], own.get("orig_eids"), self._edges.names, EDGE_NAMES, "e_id"),
        )
        self._ids = np.empty(len(slots.owners), np.int32)
        for other in range(files.num_parts):
            self._ids[slots.owners == other] = vertices.ids(other, slots.homes[slots.owners == other])
        has_split = any(f"{split}_mask" in each for each in self.columns[EDGES] for split in ("val", "test"))
        is_held_out = np.append(np.isin(part.edge_splits(), _HELD_OUT) if has_split else [], 0) != 0

        def hides(chunk: EdgeChunk) -> np.ndarray:
            return is_held_out[np.where(chunk.is_own, slots.edge_rows(chunk.span), -1)]

        shard = slots.with_edges(hides if has_split else None, numbered=True)
        self.in_edges, self._numbers = shard.edges, shard.edge_numbers
        for piece in np.array_split(shard.edges.sources, 1 + len(shard.edges.sources) // 2**20):
            piece[:] = self._ids[piece ^ (piece >> 31)]

    def sample(self, rows: np.ndarray, fanouts: np.ndarray, salt: np.uint64) -> Picks:
        part = self._slots.part
        picked = sample(self.in_edges, part.keys, rows, fanouts if part.is_typed else int(fanouts[0]), salt)
        targets = np.repeat(picked.targets.astype(np.int32), np.diff(picked.offsets))
        return Picks(
            targets,
            picked.sources,
            self._edges.ids(part.number, self._numbers[picked.entries].astype(np.int64)),
        )

    def links(self, relation: int, is_chosen: np.ndarray) -> Answer:
        """Some edges of a relation, held out or not: their IDs, sources and targets."""
        number, found = self._slots.part.number, [np.empty((3, 0), np.int64)]
        first = self._edges.bounds[relation * self._edges.num_parts + number]
        for chunk in self._slots.chunks():
            own = np.flatnonzero(chunk.is_own)
            ids = self._edges.ids(number, self._slots.edge_rows(chunk.span)[own])
            kept = np.flatnonzero((ids >= first) & (ids < first + len(is_chosen)))
            kept = kept[is_chosen[ids[kept] - first]]
            found.append(
                np.array(
                    [ids[kept], self._ids[chunk.sources[own[kept]]], self._ids[chunk.targets[own[kept]]]]
                )
            )
        return list(np.concatenate(found, axis=1))


class SampledGraph:
    """Give it to `sigma_gnn.pyg.NeighborLoader` or `LinkNeighborLoader` as `data`.

    Edges with a `val_mask` or a `test_mask` are never sampled.
    """

    def __init__(self, files: ShardFiles, cache: float) -> None:
        self.rank, self.world_size = distributed.get_rank(), distributed.get_world_size()
        self.numberings = Numbering(files.type_sizes), Numbering(files.edge_sizes)
        self.is_typed = len(files.type_sizes) > 1 or len(files.edge_sizes) > 1
        # Several ranks on a part each hold all of it, and ask those that have the same place in theirs.
        within = self.rank % max(1, self.world_size // files.num_parts)
        self._holders = np.arange(files.num_parts) * self.world_size // files.num_parts + within
        held = np.flatnonzero(self._holders == self.rank).tolist()
        self._parts = {number: _HeldPart(number, files, self.numberings) for number in held}
        self._like = self._parts[held[0]].columns
        self._cache_share, self._peers = cache, Peers(self._answer)

    @property
    def node_types(self) -> list[str]:
        return self.numberings[VERTICES].names

    @property
    def edge_types(self) -> list[tuple[str, ...]]:
        return [tuple(name.split(":")) for name in self.numberings[EDGES].names]

    def metadata(self) -> tuple[list[str], list[tuple[str, ...]]]:
        """As `HeteroData` has it, for `to_hetero`."""
        return self.node_types, self.edge_types

    @property
    def num_nodes(self) -> int:
        return int(self.numberings[VERTICES].firsts[-1])

    @property
    def num_nodes_dict(self) -> dict[str, int]:
        return dict(zip(self.node_types, np.diff(self.numberings[VERTICES].firsts).tolist(), strict=True))

    @property
    def num_features(self) -> int | dict[str, int]:
        """By type, if there are types."""
        widths = [int(np.prod(each["x"].shape[1:])) if "x" in each else 0 for each in self._like[VERTICES]]
        return dict(zip(self.node_types, widths, strict=True)) if self.is_typed else widths[0]

    @cached_property
    def num_classes(self) -> int:
        """Of the first type with labels: the highest class and 1, or the number of tags or targets."""
        for kind, columns in enumerate(self._like[VERTICES]):
            if "y" in columns and (width := int(np.prod(columns["y"].shape[1:]))) > 1:
                return width
            if "y" in columns:
                ids = np.arange(*self.numberings[VERTICES].firsts[kind : kind + 2])
                return int(self.column(VERTICES, kind, "y", ids).nan_to_num().max()) + 1
        raise InputError("the shards have no labels. Partition again with --labels FILE.")

    def _answer(self, question: np.ndarray) -> Answer:
        (what, number), rest = question[:2].tolist(), question[2:]
        part = self._parts[number]
        if what == _SAMPLE:
            relations = len(self.numberings[EDGES].names)
            return part.sample(rest[1 + relations :], rest[1 : 1 + relations], np.uint64(rest[0]))
        domain, kind, column = rest[:3].tolist()
        columns = list(part.columns[domain][kind].values())
        if what == _ROWS:
            return [take_rows(each, rest[3:]) for each in (columns if column < 0 else [columns[column]])]
        first, end = self.numberings[domain].bounds[kind * len(self._holders) + number :][:2]
        is_chosen = columns[column].ravel() != 0 if column >= 0 else np.ones(end - first, np.bool_)
        return part.links(kind, is_chosen) if domain == EDGES else [first + np.flatnonzero(is_chosen)]

    def _ask(self, what: int, questions: dict[int, np.ndarray], like: Answer) -> dict[int, Answer]:
        """By part. A rank that holds several is asked once for each."""
        answers: dict[int, Answer] = {}
        waiting = list(questions)
        while waiting:
            turn = {int(self._holders[part]): part for part in reversed(waiting)}
            asked = {
                rank: Question(np.append([what, part], questions[part]), like) for rank, part in turn.items()
            }
            answers |= {turn[rank]: answer for rank, answer in self._peers.ask(asked).items()}
            waiting = [part for part in waiting if part not in answers]
        return answers

    def _by_part(self, blocks: np.ndarray) -> dict[int, np.ndarray]:
        """The places of each part's."""
        parts = (blocks % len(self._holders)).astype(np.int16)
        places = np.split(np.argsort(parts, kind="stable"), np.bincount(parts).cumsum()[:-1])
        return {part: own for part, own in enumerate(places) if len(own)}

    def sample(self, ids: np.ndarray, fanouts: np.ndarray, salt: np.uint64) -> Picks:
        """`fanouts` has a number for each of `edge_types`."""
        vertices = self.numberings[VERTICES]
        rows, places = vertices.rows(ids, blocks := vertices.blocks(ids)), self._by_part(blocks)
        settings = np.append(np.int64(salt), fanouts[np.argsort(self.numberings[EDGES].names)])
        questions = {part: np.append(settings, rows[own]) for part, own in places.items()}
        answers = self._ask(_SAMPLE, questions, Picks(_INT32, _INT32, _INT64))
        pieces = [(places[part][targets], *others) for part, (targets, *others) in answers.items()]
        picks = Picks(*map(np.concatenate, zip((_INT64, _INT32, _INT64), *pieces, strict=True)))
        order = np.argsort(picks.targets, kind="stable")
        return Picks(*(column[order] for column in picks))

    def members(self, domain: int, kind: int, mask: str | None) -> list[np.ndarray]:
        """The IDs of a type's vertices that have a mask, by part; for edges, also their ends."""
        names = list(self._like[domain][kind])
        if mask is not None and (mask not in names or np.prod(self._like[domain][kind][mask].shape[1:]) != 1):
            masks = [name for name in names if name.endswith("_mask")]
            raise InputError(f"the shards have no mask {mask!r} there. {suggestion(mask, masks)}")
        question = np.array([domain, kind, -1 if mask is None else names.index(mask)])
        answers = self._ask(
            _MEMBERS, dict.fromkeys(range(len(self._holders)), question), [_INT64] * (1 + 2 * domain)
        )
        return list(map(np.concatenate, zip(*(answers[part] for part in sorted(answers)), strict=True)))

    def attributes(self, domain: int, kind: int, ids: np.ndarray) -> dict[str, Tensor]:
        """All the data of these vertices or edges of one type. Without original IDs, the shards' stand in."""
        columns = self._read(domain, kind, ids, cached=self._cache[kind] if domain == VERTICES else None)
        columns.setdefault(("n_id", "e_id")[domain], ids - self.numberings[domain].firsts[kind])
        return {name: as_attribute(name, values) for name, values in columns.items()}

    def column(self, domain: int, kind: int, name: str, ids: np.ndarray) -> Tensor:
        if name not in self._like[domain][kind]:
            raise InputError(
                f"the shards have no data {name!r} there. {suggestion(name, self._like[domain][kind])}"
            )
        return as_attribute(name, self._read(domain, kind, ids, name)[name])

    def _read(
        self,
        domain: int,
        kind: int,
        ids: np.ndarray,
        only: str | None = None,
        cached: tuple[np.ndarray, Columns] | None = None,
    ) -> Columns:
        like, numbering = self._like[domain][kind], self.numberings[domain]
        out = {
            name: recycled_array((len(ids), *like[name].shape[1:]), like[name].dtype)
            for name in ([only] if only else like)
        }
        rows, remote = ids - numbering.bounds[blocks := numbering.blocks(ids)], {}

        def fill(columns: Columns, taken: np.ndarray, places: np.ndarray) -> None:
            for name, values in out.items():
                copy_rows(columns[name], taken, values, places)

        for part, places in self._by_part(blocks).items() if out else ():
            if part in self._parts:
                fill(self._parts[part].columns[domain][kind], rows[places], places)
                continue
            if cached:
                slots = cached[0][ids[places]].astype(np.int64)
                fill(cached[1], slots[slots >= 0], places[slots >= 0])
                places = places[slots < 0]
            remote[part] = places
        settings = [domain, kind, list(like).index(only) if only else -1]
        questions = {part: np.append(settings, rows[own]) for part, own in remote.items() if len(own)}
        for part, arrays in self._ask(_ROWS, questions, [each[:0] for each in out.values()]).items():
            fill(dict(zip(out, arrays, strict=True)), np.arange(len(remote[part])), remote[part])
        return out

    @cached_property
    def _cache(self) -> list[tuple[np.ndarray, Columns] | None]:
        """By type: each vertex's place, and the rows. It has those with the most edges to this rank."""
        vertices = self.numberings[VERTICES]
        is_held = np.isin(np.arange(len(vertices.bounds) - 1) % len(self._holders), list(self._parts))
        is_own = np.repeat(is_held, np.diff(vertices.bounds))
        if is_own.all() or not self._cache_share:
            return [None] * len(vertices.names)
        uses = np.zeros(self.num_nodes, np.int32)
        for part in self._parts.values():
            np.add.at(uses, part.in_edges.sources, np.int32(1))
        halo = np.flatnonzero((uses > 0) & ~is_own)
        chosen = np.sort(
            halo[np.argsort(-uses[halo], kind="stable")[: int(self._cache_share * is_own.sum())]]
        )
        places, by_type = (
            np.full(self.num_nodes, -1, np.int32),
            np.split(chosen, np.searchsorted(chosen, vertices.firsts[1:-1])),
        )
        for ids in by_type:
            places[ids] = np.arange(len(ids))
        return [(places, self._read(VERTICES, kind, ids)) for kind, ids in enumerate(by_type)]
