import tracemalloc

import numpy as np
import pyarrow as pa
import pytest
from helpers.reading import lines_of, read_edges
from hypothesis import given
from hypothesis import strategies as st

from sigma_gnn import load_graph
from sigma_gnn.readers.ids import text_ids
from sigma_gnn.readers.ids.numbering import IntegerIds
from sigma_gnn.readers.tables.text import source
from sigma_gnn.support.threads import using_threads


def restored(ids, codes):
    vertex_of_code, names = ids.numbering()
    assert names.tolist() == sorted(set(names.tolist()))
    return names[codes if vertex_of_code is None else vertex_of_code[codes]].tolist()


@given(
    st.lists(st.lists(st.integers(-3, 20) | st.integers(-(2**63), 2**63 - 1)), min_size=1), st.integers(0, 9)
)
def test_integer_codes_map_back(chunks, small_below):
    ids = IntegerIds(small_below)
    codes = np.concatenate([ids.codes(np.array(chunk, np.int64)) for chunk in chunks])
    assert restored(ids, codes) == [name for chunk in chunks for name in chunk]


@pytest.mark.parametrize("collide", [False, True])
@given(chunks=st.lists(st.lists(st.text("abé", max_size=3)), min_size=1))
def test_text_codes_map_back_even_if_all_hashes_collide(collide, chunks):
    with pytest.MonkeyPatch.context() as patch:
        if collide:
            patch.setattr(text_ids, "_hash", lambda cells, keys: keys.fill(7))
        ids = text_ids.TextIds()
        codes = np.concatenate([ids.codes(pa.array(chunk, pa.string())) for chunk in chunks])
    assert restored(ids, codes) == [name for chunk in chunks for name in chunk]


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize(
    "name", [lambda v: v, lambda v: v << 45, "user{}".format], ids=["small", "large", "text"]
)
def test_many_ids_over_many_blocks(write, monkeypatch, name, threads):
    monkeypatch.setattr(source, "BLOCK_BYTES", 4096)
    edges = [(name(u), name(v)) for u, v in np.random.default_rng(0).integers(9000, size=(9000, 2)).tolist()]
    with using_threads(threads):
        assert read_edges(write("from,to\n" + lines_of(edges))) == edges


@pytest.mark.parametrize("largest", [2 * 10**9, 10**18])
def test_memory_follows_the_vertices_not_the_largest_id(write, largest):
    path = write("1 2\n" * 500 + f"2 {largest}\n")
    load_graph(path)
    tracemalloc.start()
    try:
        assert load_graph(path).num_vertices == 3
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()
