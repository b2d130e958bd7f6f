"""Files that are damaged, claim too much, or try to do more than hold a graph."""

import os
import pickle
import stat
import struct
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from helpers import dataset_layouts as layouts
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as array_st

from sigma_gnn import InputError, load_graph
from sigma_gnn.support.storage.space import cache_folder

EXAMPLES = int(os.environ.get("SIGMA_GNN_FUZZ_EXAMPLES", 60))
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def read_all(path):
    graph = load_graph(path)
    assert graph.csr.offsets[-1] == len(graph.csr.neighbours)
    assert graph.csr.neighbours.max(initial=-1) < graph.num_vertices
    for rows in graph.vertex_data.values():
        assert sum(map(len, rows.chunks())) == graph.num_vertices
    return graph


@pytest.fixture
def refused_cheaply(tmp_path):
    (loaded_first := tmp_path / "plain").mkdir()
    layouts.write_ogb(loaded_first)
    read_all(loaded_first)

    def check(path, message):
        tracemalloc.start()
        try:
            with pytest.raises(InputError, match=message):
                read_all(path)
            assert tracemalloc.get_traced_memory()[1] < 64 << 20
        finally:
            tracemalloc.stop()

    return check


def test_a_pickle_cannot_call_anything_else(folder):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(folder / "made"),)

    for part in ("graph", "allx", "ty"):
        layouts.write_planetoid(folder)
        (folder / f"ind.cora.{part}").write_bytes(pickle.dumps(MakesFolder()))
        with pytest.raises(InputError, match=rf"ind\.cora\.{part} is refused.*mkdir"):
            load_graph(folder)
    assert not (folder / "made").exists()


@pytest.mark.parametrize(
    ("part", "content", "message"),
    [
        ("graph", b"}" + pickle.LONG_BINPUT + struct.pack("<I", 10**8) + b".", "claims 100,000,000 objects"),
        ("graph", pickle.BINBYTES8 + struct.pack("<Q", 10**9) + b".", "not a whole pickle"),
        ("graph", pickle.dumps(dict.fromkeys(range(20_000), [1] * 20_000)), "does not map"),
        ("ally", b"cnumpy\nndarray\n((I100000\nI100000\nttR.", "as a matrix of numbers"),
        ("ally", pickle.dumps(np.array([[None]])), "not a type of number"),
        ("test.index", b"100000000\n", "claims 100,000,001 vertices"),
    ],
    ids=["slots", "bytes", "shared list", "shape", "objects", "index"],
)
def test_planetoid_claims(folder, refused_cheaply, part, content, message):
    layouts.write_planetoid(folder)
    (folder / f"ind.cora.{part}").write_bytes(content)
    refused_cheaply(folder, message)


@pytest.mark.parametrize("shape", [(10**9, 2), (2**62, 2**62), (-1, -2), (2**70, 0)])
def test_npy_claims(folder, refused_cheaply, shape):
    with (folder / "edges.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<i8", "fortran_order": False, "shape": shape})
        file.write(bytes(16 * (0 not in shape)))
    refused_cheaply(folder, r"edges\.npy is truncated or damaged")


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"row": [0], "col": [1], "shape": [10**8] * 2}, "pass --num-vertices 100000000|do not fit"),
        ({"edges": [[0, 1]], "num_nodes": 2**40}, "the limit is"),
        ({"indptr": [0, 1], "indices": [0], "shape": [10**8] * 2}, "indptr has 2 values"),
        ({"edges": [[0, 0]], "attr_indptr": [0, 0], "attr_shape": [1, 10**10]}, "at most 16,777,216 columns"),
    ],
)
def test_npz_claims(folder, refused_cheaply, arrays, message):
    np.savez(folder / "graph.npz", **arrays)
    refused_cheaply(folder, message)


def test_the_user_can_confirm_a_count_of_vertices(folder, monkeypatch):
    monkeypatch.setattr("sigma_gnn.readers.edges.edge_arrays.MOST_UNCONFIRMED_LONE_VERTICES", 10)
    np.savez(folder / "graph.npz", edges=[[0, 1]], num_nodes=13)
    with pytest.raises(InputError, match="--num-vertices 13"):
        load_graph(folder)
    assert load_graph(folder, num_vertices=13).num_vertices == 13


@pytest.mark.parametrize(
    ("name", "count"), [("node", 10**8), ("edge", 10**12), ("node", 2**63 - 1), ("edge", -1)]
)
def test_ogb_claims(folder, refused_cheaply, name, count):
    layouts.write_ogb(folder)
    layouts.write_table(folder / "raw" / f"num-{name}-list.csv.gz", [count])
    refused_cheaply(folder, "claims|cannot hold|impossible|do not fit")


def test_zip_claims(folder, refused_cheaply):
    np.savez_compressed(path := folder / "graph.npz", edges=layouts.EDGES)
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\1\2") + 24, 2**31)
    path.write_bytes(data)
    refused_cheaply(path, "claims 2,147,483,648 bytes")


@pytest.mark.parametrize(
    "name", ["../../../../out.txt", "{}/out.txt", "a/../../out.txt", "..\\out.txt", "link"]
)
def test_an_archive_cannot_write_outside_its_folder(tmp_path, monkeypatch, name):
    monkeypatch.setenv("SIGMA_GNN_CACHE", str(tmp_path / "cache"))
    with zipfile.ZipFile(path := tmp_path / "graph.zip", "w") as archive:
        member = zipfile.ZipInfo(name.format(tmp_path))
        member.external_attr = (stat.S_IFLNK if name == "link" else stat.S_IFREG) << 16
        archive.writestr(member, str(tmp_path))
        archive.writestr("link/edges.txt", "0 1\n")
    with pytest.raises(InputError, match="leads outside its folder"):
        load_graph(path)
    assert list(tmp_path.iterdir()) == [path]


def test_an_unpacked_archive_that_lost_a_file_is_unpacked_again(folder, monkeypatch):
    monkeypatch.setenv("SIGMA_GNN_CACHE", str(folder.with_name("cache")))
    layouts.write_reddit(folder)
    load_graph(archive := layouts.pack(folder, folder.with_suffix(".zip")))
    next(cache_folder().rglob("reddit_data.npz")).unlink()
    layouts.check_graph(load_graph(archive))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_no_flipped_bit_in_an_npz_changes_the_graph(folder, save):
    save(path := folder / "graph.npz", edge_index=np.tile(layouts.EDGES.T, 20).copy(), num_nodes=layouts.N)
    whole = path.read_bytes()
    for place in range(0, whole.index(b"num_nodes"), len(whole) // 150):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with suppress(InputError):
            layouts.check_edges(load_graph(path))


def write_npy(folder):
    np.save(folder / "edges.npy", layouts.EDGES.astype(np.int16))


def write_archives(folder):
    (plain := folder.with_name("unpacked")).mkdir()
    layouts.write_graphsaint(plain)
    for method in (zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        layouts.pack(plain, folder / f"{method}.zip", method=method)


# Each puts these bytes in place of so many, at some share of the file's length.
edits = st.tuples(
    st.integers(0, 999),
    st.sampled_from([0, 1, 1, 1, 4, 10**6]),
    st.binary(min_size=1, max_size=1)
    | st.sampled_from([b"", b"\xff" * 4, b"\0\0\0\x7f", b"9999999999", b"-"]),
)


@pytest.mark.parametrize(
    "write",
    [
        write_npy,
        write_archives,
        layouts.write_benchmark_npz,
        layouts.write_graphsaint,
        layouts.write_reddit,
        layouts.write_ogb,
        layouts.write_twitch,
        layouts.write_planetoid,
    ],
)
def test_fuzzed_files_are_read_or_refused(folder, write):
    write(folder)
    fuzz_files_in(folder)


def test_fuzzed_dgl_files_are_read_or_refused(dgl, folder):
    for form in ("coo", "csc"):
        layouts.write_dgl(dgl, folder / f"{form}.bin", form, wide=False)
    fuzz_files_in(folder)


def fuzz_files_in(folder):
    files = {path: path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}
    refusals = []

    @settings(max_examples=EXAMPLES)
    @given(st.sampled_from(list(files)), st.lists(edits, min_size=1, max_size=3))
    def fuzz(path, changes):
        data = bytearray(files[path])
        for share, length, replacement in changes:
            place = share * len(data) // 1000
            data[place : place + length] = replacement
        path.write_bytes(data)
        try:
            read_all(path if path.suffix in (".zip", ".bin") else folder)
        except InputError as error:
            refusals.append(error)
            assert str(folder.parent) in str(error) or str(cache_folder()) in str(error)
        finally:
            path.write_bytes(files[path])

    fuzz()
    assert refusals


# Checksums stop most damaged bytes early, so these are whole files with arrays that make no sense.
odd_arrays = array_st.arrays(
    st.sampled_from(["?", "i1", "u1", ">i4", "i8", "u8", "f2", "f8", "c8", "S3", "U3", "M8[s]", "i4,i4"]).map(
        np.dtype
    ),
    array_st.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3),
)
TRIANGLE = {"indptr": [0, 1, 2, 3], "indices": [1, 2, 0], "data": [1, 1, 1], "shape": [3, 3]}


@pytest.mark.parametrize(
    "arrays",
    [
        {"edges": [[0, 1]]},
        {"src": [0, 1], "dst": [1, 2]},
        {"edge_index": [[0], [2]], "x": np.eye(3), "y": [0, 1, 0], "train_mask": [1, 0, 0], "num_nodes": 3},
        {"row": [0, 1, 2], "col": [1, 2, 0], "data": [1, 1, 1], "shape": [3, 3], "format": "coo"},
        {f"{prefix}_{key}": TRIANGLE[key] for prefix in ("adj", "attr", "labels") for key in TRIANGLE},
    ],
)
def test_odd_arrays_are_read_or_refused(folder, arrays):
    np.savez(path := folder / "graph.npz", **arrays)
    assert read_all(path).num_edges

    @settings(max_examples=EXAMPLES)
    @given(st.sampled_from(list(arrays)), odd_arrays)
    def fuzz(key, array):
        np.savez(path, **{**arrays, key: array})
        try:
            read_all(path)
        except InputError as error:
            assert str(path) in str(error) or str(error).startswith(path.stem)

    fuzz()
