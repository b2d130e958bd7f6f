"""Tables in several files, archives, and the limit on how far anything expands."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pyarrow as pa
import pytest
import scipy.io
from helpers.reading import edges_of, lay_out, lines_of, quietly, read_edges, refusal, size, values
from pyarrow import feather, orc, parquet

from sigma_gnn.readers import packing
from sigma_gnn.support.storage.space import cache_folder

RING = [(v, (v + 1) % 6) for v in range(6)]
FIRST, SECOND = lines_of(RING[:2]), lines_of(RING[2:])
HEADER = "src,dst\n"


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def tar(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data := content.encode())
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def zip_of(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "files",
    [
        {
            "part-0-c0.csv": HEADER + FIRST,
            "part-1-c0.csv": HEADER + SECOND,
            "_SUCCESS": "",
            ".part-0.crc": "x",
        },
        {"part-0.csv": HEADER, "part-1.csv": "", "part-9.csv": HEADER + FIRST, "part-10.csv": SECOND},
        {"part-r-00000": FIRST.replace(",", "\t"), "part-r-00001": SECOND.replace(",", "\t")},
        {"day=1/000000_0": FIRST.replace(",", "\1"), "day=2/000000_0": SECOND.replace(",", "\1")},
        {"part-0.gz": gzip.compress(FIRST.encode()), "part-1.zst": zstd(SECOND.encode())},
        {"edges/part-0": FIRST, "edges/part-1": SECOND, "towns/part-0": "7\n"},
    ],
    ids=["spark", "empty parts", "hadoop", "hive", "packed", "beside another table"],
)
def test_a_folder_of_parts_is_one_table(folder, files):
    assert read_edges(lay_out(folder, files)) == RING


@pytest.mark.parametrize("save", [parquet.write_table, orc.write_table, feather.write_feather])
def test_parts_with_types(folder, save):
    for name, rows in {"000000_0": RING[:2], "000001_0": RING[2:]}.items():
        save(pa.table(list(zip(*rows, strict=True)), ["src", "dst"]), folder / name)
    assert read_edges(folder) == RING


def test_a_pattern_serves_for_edges_and_for_vertex_data(folder):
    features = {
        "x-a.csv": "id,x\n5,50\n4,40\n",
        "x-b.csv": "id,x\n" + lines_of((v, 10 * v) for v in range(4)),
    }
    lay_out(folder, {"roads-a.csv": FIRST, "roads-b.csv": SECOND, **features})
    assert "a pattern in quotes" in refusal(folder)
    graph = quietly(folder / "roads-*.csv", features=folder / "x-?.csv", keep_edges=True)
    assert (graph.name, edges_of(graph)) == ("roads", RING)
    assert values(graph.vertex_data)["feat"] == [[10 * v] for v in range(6)]
    assert "No file matches" in refusal(folder / "rails-*.csv")


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (HEADER + "2,3\n3,x\n", "part-1, line 3, column 'dst'"),
        ("dst,src\n2,3\nx,3\n", "part-1, line 3, column 'dst'"),
    ],
)
def test_a_fault_is_named_by_part_and_line(folder, second, cause):
    assert cause in refusal(lay_out(folder, {"part-0": HEADER + FIRST, "part-1": second}))


def test_parts_are_matched_by_the_names_of_their_columns(folder, tmp_path):
    lay_out(folder, {"part-0": "src,dst\na,b\n", "part-1": "dst,src\nb,c\n"})
    assert read_edges(folder) == [("a", "b"), ("c", "b")]
    parquet.write_table(pa.table({"src": [0], "dst": [1], "w": [0.5]}), tmp_path / "part-0.parquet")
    parquet.write_table(pa.table({"w": [1.5], "dst": [2], "src": [3]}), tmp_path / "part-1.parquet")
    graph = quietly(tmp_path / "part-*", keep_edges=True)
    assert (edges_of(graph), values(graph.edge_data)) == ([(0, 1), (3, 2)], {"w": [0.5, 1.5]})


@pytest.mark.parametrize(
    "log", ["_delta_log/0.json", ".hoodie/hoodie.properties", "metadata/v1.metadata.json"]
)
@pytest.mark.parametrize("place", ["", "data", "data/*.csv"])
def test_a_table_that_keeps_its_removed_rows_is_refused(folder, log, place):
    lay_out(folder, {log: "{}", "data/part-0.csv": FIRST, "data/part-1.csv": SECOND})
    assert "Export it" in refusal(folder / place)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zstd])
def test_a_tar_archive(write, pack):
    files = {
        "ring/out.ring": "% sym unweighted\n" + lines_of(RING, " "),
        "ring/meta.ring": "a: b",
        "ring/README": "",
    }
    graph = quietly(write(pack(tar(files)), "ring.tar.x"))
    assert size(graph) == (6, 6)
    assert "the file ring/meta.ring" in graph.reading.left[0]


def test_a_compressed_array(write):
    np.save(buffer := io.BytesIO(), RING)
    assert read_edges(write(zstd(buffer.getvalue()), "ring.npy.zst")) == RING


def test_what_is_cut_short_is_refused(write):
    text = lines_of(np.random.default_rng(0).integers(999, size=(999, 2)).tolist())
    two_parts = tar({"part-0": FIRST, "part-1": SECOND})
    for content in (
        zstd(text.encode())[:-9],
        two_parts[:1024],
        two_parts[:1100],
        gzip.compress(two_parts)[:-4],
    ):
        assert "truncated" in refusal(write(content))


@pytest.mark.parametrize("kind", [tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.FIFOTYPE, None])
def test_a_tar_archive_cannot_reach_outside_its_folder(tmp_path, kind):
    member = tarfile.TarInfo("edges.txt" if kind else str(tmp_path / "edges.txt"))
    member.type, member.linkname = kind or tarfile.REGTYPE, str(tmp_path / "other")
    with tarfile.open(path := tmp_path / "g.tar", "w") as archive:
        archive.addfile(member)
    assert "leads outside its folder" in refusal(path)
    assert not (tmp_path / "edges.txt").exists()


ENDLESS = "0 1\n" * (1 << 20)


@pytest.mark.parametrize(
    "pack",
    [
        lambda: gzip.compress(ENDLESS.encode()),
        lambda: zstd(ENDLESS.encode()),
        lambda: zip_of({"edges.txt": ENDLESS, "other.txt": ""}),
        lambda: gzip.compress(tar({"edges.txt": ENDLESS})),
        # Neither layer is past the limit alone.
        lambda: zip_of({"edges.txt.gz": gzip.compress(ENDLESS.encode(), 1)}),
    ],
    ids=["gzip", "zstd", "zip", "tar", "gzip in zip"],
)
def test_expansion_has_a_limit_that_can_be_raised(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(packing, "FREE_BYTES", 1 << 20)
    monkeypatch.setenv("SIGMA_GNN_CACHE", str(tmp_path / "cache"))
    (path := tmp_path / "graph").write_bytes(pack())
    assert "set SIGMA_GNN_MAX_EXPANSION" in refusal(path)
    assert sum(file.stat().st_size for file in cache_folder().rglob("*")) < 1 << 20
    monkeypatch.setenv("SIGMA_GNN_MAX_EXPANSION", "inf")
    assert size(quietly(path)) == (2, 1)


def test_the_limit_holds_inside_array_files(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "FREE_BYTES", 1 << 20)
    np.savez_compressed(tmp_path / "g.npz", edges=np.zeros((1 << 18, 2), np.int64))
    scipy.io.savemat(tmp_path / "g.mat", {"A": np.zeros((800, 800))}, do_compression=True)
    for path in tmp_path.glob("g.*"):
        assert "which is the limit" in refusal(path)


def test_a_tu_folder(folder):
    files = {
        "A": "1, 2\n2, 1\n3, 4\n4, 5\n",
        "graph_indicator": "1\n1\n2\n2\n2\n2\n",
        "node_labels": "0\n1\n0\n1\n0\n1\n",
        "node_attributes": "1,5\n" * 6,
        "edge_labels": "7\n7\n8\n9\n",
        "graph_labels": "1\n2\n",
    }
    graph = quietly(
        lay_out(folder, {f"MOL_{name}.txt": text for name, text in files.items()}), keep_edges=True
    )
    data = values(graph.vertex_data)
    assert (size(graph), data["label"], data["feat"]) == ((6, 3), [0, 1] * 3, [[1, 5]] * 6)
    assert values(graph.edge_data) == {"edge_labels": [7, 7, 8, 9]}
    assert graph.reading.left == ("the folder: the file MOL_graph_labels.txt",)
