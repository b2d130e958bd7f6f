"""An external sort from edges in any order to the CSR of the simple undirected graph.

Each edge becomes a 64-bit key: row, then column, then a last bit that is set where the direction was not
the given one. Unless the edges are symmetric already, each gives a mirrored key too. Chunk by chunk, the
keys go to disk grouped into buckets of consecutive rows. Each bucket is then gathered from all chunks,
sorted in memory, and rid of its repeats.
"""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from sigma_gnn.graph.csr import Cleaning, Csr, make_csr, row_ranges
from sigma_gnn.graph.scratch import Spool, check_scratch_space
from sigma_gnn.graph.staging import EdgeChunk, StagedEdges
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.threads import parallel_stream

# Small buckets sort inside the processor's cache; too many would make the reads that gather them tiny.
BUCKET_KEYS = (1 << 19, 1 << 24)
_PREFERRED_BUCKETS = 1024
_MOST_DIGIT_BITS = 11


class Keys(NamedTuple):
    values: np.ndarray  # int64
    weights: np.ndarray  # float32, one for each key; empty when the edges have none


class Plan(NamedTuple):
    """Which rows go into which bucket."""

    row_shift: int  # the number of bits below a key's row
    first_rows: np.ndarray  # int64: of each bucket, and then n
    mirror: bool  # whether each edge gives a key to the row of its target too


@kernel
def _count_keys(chunk: EdgeChunk, mirror: bool, counts: np.ndarray) -> None:
    """Add to each row's count the keys that the chunk gives it. Self-loops give none."""
    for index in range(len(chunk.src)):
        u, v = np.uint32(chunk.src[index]), np.uint32(chunk.dst[index])
        counts[u] += u != v
        if mirror:
            counts[v] += u != v


@kernel
def _deal(chunk: EdgeChunk, plan: Plan, bucket_of: np.ndarray, ends: np.ndarray, keys: Keys) -> None:
    """Write the chunk's keys grouped by bucket. `ends` comes zeroed, and leaves with each group's end."""
    sides = ((chunk.src, chunk.dst), (chunk.dst, chunk.src))
    for mirrored in range(1 + plan.mirror):
        rows, columns = sides[mirrored]
        for index in range(len(rows)):
            ends[bucket_of[np.uint32(rows[index])]] += rows[index] != columns[index]
    total = 0
    for bucket in range(len(ends)):
        ends[bucket], total = total, total + ends[bucket]
    for mirrored in range(1 + plan.mirror):
        rows, columns = sides[mirrored]
        for index in range(len(rows)):
            row, column = np.int64(rows[index]), np.int64(columns[index])
            if row != column:
                slot = bucket_of[np.uint64(row)]
                place = np.uint64(ends[slot])
                ends[slot] += 1
                keys.values[place] = row << plan.row_shift | column << 1 | mirrored
                if len(keys.weights):
                    keys.weights[place] = chunk.weights[index]


@kernel
def _sort_by_digit(keys: Keys, base: int, shift: int, places: np.ndarray, into: Keys) -> None:
    """One stable pass of a radix sort of `key - base`. `places` comes zeroed, one for each digit."""
    mask = len(places) - 1
    for index in range(len(keys.values)):
        places[np.uint64((keys.values[index] - base) >> shift & mask)] += 1
    total = 0
    for digit in range(len(places)):
        places[digit], total = total, total + places[digit]
    for index in range(len(keys.values)):
        key = keys.values[index]
        slot = np.uint64((key - base) >> shift & mask)
        place = np.uint64(places[slot])
        places[slot] += 1
        into.values[place] = key
        if len(keys.weights):
            into.weights[place] = keys.weights[index]


@kernel
def _merge(
    keys: Keys, row_shift: int, first_row: int, ends: np.ndarray, columns: np.ndarray
) -> tuple[int, int]:
    """Turn keys in order of row and column into CSR entries, one for each set of repeats.

    The largest weight of each is moved to the front of `keys.weights`, and `ends` gets the end of each
    row that has entries. Returns the number of entries, and how many of them were never given.
    """
    count, added, previous, mirrored = 0, 0, -1, 0
    for index in range(len(keys.values)):
        key = keys.values[index]
        new = key >> 1 != previous
        previous = key >> 1
        added += mirrored & new
        mirrored = (mirrored | new) & key
        count += new
        columns[count - 1] = (key & ((1 << row_shift) - 1)) >> 1
        ends[(key >> row_shift) - first_row] = count
        if len(keys.weights) and (new or keys.weights[index] > keys.weights[count - 1]):
            keys.weights[count - 1] = keys.weights[index]
    return count, added + mirrored


def plan_buckets(key_offsets: np.ndarray, mirror: bool) -> Plan:
    """Cut the rows into buckets, given where the keys of each row start."""
    size = min(max(int(key_offsets[-1]) // _PREFERRED_BUCKETS, BUCKET_KEYS[0]), BUCKET_KEYS[1])
    first_rows = np.array([0, *(stop for _, stop in row_ranges(key_offsets, size))], np.int64)
    return Plan((len(key_offsets) - 2).bit_length() + 1, first_rows, mirror)


def sort_bucket(keys: Keys, row_shift: int, first_row: int, num_rows: int) -> tuple[Csr, int]:
    """A bucket's rows as a CSR of their own, and the number of reverse edges added. Overwrites `keys`."""
    bits = row_shift - 1 + (num_rows - 1).bit_length()
    passes = -(-bits // _MOST_DIGIT_BITS)
    spare = Keys(np.empty_like(keys.values), np.empty_like(keys.weights))
    for done in range(passes):
        width = -(-bits // passes)
        _sort_by_digit(keys, first_row << row_shift, 1 + done * width, np.zeros(1 << width, np.int64), spare)
        keys, spare = spare, keys
    offsets, columns = np.zeros(num_rows + 1, np.int64), np.empty(len(keys.values), np.int32)
    count, added = _merge(keys, row_shift, first_row, offsets[1:], columns)
    return Csr(np.maximum.accumulate(offsets), columns[:count], keys.weights[:count]), added


def sort_edges(edges: StagedEdges, num_vertices: int, keep_staged: bool) -> tuple[Csr, Cleaning]:
    """Build the CSR. Unless `keep_staged`, the staged edges give up their disk space half-way."""
    num_edges, mirror = len(edges), not edges.symmetric
    keys_per_edge, bytes_per_key = 1 + mirror, 20 if edges.weights.length else 12
    check_scratch_space(num_edges * (keys_per_edge * bytes_per_key - (0 if keep_staged else 4)))
    with (
        progress.phase("sorting edges", 2 * keys_per_edge * num_edges) as phase,
        closing(Spool(np.int64)) as values,
        closing(Spool(np.float32)) as weights,
    ):
        offsets = np.zeros(num_vertices + 1, np.int64)
        for chunk in parallel_stream(edges.chunk, edges.chunk_starts()):
            _count_keys(chunk, mirror, offsets[1:])
        plan = plan_buckets(np.cumsum(offsets, out=offsets), mirror)
        proper = int(offsets[-1]) // keys_per_edge
        bounds = _fill_buckets(edges, plan, values, weights, phase)
        if not keep_staged:
            edges.close()
        csr, added = _join_buckets(plan, bounds, values, weights, offsets, phase)
    distinct = len(csr.neighbours) - added
    return csr, Cleaning(num_edges, num_edges - proper, proper - distinct, added)


def _fill_buckets(
    edges: StagedEdges, plan: Plan, values: Spool, weights: Spool, phase: progress.Phase
) -> np.ndarray:
    """Append the keys. Returns a row for each chunk: where each of its buckets starts, and then its end."""
    num_buckets = len(plan.first_rows) - 1
    bucket_of = np.repeat(np.arange(num_buckets, dtype=np.uint16), np.diff(plan.first_rows))
    bounds = np.zeros((len(edges.chunk_starts()), num_buckets + 1), np.int64)

    def deal(index: int) -> Keys:
        chunk, ends, copies = edges.chunk(edges.chunk_starts()[index]), bounds[index, 1:], 1 + plan.mirror
        keys = Keys(
            np.empty(copies * len(chunk.src), np.int64), np.empty(copies * len(chunk.weights), np.float32)
        )
        _deal(chunk, plan, bucket_of, ends, keys)
        return Keys(keys.values[: ends[-1]], keys.weights[: ends[-1]])

    for index, keys in enumerate(parallel_stream(deal, range(len(bounds)))):
        bounds[index] += values.length
        values.append(keys.values)
        weights.append(keys.weights)
        phase.advance(len(keys.values))
    return bounds


def _join_buckets(
    plan: Plan, bounds: np.ndarray, values: Spool, weights: Spool, offsets: np.ndarray, phase: progress.Phase
) -> tuple[Csr, int]:
    rows, sizes = plan.first_rows.tolist(), np.diff(bounds).sum(0).tolist()

    def sort(bucket: int) -> tuple[Csr, int]:
        pieces = bounds[:, bucket].tolist(), bounds[:, bucket + 1].tolist()
        keys = Keys(values.gather(*pieces), weights.gather(*pieces if weights.length else ([], [])))
        return sort_bucket(keys, plan.row_shift, rows[bucket], rows[bucket + 1] - rows[bucket])

    with closing(Spool(np.int32)) as neighbours, closing(Spool(np.float32)) as entry_weights:
        all_added = 0
        for bucket, (piece, added) in enumerate(parallel_stream(sort, range(len(rows) - 1))):
            offsets[rows[bucket] : rows[bucket + 1] + 1] = neighbours.length + piece.offsets
            neighbours.append(piece.neighbours)
            entry_weights.append(piece.weights)
            all_added += added
            phase.advance(sizes[bucket])
        return make_csr(offsets, neighbours.array(), entry_weights.array()), all_added
