"""Input from a real S3-compatible store, and output to it."""

import os
import pickle
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest
from helpers.services import BUCKET, store_contents
from helpers.shard_helpers import contents, sample_graph, write

from sigma_gnn import InputError, SigmaError, load_graph
from sigma_gnn.cli import main
from sigma_gnn.graph import ArrayRows
from sigma_gnn.shards.write import check_output
from sigma_gnn.support.manifest import MANIFEST_NAME
from sigma_gnn.support.remote import output
from sigma_gnn.support.remote.paths import StorePath, as_path
from sigma_gnn.support.storage import placed_writes


def test_addresses_are_paths():
    path = as_path("s3://bucket/a/b.csv")
    assert (str(path), path.name, str(path.parent / "c")) == (
        "s3://bucket/a/b.csv",
        "b.csv",
        "s3://bucket/a/c",
    )
    assert pickle.loads(pickle.dumps(path)) == Path("here") / path == as_path(Path(path)) == path.absolute()
    assert str((path.parent / "../d").resolve()) == "s3://bucket/d"
    for plain in (as_path("s3/bucket"), path.parent / "/data/e", path.relative_to(path.parent)):
        assert not isinstance(plain, StorePath)


@pytest.mark.parametrize(
    "address",
    ["s3://id:hunter2@bucket/a", "s3://id:hunter2/more@bucket/a", "s3://bucket/a?secret_key=hunter2"],
)
def test_an_address_with_a_credential_is_refused_and_not_repeated(address, capsys):
    with pytest.raises(InputError, match="AWS_SECRET_ACCESS_KEY") as caught:
        as_path(address)
    with pytest.raises(SystemExit):
        main(["partition", "--dataset", "demo", "--system", "distdgl", "--out", address])
    assert "hunter2" not in str(caught.value) + capsys.readouterr().err


def test_a_store_reads_like_a_folder(store, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("inner", "text")
    stored = {"a.zip": (tmp_path / "a.zip").read_bytes(), "b/c 1.gz": b"12\n", "b/d/e.gz": b""}
    for name, content in stored.items():
        (store / name).write_bytes(content)
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    assert store_contents(store) == stored
    for pattern in ("*", "*/*.gz", "**/*.gz", "b/d/e.gz", "b/../*.zip", "none/*"):
        found = [
            sorted(str(path.relative_to(top)) for path in top.glob(pattern)) for top in (store, tmp_path)
        ]
        assert found[0] == found[1], pattern
    assert [(path.is_file(), path.is_dir()) for path in store.iterdir()] == [(True, False), (False, True)]
    assert (store / "b/c 1.gz").read_text() == "12\n" and (store / "b/c 1.gz").stat().st_size == 3
    with (store / "a.zip").open("rb") as file, zipfile.ZipFile(file) as archive:
        assert archive.read("inner") == b"text"
    assert Path(os.fspath(store / "a.zip")).read_bytes() == stored["a.zip"]
    assert not (store / "none").exists()
    with pytest.raises(FileNotFoundError, match="s3://"):
        (store / "none").read_bytes()


def unfinished_uploads(store):
    """Those under a folder, as the store itself lists them."""
    keys = f"{os.environ['AWS_ACCESS_KEY_ID']}:{os.environ['AWS_SECRET_ACCESS_KEY']}"
    address = f"{os.environ['AWS_ENDPOINT_URL']}/{BUCKET}?uploads="
    command = ["curl", "-sf", "--noproxy", "*", "--aws-sigv4", "aws:amz:us-east-1:s3", "-u", keys, address]
    command += ["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]
    return subprocess.check_output(command, text=True).count(f"<Key>{store.name}/")


@pytest.mark.parametrize("failure", [KeyError, KeyboardInterrupt])
def test_an_upload_that_fails_leaves_no_object_and_no_parts(store, failure):
    def chunks():
        yield bytes(11 << 20)
        assert unfinished_uploads(store) == 1
        raise failure

    with pytest.raises(failure):
        (store / "a").upload(chunks())
    assert (store.sizes(), unfinished_uploads(store)) == ({}, 0)


def test_a_local_run_leaves_the_store_of_a_cached_graph_alone(store, tmp_path, monkeypatch):
    monkeypatch.setenv("SIGMA_GNN_CACHE", str(cache := tmp_path / "cache"))
    monkeypatch.setattr("sigma_gnn.graph.cache.LEAST_CACHED_EDGES", 1)
    for edges in (store / "edges.csv", tmp_path / "edges.csv"):
        edges.write_bytes(b"0,1\n1,2\n")
    load_graph(store / "edges.csv")
    (entry,) = cache.glob("graphs/*")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "expired")  # Any request would now fail.
    assert load_graph(tmp_path / "edges.csv").num_edges == 2
    assert entry.is_dir()


@pytest.mark.parametrize("name", ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
def test_wrong_credentials_fail_at_once_and_are_not_shown(store, monkeypatch, name):
    monkeypatch.setenv(name, "hunter2hunter2")
    with pytest.raises(SigmaError, match=r"The store failed on s3://.*credentials") as caught:
        check_output(store)
    assert "hunter2" not in str(caught.value) and caught.value.__suppress_context__


@pytest.mark.parametrize("system, mode", [("distdgl", "vertex"), ("distgnn", "edge"), ("assignment", "edge")])
def test_a_store_gets_the_bytes_of_a_folder(store, tmp_path, small_chunks, system, mode):
    write(sample_graph(seed=1), store, "distdgl", 1)  # It is replaced.
    config = write(sample_graph(), store, system, mode=mode)
    write(sample_graph(), tmp_path, system, mode=mode)
    stored, expected = store_contents(store), contents(tmp_path)
    assert config.is_file() and stored.keys() == expected.keys()
    if system == "distgnn":  # Its JSON names the folder.
        del expected[MANIFEST_NAME]
    for name, content in expected.items():
        assert stored[name] == content.replace(bytes(tmp_path), str(store).encode()), name


def test_pieces_are_joined_in_sections(store, monkeypatch):
    monkeypatch.setattr(output, "_SECTION_BYTES", 4)
    for position, piece in {0: b"abcdefgh", 8: b"i", 9: b"jklmno"}.items():
        (store / str(position)).write_bytes(piece)
    sections = output._read_ahead(output._Pieces(store, [0, 8, 9], store / "whole", 15))
    assert list(sections) == [b"abcd", b"efgh", b"i", b"jklm", b"no"]


def test_what_is_not_ours_is_left_alone(store):
    (store / "other/thesis.tex").write_bytes(b"mine")
    with pytest.raises(InputError, match="left alone"):
        write(sample_graph(), store / "other", "distdgl")
    with pytest.raises(InputError, match="is a file"):
        check_output(store / "other/thesis.tex")
    write(sample_graph(), store / "out", "assignment", mode="edge")
    (store / "out/part0/graph.dgl").write_bytes(b"mine")
    write(sample_graph(), store / "out", "assignment", mode="vertex")
    before = store_contents(store)
    with pytest.raises(InputError, match="was not written by sigma-gnn"):
        write(sample_graph(), store / "out", "distdgl", 1)
    assert store_contents(store) == before and before["out/part0/graph.dgl"] == b"mine"


class _LosingAPiece(ArrayRows):
    def chunks(self):
        next(self.store.glob(".*/part0/graph.dgl/0")).unlink()
        yield self.array


def test_a_lost_piece_leaves_the_earlier_output_intact(store):
    graph = sample_graph()
    write(graph, store, "distdgl", 1)
    before, rows = store_contents(store), _LosingAPiece(graph.vertex_data["feat"].array)
    rows.store = store
    with pytest.raises(SigmaError, match=r"Pieces of .*graph\.dgl have gone"):
        write(replace(graph, vertex_data={"feat": rows}), store, "distdgl", 1)
    assert store_contents(store) == before


def test_no_json_is_there_until_the_parts_are_whole(store, monkeypatch):
    write(sample_graph(), store, "distdgl", 1)
    join, seen = output._join, []

    def failing(pieces):
        seen.extend(store.glob("*.json"))
        if pieces.target.name == "orig_nids.dgl":
            raise SigmaError("The store is full.")
        return join(pieces)

    monkeypatch.setattr(output, "_join", failing)
    with pytest.raises(SigmaError, match="full"):
        write(sample_graph(), store, "distdgl", 1)
    assert seen == [] and store.sizes() == {}


def test_what_a_killed_run_left_is_cleared_away(store):
    (store / ".sigma-gnn-partial-0123/part0/graph.dgl/0").write_bytes(b"left")
    write(sample_graph(), store, "distdgl", 1)
    assert not any("partial" in name for name in store.sizes())


def test_a_file_too_large_for_a_store_is_refused_before_it_is_written(store, monkeypatch):
    monkeypatch.setattr(placed_writes, "_LARGEST_OBJECT_BYTES", 5000)
    with pytest.raises(InputError, match="Ask for more parts"):
        write(sample_graph(), store, "distdgl")
