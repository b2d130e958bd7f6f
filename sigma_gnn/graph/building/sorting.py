"""An external sort from edges in any order to the CSR of the simple undirected graph.

Each edge becomes a 64-bit key: row, then column, then a last bit that is set where the direction was not
the given one. Unless the edges are symmetric already, each gives a mirrored key too. Chunk by chunk, the
keys go to disk grouped into buckets of consecutive rows. Each bucket is then gathered from all chunks,
sorted in memory, and rid of its repeats.

Each step gives back the disk space of the one before as it goes, and a stored key has six bytes. So the
scratch files peak at about one and a half times the CSR.
"""

from contextlib import closing
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.graph.building.staging import EdgeChunk, StagedEdges
from sigma_gnn.graph.csr import Cleaning, Csr, make_csr, row_ranges
from sigma_gnn.graph.scratch import Spool, check_scratch_space
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.threads import parallel_stream

# Small buckets sort inside the processor's cache; too many would make the reads that gather them tiny.
BUCKET_KEYS = (1 << 19, 1 << 24)
_PREFERRED_BUCKETS = 1024
_MOST_DIGIT_BITS = 11
#: Rows are counted and dealt in bands, few enough for their tables to stay in the processor's cache.
_MOST_BANDS = 1 << 16
#: Neighbouring buckets share a region of the file, which is read ahead and given back as a whole.
_LEAST_REGION_KEYS = 1 << 24
_MOST_REGIONS = 64
_CHUNKS_PER_DISCARD = 16
#: A key without its top bits, which its bucket tells.
_STORED_KEY = np.dtype([("low", np.uint32), ("high", np.uint16)])
_STORED_BITS = 48


class Keys(NamedTuple):
    values: np.ndarray  # int64
    weights: np.ndarray  # float32, one for each key; empty when the edges have none


class Plan(NamedTuple):
    """Which rows go into which bucket."""

    row_shift: int  # the number of bits below a key's row
    first_rows: np.ndarray  # int64: of each bucket, and then n
    mirror: bool  # whether each edge gives a key to the row of its target too
    band_bits: int = 0  # a bucket starts at a multiple of two to this power


@kernel
def _count_keys(chunk: EdgeChunk, mirror: bool, band_bits: int, counts: np.ndarray) -> None:
    """Add to each band's count the keys that the chunk gives it. Self-loops give none."""
    for index in range(len(chunk.src)):
        u, v = np.int64(chunk.src[index]), np.int64(chunk.dst[index])
        counts[np.uint64(u >> band_bits)] += u != v
        if mirror:
            counts[np.uint64(v >> band_bits)] += u != v


@kernel
def _deal(chunk: EdgeChunk, plan: Plan, bucket_of: np.ndarray, ends: np.ndarray, stored: Keys) -> None:
    """Store the chunk's keys grouped by bucket. `ends` comes zeroed, and leaves with each group's end."""
    sides = ((chunk.src, chunk.dst), (chunk.dst, chunk.src))
    for mirrored in range(1 + plan.mirror):
        rows, columns = sides[mirrored]
        for index in range(len(rows)):
            ends[bucket_of[np.uint64(rows[index] >> plan.band_bits)]] += rows[index] != columns[index]
    total = 0
    for bucket in range(len(ends)):
        ends[bucket], total = total, total + ends[bucket]
    for mirrored in range(1 + plan.mirror):
        rows, columns = sides[mirrored]
        for index in range(len(rows)):
            row, column = np.int64(rows[index]), np.int64(columns[index])
            if row != column:
                slot = bucket_of[np.uint64(row >> plan.band_bits)]
                place, key = np.uint64(ends[slot]), row << plan.row_shift | column << 1 | mirrored
                ends[slot] += 1
                stored.values[place]["low"] = key & 0xFFFFFFFF
                stored.values[place]["high"] = key >> 32 & 0xFFFF
                if len(stored.weights):
                    stored.weights[place] = chunk.weights[index]


@kernel
def _restore(stored: np.ndarray, least: int, values: np.ndarray) -> None:
    """The whole keys of a bucket, of which none is below `least`."""
    for index in range(len(values)):
        key = np.int64(stored[index]["high"]) << 32 | np.int64(stored[index]["low"])
        values[index] = least + ((key - least) & ((1 << _STORED_BITS) - 1))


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


def plan_buckets(
    key_offsets: np.ndarray, mirror: bool, band_bits: int = 0, num_rows: int | None = None
) -> Plan:
    """Cut the rows into buckets, given where the keys of each band of rows start."""
    num_rows = len(key_offsets) - 1 if num_rows is None else num_rows
    row_shift = (num_rows - 1).bit_length() + 1
    size = min(max(int(key_offsets[-1]) // _PREFERRED_BUCKETS, BUCKET_KEYS[0]), BUCKET_KEYS[1])
    by_size = [min(stop << band_bits, num_rows) for _, stop in row_ranges(key_offsets, size)]
    by_stored_bits = range(0, num_rows, 1 << (_STORED_BITS - row_shift))
    return Plan(row_shift, np.array(sorted({0, *by_size, *by_stored_bits}), np.int64), mirror, band_bits)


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
    """Build the CSR. Unless `keep_staged`, the staged edges give up their disk space on the way."""
    num_edges, mirror = len(edges), not edges.symmetric
    num_keys, weight_bytes = (1 + mirror) * num_edges, 4 * bool(edges.weights.length)
    region_keys = min(num_keys, max(_LEAST_REGION_KEYS, num_keys // _MOST_REGIONS))
    given_back = 0 if keep_staged else num_edges * (8 + weight_bytes)
    check_scratch_space((num_keys + region_keys) * (_STORED_KEY.itemsize + weight_bytes) - given_back)
    with progress.phase("sorting edges", 2 * num_keys) as phase:
        plan, key_offsets = _plan(edges, num_vertices, mirror)
        with closing(_Buckets(plan, key_offsets, region_keys)) as buckets:
            buckets.fill(edges, keep_staged, phase)
            csr, added = buckets.join(phase)
    proper = int(key_offsets[-1]) // (1 + mirror)
    distinct = len(csr.neighbours) - added
    return csr, Cleaning(num_edges, num_edges - proper, proper - distinct, added)


def _plan(edges: StagedEdges, num_vertices: int, mirror: bool) -> tuple[Plan, np.ndarray]:
    """The buckets, and where the keys of each start."""
    # Where hubs have neighbouring IDs, a band may outgrow a bucket. The rows are then counted singly.
    for band_bits in ((num_vertices // _MOST_BANDS).bit_length(), 0):
        counts = np.zeros(1 + _bands_below(num_vertices, band_bits), np.int64)
        for chunk in parallel_stream(edges.chunk, edges.chunk_starts()):
            _count_keys(chunk, mirror, band_bits, counts[1:])
        if not band_bits or counts.max() <= BUCKET_KEYS[1]:
            break
    plan = plan_buckets(np.cumsum(counts, out=counts), mirror, band_bits, num_vertices)
    return plan, counts[_bands_below(plan.first_rows, band_bits)]


def _bands_below(rows: Any, band_bits: int) -> Any:
    return -(-rows >> band_bits)


class _Buckets:
    """The keys on disk. A region holds a piece from each chunk, and a piece holds its buckets in turn."""

    def __init__(self, plan: Plan, key_offsets: np.ndarray, region_keys: int) -> None:
        self._plan, self._offsets = plan, key_offsets
        self._regions = row_ranges(key_offsets, max(1, region_keys))  # the buckets of each
        self._values, self._weights = Spool(_STORED_KEY), Spool(np.float32)
        self._starts = self._counts = np.empty(0, np.int64)  # by chunk and bucket

    def fill(self, edges: StagedEdges, keep_staged: bool, phase: progress.Phase) -> None:
        plan, chunk_starts = self._plan, edges.chunk_starts()
        num_buckets, copies = len(plan.first_rows) - 1, 1 + plan.mirror
        bands = np.diff(_bands_below(plan.first_rows, plan.band_bits))
        bucket_of = np.repeat(np.arange(num_buckets, dtype=np.uint32), bands)
        self._starts, self._counts = np.zeros((2, len(chunk_starts), num_buckets), np.int64)

        def deal(start: int) -> tuple[Keys, np.ndarray]:
            chunk, bounds = edges.chunk(start), np.zeros(num_buckets + 1, np.int64)
            values = np.empty(copies * len(chunk.src), _STORED_KEY)
            stored = Keys(values, np.empty(copies * len(chunk.weights), np.float32))
            _deal(chunk, plan, bucket_of, bounds[1:], stored)
            return stored, bounds

        ends = [int(self._offsets[first]) for first, _ in self._regions]
        for index, (stored, bounds) in enumerate(parallel_stream(deal, chunk_starts)):
            self._counts[index] = np.diff(bounds)
            for region, (first, stop) in enumerate(self._regions):
                piece = slice(int(bounds[first]), int(bounds[stop]))
                self._starts[index, first:stop] = ends[region] + bounds[first:stop] - piece.start
                for spool, values in zip((self._values, self._weights), stored, strict=True):
                    if len(values[piece]):
                        spool.write(ends[region], values[piece])
                ends[region] += piece.stop - piece.start
            if not keep_staged and index and index % _CHUNKS_PER_DISCARD == 0:
                edges.discard(chunk_starts[index - _CHUNKS_PER_DISCARD], chunk_starts[index])
            phase.advance(int(bounds[-1]))
        if not keep_staged:
            edges.close()

    def join(self, phase: progress.Phase) -> tuple[Csr, int]:
        """The CSR, and the number of reverse edges added."""
        rows, sizes = self._plan.first_rows.tolist(), np.diff(self._offsets).tolist()
        spans = [(int(self._offsets[first]), int(self._offsets[stop])) for first, stop in self._regions]
        offsets, all_added = np.zeros(rows[-1] + 1, np.int64), 0
        pieces = parallel_stream(self._sorted, range(len(sizes)))
        with closing(Spool(np.int32)) as neighbours, closing(Spool(np.float32)) as weights:
            for region, (span, coming) in enumerate(pairwise([*spans, (0, 0)])):
                for spool in (self._values, self._weights):
                    spool.prefetch(*coming)
                for bucket in range(*self._regions[region]):
                    piece, added = next(pieces)
                    offsets[rows[bucket] : rows[bucket + 1] + 1] = neighbours.length + piece.offsets
                    neighbours.append(piece.neighbours)
                    weights.append(piece.weights)
                    all_added += added
                    phase.advance(sizes[bucket])
                for spool in (self._values, self._weights):
                    spool.discard(*span)
            return make_csr(offsets, neighbours.array(), weights.array()), all_added

    def close(self) -> None:
        self._values.close()
        self._weights.close()

    def _sorted(self, bucket: int) -> tuple[Csr, int]:
        first_row, stop_row = self._plan.first_rows[bucket : bucket + 2].tolist()
        starts, counts = self._starts[:, bucket], self._counts[:, bucket]
        pieces = starts[counts > 0].tolist(), (starts + counts)[counts > 0].tolist()
        values = np.empty(counts.sum(), np.int64)
        _restore(self._values.gather(*pieces), first_row << self._plan.row_shift, values)
        keys = Keys(values, self._weights.gather(*pieces if self._weights.length else ([], [])))
        return sort_bucket(keys, self._plan.row_shift, first_row, stop_row - first_row)
