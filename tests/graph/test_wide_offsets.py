"""Offsets past 2^31 and 2^32, and the largest IDs, without a graph of that size: the files are sparse."""

from contextlib import closing

import numpy as np

from sigma_gnn.graph.building import sorting
from sigma_gnn.graph.building.staging import EdgeChunk, StagedEdges
from sigma_gnn.graph.csr import MAX_VERTICES, make_csr, row_ranges
from sigma_gnn.graph.edge_parts import find_entry
from sigma_gnn.graph.scratch import Spool
from sigma_gnn.readers.tables.sparse import rows_of_entries
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel

FAR = 2**32 + 5


@kernel
def _find(csr, vertex, neighbour):
    return find_entry(csr, vertex, neighbour)


def test_a_spool_holds_values_far_out():
    with closing(Spool(np.int32)) as spool:
        spool.append(np.array([1, 2]))
        spool.write(FAR, np.array([3, 5, 8]))
        assert spool.read(FAR + 1, FAR + 10).tolist() == [5, 8]
        array = spool.array()
    assert (len(array), array[1]) == (FAR + 3, 2)
    assert _find(make_csr(np.array([0, FAR, FAR + 3]), array), 1, 8) == FAR + 2


def test_buckets_cover_ten_billion_keys():
    offsets = np.arange(0, 10**10 + 1, 10**5)
    first_keys = offsets[sorting.plan_buckets(offsets, mirror=True).first_rows]
    assert (first_keys[0], first_keys[-1]) == (0, 10**10)
    assert 0 < np.diff(first_keys).min() <= np.diff(first_keys).max() <= sorting.BUCKET_KEYS[1]
    assert row_ranges(offsets, 4 * 10**9) == [(0, 40_000), (40_000, 80_000), (80_000, 100_000)]


def test_the_sort_writes_and_reads_buckets_far_out(monkeypatch):
    class FarSpool(Spool):
        """As if billions of entries came before."""

        def __init__(self, dtype):
            super().__init__(dtype)
            self.length = FAR * (dtype is np.int32)

    edges = StagedEdges()
    edges.append(EdgeChunk(np.array([2, 0], np.int32), np.array([1, 2], np.int32), np.empty(0, np.float32)))
    plan = sorting.Plan(3, np.array([0, 2, 3]), mirror=True)
    monkeypatch.setattr(sorting, "Spool", FarSpool)
    monkeypatch.setattr(Spool, "prefetch", lambda *span: None)
    key_offsets = FAR + np.array([0, 2, 4])
    with closing(sorting._Buckets(plan, key_offsets, FAR + 2)) as buckets, progress.phase("") as phase:
        buckets.fill(edges, False, phase)
        csr, added = buckets.join(phase)
    assert (csr.offsets - FAR).tolist() == [0, 1, 2, 4]
    assert (csr.neighbours[FAR:].tolist(), added) == ([2, 2, 0, 1], 2)


def test_stored_keys_keep_the_largest_ids():
    top, band_bits = MAX_VERTICES - 1, 15
    plan = sorting.plan_buckets(np.zeros(2**16 + 1, np.int64), True, band_bits, MAX_VERTICES)
    last = len(plan.first_rows) - 2
    chunk = EdgeChunk(np.array([top], np.int32), np.array([top - 1], np.int32), np.empty(0, np.float32))
    stored = sorting.Keys(np.empty(2, sorting._STORED_KEY), chunk.weights)
    sorting._deal(chunk, plan, np.full(2**16, last, np.uint32), np.zeros(last + 1, np.int64), stored)
    keys = np.empty(2, np.int64)
    sorting._restore(stored.values, int(plan.first_rows[last]) << 32, keys)
    assert keys.tolist() == [top << 32 | (top - 1) << 1, (top - 1) << 32 | top << 1 | 1]


def test_keys_hold_the_largest_ids():
    top = MAX_VERTICES - 1
    pairs = [(top, 0, 0), (top - 1, top, 1), (top, top - 1, 0), (top, 0, 1)]
    keys = np.array([row << 32 | column << 1 | mirrored for row, column, mirrored in pairs])
    piece, added = sorting.sort_bucket(sorting.Keys(keys, np.empty(0, np.float32)), 32, top - 1, 2)
    assert (piece.offsets.tolist(), piece.neighbours.tolist(), added) == ([0, 1, 3], [top, 0, top - 1], 1)


def test_rows_of_far_entries():
    offsets = np.array([0, FAR, FAR, FAR + 2, FAR + 9])
    assert rows_of_entries(offsets, FAR - 1, FAR + 3).tolist() == [0, 2, 2, 3]
