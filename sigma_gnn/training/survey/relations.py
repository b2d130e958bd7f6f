"""A graph's relations: which are each other's reverses, and whose links are predicted."""

from collections.abc import Sequence

import numpy as np

from sigma_gnn.dgl_support.container_reader import read_graphs, read_tensors
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.training.engine.keys import hashed
from sigma_gnn.training.launcher.inputs import Shards
from sigma_gnn.training.problem import Relation

_EDGES_AT_A_TIME = 1 << 20


def plain_relations(shards: Shards) -> tuple[Relation, ...]:
    only, found = next(iter(shards.type_sizes)), []
    for name in sorted(shards.edge_sizes):
        source, *_, target = name.split(":") if len(shards.type_sizes) > 1 and ":" in name else (only, only)
        found.append(Relation(name=name, source=source, target=target))
    return tuple(found)


def relations_with(shards: Shards, key: str) -> set[str]:
    """Those that have this edge data. Old files leave out the name of an only type."""
    stored = read_tensors(shards.parts[0]["edge_feats"]) if "edge_feats" in shards.parts[0] else {}
    return {name for name in shards.edge_sizes if f"{name}/{key}" in stored or key in stored}


def middle_name(name: str) -> str:
    return name.split(":")[name.count(":") // 2]


def named_relation(wanted: str, names: Sequence[str]) -> str:
    """From `source:relation:target`, or from the middle alone."""
    found = [name for name in names if wanted in (name, middle_name(name))]
    if len(found) > 1:
        raise InputError(f"several relations are called {wanted!r}. Name one in full: {', '.join(found)}.")
    if not found:
        raise InputError(
            f"there is no relation {wanted!r} to predict. {suggestion(wanted, map(middle_name, names))}"
        )
    return found[0]


def _digests(shards: Shards) -> dict[str, tuple[int, int]]:
    """Of each relation's edges, and of their reverses, in any order."""
    if not shards.is_typed and shards.layout.own.get("edges") == "simple":
        return dict.fromkeys(shards.edge_sizes, (1, 1))
    sums = np.zeros((2, len(shards.edge_sizes)), np.uint64)
    for part, size in enumerate(shards.part_sizes):
        (graph,) = read_graphs(shards.parts[part]["part_graph"])
        (stored,), (fields,) = graph.relations, graph.vertex_data.values()
        ids = fields["_ID"].read()
        for number, (sources, targets) in enumerate(stored.edge_chunks(_EDGES_AT_A_TIME)):
            start, own = number * _EDGES_AT_A_TIME, targets < size
            types = (
                stored.data["_TYPE"].read(start, start + len(own))[own]
                if shards.is_typed
                else 0 * targets[own]
            )
            ends = ids[sources[own]], ids[targets[own]]
            np.add.at(sums[0], types, hashed(*ends))
            np.add.at(sums[1], types, hashed(*ends[::-1]))
    return dict(zip(shards.edge_sizes, zip(*sums.tolist(), strict=True), strict=True))


def _forward_name(name: str) -> str:
    """What a relation is the reverse of, going by the names of GraphStorm and PyG; or else its own."""
    middle = middle_name(name).removesuffix("-rev").removeprefix("rev_")
    return (
        name if middle == middle_name(name) else ":".join([name.split(":")[-1], middle, name.split(":")[0]])
    )


def link_relations(shards: Shards, targets: Sequence[str] | None) -> tuple[Relation, ...]:
    """By default the first of each family is predicted; where some have a split, only among those."""
    if shards.system != "distdgl" or shards.layout.is_graphbolt:
        raise InputError(
            f"links are learned in batches, which the shards in {shards.layout.root} cannot give. "
            "Partition again with --system distdgl, and without --graphbolt."
        )
    names, digests, masked = sorted(shards.edge_sizes), _digests(shards), relations_with(shards, "train_mask")
    leaders: dict[str, str] = {}
    by_digest: dict[int, str] = {}
    for name in sorted(digests, key=lambda name: (name not in masked, _forward_name(name) != name)):
        by_name = leaders.get(_forward_name(name), name)
        leaders[name] = by_digest.setdefault(min(digests[name]), by_name) if any(digests[name]) else by_name
    chosen = {named_relation(each, names) for each in targets or ()}
    chosen = chosen or {name for name in masked or names if leaders[name] == name}
    return tuple(
        relation.model_copy(
            update={
                "family": names.index(leaders[relation.name]),
                "is_symmetric": len({*digests[relation.name]}) == 1,
                "has_masks": relation.name in masked,
                "is_predicted": relation.name in chosen,
            }
        )
        for relation in plain_relations(shards)
    )
