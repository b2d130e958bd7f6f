"""Whatever the bytes, a reader gives a sound graph or an `InputError`; and agrees with simple parsers."""

import csv
import io
import os
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from helpers.reading import lines_of, read_edges
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sigma_gnn import InputError, load_graph
from sigma_gnn.readers.tables.text import source
from sigma_gnn.readers.tables.text.cells import Dialect, split_cells
from sigma_gnn.readers.tables.text.plain_rows import plain_integers
from sigma_gnn.readers.tables.text.spelling import BadValue, DecimalMark, parse_integer
from sigma_gnn.readers.tables.values import BadCell, to_integers

fuzz = settings(max_examples=int(os.environ.get("SIGMA_GNN_FUZZ_EXAMPLES", "100")))

PIECES = [
    *(bytes([byte]) for byte in b"\n\n\r\t ,;|\"'#%.-{0012379e\0\xe9"),
    *(b"id", b"source", b"label", b"nan", b"#N/A", b"\xef\xbb\xbf", b"\xff\xfe", b"\xc2\xb2", b"9" * 20),
]
GRAPHS = {
    "edgelist": [
        b"# c\nsource,target,w\n1,2,0.5\n2,3,1\n",
        b"0 1\n1 2\n2 0\n",
        b'a;b\n"b";c\nc;a\n',
        b"% bip\n% 2 2 2\n1::2::3::x\n2::1::1::y\n",
        b"graph_id,u,v,day\n0,1,2,2020-01-01\n1,1,2,2020-01-02\n",
    ],
    "adjlist": [
        b"1 2 3 4\n2 1\n3 1 4\n4 1 3\n",
        b'node,neighbors\na,"[b, c]"\nb,a\nc,a\n',
        b"1 1 2\n2 2 1 3\n3 0\n",
    ],
    "dimacs": [b"c x\np sp 3 2\na 1 2 5\na 2 3 1\n", b"p tw 3 2\n1 2\n2 3\n"],
    "metis": [b"% c\n4 2\n2\n1 3\n2\n\n", b"3 2 11 2\n4 0 2 5\n5 1 1 5 3 7\n6 2 2 7\n"],
    "mtx": [
        b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 .5\n3 2 1\n",
        b"%%MatrixMarket matrix coordinate integer general\n% 3 3 2\n2 1 5\n3 2 1\n",
        b"%%MatrixMarket matrix array real general\n2 2\n0\n1\n1\n0\n",
    ],
}
TABLES = [
    b"id,x,label,split\n2,.5,a,train\n0,1,b,val\n1,2,a,test\n",
    b"0\n1\n2\n",
    b"0,5;1\n1;2\n3;4\n",
    b'id,x\n0,"[1, 2]"\n1,3 4\n2,"5,6"\n',
    b"node,feature_id,value\n0,1,2\n1,0,2\n1,3,1\n",
]


@st.composite
def damaged(draw, samples):
    data = bytearray(draw(st.sampled_from([*samples, b""])))
    for _ in range(draw(st.integers(1, 4))):
        start = len(data) - draw(st.integers(0, len(data)))
        stop = start + draw(st.sampled_from([0, 0, 1, 1, 3, 99]))
        data[start:stop] = b"".join(draw(st.lists(st.sampled_from(PIECES), max_size=4)))
    return bytes(data)


def read_or_refuse(path, blamed, **options):
    try:
        graph = load_graph(path, **options)
    except InputError as error:
        assert blamed.name in str(error) or str(error).startswith(f"{path.stem} has ")
        return
    assert graph.csr.neighbours.max(initial=-1) < graph.num_vertices
    assert graph.original_ids is None or len(set(graph.original_ids)) == graph.num_vertices
    for rows in graph.vertex_data.values():
        assert len(rows) == graph.num_vertices
        assert np.isfinite(np.asarray(rows)).all()


@pytest.mark.parametrize("kind", GRAPHS)
@fuzz
@given(data=st.data())
def test_a_damaged_graph_is_read_or_refused(write, kind, data):
    path = write(data.draw(damaged(GRAPHS[kind])))
    options = data.draw(
        st.sampled_from([{}, {"format": kind}, {"weight_column": 3}, {"header": True}, {"keep_edges": True}])
    )
    read_or_refuse(path, path, **options)


@pytest.mark.parametrize("option", ["features", "labels", "split"])
@fuzz
@given(content=damaged(TABLES), edges=st.sampled_from(["0 1\n1 2\n", "from,to\na,0\nb,a\n"]))
def test_a_damaged_table_is_read_or_refused(write, option, content, edges):
    table = write(content, "table.csv")
    read_or_refuse(write(edges), table, **{option: table})


@fuzz
@given(
    st.lists(st.tuples(st.integers(-5, 2**63 - 1), st.integers(0, 10**9)), min_size=1),
    st.sampled_from(",;\t |"),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\n# c\n"]),
    st.integers(8, 200),
)
def test_no_edge_is_lost_wherever_blocks_end(write, edges, delimiter, line_end, block_bytes):
    edges = [*edges, (0, 1)]
    path = write(lines_of([("src", "dst"), *edges], delimiter).replace("\n", line_end))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "BLOCK_BYTES", block_bytes)
        assert read_edges(path) == edges


@fuzz
@given(st.lists(st.lists(st.text('ab,"\n\r é', max_size=5), min_size=2, max_size=4), min_size=1))
def test_cells_are_those_that_pythons_csv_wrote(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    cells = split_cells(bytearray(text.getvalue().encode()), Dialect(","))
    found = [[cell.decode() for cell in cells.row(row)] for row in range(len(cells.counts))]
    assert found == [[cell.strip(" ") for cell in row] for row in rows]


@fuzz
@given(damaged([b"1,22\n333,12345678\n123456789,9223372036854775807\r\n"]))
def test_the_fast_path_agrees_with_python_or_gives_up(content):
    found = plain_integers(bytearray(content + b"\n"), Dialect(","), 2, [0, 1])
    if found is not None:
        assert found.tolist() == [list(map(int, line.split(b","))) for line in content.splitlines()]


@fuzz
@given(
    st.from_regex(r"-?[0-9]{0,20}(\.[0-9]?0{0,4})?([eE][-+][01][0-9])?", fullmatch=True) | st.text("01.e+-,")
)
@example("9300000000000000000")
@example("0.09e+15")
def test_whole_numbers_are_exact_or_refused(cell):
    expected = found = None
    with suppress(BadValue):
        expected = parse_integer(cell, DecimalMark())
    with suppress(BadCell):
        (found,) = to_integers(pa.array([cell]), DecimalMark()).tolist()
    assert found == expected
    if found is not None and "," not in cell and cell.count(".") < 2:
        assert found == Decimal(cell)
