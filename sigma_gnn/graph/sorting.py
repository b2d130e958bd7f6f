"""An external sort from edges in any order to the CSR of the simple undirected graph.

Each edge becomes two 64-bit keys, one for each end's row: row, then column, then a last bit that is
set where the direction was not the given one. The keys are dealt into buckets of consecutive rows on
disk. Each bucket is then sorted in memory, and its repeats dropped.
"""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from sigma_gnn import progress
from sigma_gnn.graph.core import Cleaning
from sigma_gnn.graph.csr import Csr, make_csr, row_ranges
from sigma_gnn.graph.scratch import Spool, check_scratch_space
from sigma_gnn.graph.staging import EdgeChunk, StagedEdges
from sigma_gnn.jit import kernel
from sigma_gnn.threads import parallel_stream

# Small buckets sort inside the processor's cache; too many would make the writes that fill them tiny.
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
    first_keys: np.ndarray  # int64: where each bucket starts in the file, and then its end


@kernel
def _count_ends(chunk: EdgeChunk, counts: np.ndarray) -> None:
    """Add to each vertex's count the edges that it ends, self-loops aside."""
    for index in range(len(chunk.src)):
        u, v = chunk.src[index], chunk.dst[index]
        counts[u] += u != v
        counts[v] += u != v


@kernel
def _deal(chunk: EdgeChunk, row_shift: int, bucket_of: np.ndarray, ends: np.ndarray, keys: Keys) -> None:
    """Write the chunk's keys grouped by bucket. `ends` comes zeroed, and leaves with each group's end."""
    for index in range(len(chunk.src)):
        u, v = chunk.src[index], chunk.dst[index]
        ends[bucket_of[u]] += u != v
        ends[bucket_of[v]] += u != v
    total = 0
    for bucket in range(len(ends)):
        ends[bucket], total = total, total + ends[bucket]
    for index in range(len(chunk.src)):
        row, column = np.int64(chunk.src[index]), np.int64(chunk.dst[index])
        if row != column:
            for mirrored in range(2):
                place = ends[bucket_of[row]]
                ends[bucket_of[row]] = place + 1
                keys.values[place] = row << row_shift | column << 1 | mirrored
                if len(keys.weights):
                    keys.weights[place] = chunk.weights[index]
                row, column = column, row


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


def plan_buckets(key_offsets: np.ndarray) -> Plan:
    """Cut the rows into buckets, given where the keys of each row start."""
    size = min(max(int(key_offsets[-1]) // _PREFERRED_BUCKETS, BUCKET_KEYS[0]), BUCKET_KEYS[1])
    first_rows = np.array([0, *(stop for _, stop in row_ranges(key_offsets, size))], np.int64)
    return Plan((len(key_offsets) - 2).bit_length() + 1, first_rows, key_offsets[first_rows])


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
    num_edges, weighted = len(edges), edges.weights.length > 0
    check_scratch_space(2 * num_edges * (20 if weighted else 12) - (0 if keep_staged else 8 * num_edges))
    with (
        progress.phase("sorting edges", 4 * num_edges) as phase,
        closing(Spool(np.int64)) as values,
        closing(Spool(np.float32)) as weights,
    ):
        offsets = np.zeros(num_vertices + 1, np.int64)
        for chunk in parallel_stream(edges.chunk, edges.chunk_starts()):
            _count_ends(chunk, offsets[1:])
        plan = plan_buckets(np.cumsum(offsets, out=offsets))
        _fill_buckets(edges, plan, values, weights, phase)
        if not keep_staged:
            edges.close()
        csr, added = _join_buckets(plan, values, weights, offsets, phase)
    proper, distinct = int(plan.first_keys[-1]) // 2, len(csr.neighbours) - added
    return csr, Cleaning(num_edges, num_edges - proper, proper - distinct, added)


def _fill_buckets(
    edges: StagedEdges, plan: Plan, values: Spool, weights: Spool, phase: progress.Phase
) -> None:
    cursors = plan.first_keys[:-1].tolist()
    bucket_of = np.repeat(np.arange(len(cursors), dtype=np.int32), np.diff(plan.first_rows))

    def deal(start: int) -> tuple[Keys, list[int]]:
        chunk = edges.chunk(start)
        keys = Keys(np.empty(2 * len(chunk.src), np.int64), np.empty(2 * len(chunk.weights), np.float32))
        ends = np.zeros(len(cursors), np.int64)
        _deal(chunk, plan.row_shift, bucket_of, ends, keys)
        return keys, ends.tolist()

    for keys, ends in parallel_stream(deal, edges.chunk_starts()):
        for bucket, (start, stop) in enumerate(zip([0, *ends], ends, strict=False)):
            if stop > start:
                values.write(cursors[bucket], keys.values[start:stop])
                if len(keys.weights):
                    weights.write(cursors[bucket], keys.weights[start:stop])
                cursors[bucket] += stop - start
        phase.advance(len(keys.values))


def _join_buckets(
    plan: Plan, values: Spool, weights: Spool, offsets: np.ndarray, phase: progress.Phase
) -> tuple[Csr, int]:
    rows, places = plan.first_rows.tolist(), plan.first_keys.tolist()

    def sort(bucket: int) -> tuple[Csr, int]:
        start, stop = places[bucket : bucket + 2]
        keys = Keys(values.read(start, stop), weights.read(start, stop))
        return sort_bucket(keys, plan.row_shift, rows[bucket], rows[bucket + 1] - rows[bucket])

    with closing(Spool(np.int32)) as neighbours, closing(Spool(np.float32)) as entry_weights:
        all_added = 0
        for bucket, (piece, added) in enumerate(parallel_stream(sort, range(len(rows) - 1))):
            offsets[rows[bucket] : rows[bucket + 1] + 1] = neighbours.length + piece.offsets
            neighbours.append(piece.neighbours)
            entry_weights.append(piece.weights)
            all_added += added
            phase.advance(places[bucket + 1] - places[bucket])
        return make_csr(offsets, neighbours.array(), entry_weights.array()), all_added
