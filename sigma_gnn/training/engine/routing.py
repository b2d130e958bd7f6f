"""What must cross the network for the sampled edges whose sources other ranks own. Needs no torch.

A rank asks an owner for *bags* of its rows, and gets one sum back for each. A bag of all that a target needs
from that owner *pushes* the sum, and a bag of one row, which several targets share, *pulls* it. Each cut edge
needs one or the other, so the fewest bags are a vertex cover, which is sought greedily.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.support.jit import as_index, kernel
from sigma_gnn.training.engine.bags import Bags, grouped
from sigma_gnn.training.engine.sampling import Sample
from sigma_gnn.training.engine.shard import Shard

_PUSHING_ROUNDS = 2
_ID_BYTES = 4


class Requests(NamedTuple):
    #: Rows at their owners, by owner and bag. The last of each bag is complemented.
    members: np.ndarray
    #: For each owner, its numbers of members and of bags.
    counts: np.ndarray


class Routed(NamedTuple):
    """Each run's sum is that of a bag of own rows, and of a bag of the rows that arrive."""

    local: Bags
    arriving: Bags
    requests: Requests
    #: By owner, the sampled edges that start there.
    edges: np.ndarray

    def traffic(self, is_far: np.ndarray, bytes_a_bag: int) -> dict[str, int]:
        """With the ranks of other parts. It is charged to the rank that asks."""
        ids, rows = (is_far @ self.requests.counts).tolist()
        return {
            "sampled_edges": int(self.edges.sum()),
            "remote_edges": int(is_far @ self.edges),
            "remote_rows": rows,
            "remote_fetch_bytes": rows * bytes_a_bag,
            "bytes_sent": rows * bytes_a_bag + ids * _ID_BYTES,
        }


class Router:
    """One thread at a time may use it. Attention weighs edges at their targets, so it allows no `pushes`."""

    def __init__(self, shard: Shard, num_ranks: int, pushes: bool = True) -> None:
        self._shard, self._num_ranks, self._rounds = shard, num_ranks, _PUSHING_ROUNDS * pushes
        #: Whether each rank belongs to another part.
        self.is_far = np.arange(num_ranks) // shard.part.ranks_per_part != shard.part.number
        self._uses = np.zeros(len(shard.owners), np.int32)

    def route(self, picked: Sample, loops: np.ndarray) -> Routed:
        """`loops` is empty, or has a row to add to each run."""
        size, total = len(picked.offsets) - 1, len(picked.sources) + 1
        offsets, members = np.zeros(size + 1, np.int32), np.empty(total + len(loops), np.int32)
        runs, slots = np.empty(total, np.int32), np.empty(total, np.int32)
        count = _split(picked.offsets, picked.sources, loops, offsets, members, runs, slots)
        owners, order = grouped(
            self._shard.owners[slots[:count]], np.arange(count, dtype="i4"), self._num_ranks
        )
        runs, slots = runs[order], slots[order]

        groups, pushed = np.empty(count + 1, np.int32), np.zeros(count, np.bool_)
        groups = groups[: _find_groups(owners, runs, groups) + 1]
        _cover(groups, slots, self._uses, pushed, self._rounds)
        asked, counts = np.empty(count, np.int32), np.zeros((self._num_ranks, 2), np.int64)
        bags = np.empty(count, np.int32)
        shard = self._shard
        used = _ask(groups, pushed, shard.owners, shard.homes, self._uses, slots, runs, bags, asked, counts)
        requests = Requests(asked[: counts[:, 0].sum()], counts)
        arriving = grouped(runs[:used], bags[:used], size)
        edges = np.diff(owners)
        edges[shard.rank] = len(picked.sources) - count
        return Routed(Bags(offsets, members[: offsets[-1]]), arriving, requests, edges)


def requested_bags(members: np.ndarray) -> Bags:
    """From all that the other ranks have asked of this one."""
    ends = np.flatnonzero(members < 0) + 1
    return Bags(np.append(0, ends).astype(np.int32), members ^ (members >> 31))


@kernel
def _split(
    bounds: np.ndarray,
    sources: np.ndarray,
    loops: np.ndarray,
    offsets: np.ndarray,
    members: np.ndarray,
    runs: np.ndarray,
    slots: np.ndarray,
) -> int:
    """Each edge is written to both lists and kept in one, since a branch could not be foreseen."""
    local = remote = 0
    for run in range(len(bounds) - 1):
        if len(loops):
            members[as_index(local)] = loops[run]
            local += 1
        for edge in range(as_index(bounds[run]), as_index(bounds[run + 1])):
            source = sources[edge]
            members[as_index(local)], runs[as_index(remote)], slots[as_index(remote)] = source, run, ~source
            local, remote = local + (source >= 0), remote + (source < 0)
        offsets[run + 1] = local
    return remote


@kernel
def _find_groups(owners: np.ndarray, runs: np.ndarray, groups: np.ndarray) -> int:
    """A group is the edges from one owner into one run. Fills in their offsets, and returns their number."""
    count = 0
    for owner in range(len(owners) - 1):
        before = -1
        for edge in range(as_index(owners[owner]), as_index(owners[owner + 1])):
            groups[as_index(count)] = edge
            count, before = count + (runs[edge] != before), runs[edge]
    groups[count] = len(runs)
    return count


@kernel
def _cover(groups: np.ndarray, slots: np.ndarray, uses: np.ndarray, pushed: np.ndarray, rounds: int) -> None:
    """Push each group whose shares of its sources add up to a row. `uses` ends as each slot's pulls."""
    for slot in slots:
        uses[as_index(slot)] += 1
    for turn in range(rounds + 1):
        is_last = turn == rounds  # It takes back the pushes whose sources are all pulled anyway.
        for group in range(len(groups) - 1):
            if pushed[group] == is_last:
                first, end = as_index(groups[group]), as_index(groups[group + 1])
                share = np.float32(0)
                for edge in range(first, end):
                    share += np.float32(1) / np.float32(uses[as_index(slots[edge])])
                if share < np.inf if is_last else share > 0.999:
                    pushed[group] = not is_last
                    for edge in range(first, end):
                        uses[as_index(slots[edge])] += 1 if is_last else -1


@kernel
def _ask(
    groups: np.ndarray,
    pushed: np.ndarray,
    owners: np.ndarray,
    homes: np.ndarray,
    uses: np.ndarray,
    slots: np.ndarray,
    runs: np.ndarray,
    bags: np.ndarray,
    asked: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Fill `asked` and `counts`. Returns how many pairs of a run and a bag now lead `runs` and `bags`."""
    members = count = pairs = 0
    for group in range(len(groups) - 1):
        first, end = as_index(groups[group]), as_index(groups[group + 1])
        owner, members_before, count_before = owners[as_index(slots[first])], members, count
        if pushed[group]:
            for edge in range(first, end):
                asked[as_index(members)] = homes[as_index(slots[edge])]
                members += 1
            asked[as_index(members - 1)] = ~asked[as_index(members - 1)]
            runs[as_index(pairs)], bags[as_index(pairs)] = runs[first], count
            pairs, count = pairs + 1, count + 1
        else:
            for edge in range(first, end):
                slot = as_index(slots[edge])
                if uses[slot] > 0:  # From here on, the complement of its bag.
                    asked[as_index(members)], uses[slot] = ~homes[slot], ~count
                    members, count = members + 1, count + 1
                runs[as_index(pairs)], bags[as_index(pairs)] = runs[edge], ~uses[slot]
                pairs += 1
        counts[owner, 0] += members - members_before
        counts[owner, 1] += count - count_before
    for slot in slots:
        uses[as_index(slot)] = 0
    return pairs
