"""Downloads from a loopback server that fails in the ways that real ones do."""

import hashlib
import io
import os
import random
import shutil
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from helpers.harness import wait_until

from sigma_gnn import InputError, SigmaError, load_dataset
from sigma_gnn.readers.datasets import download
from sigma_gnn.readers.datasets.catalog import DATASETS

TRIES = 1 + len(download._PAUSE_SECONDS)


def archive(seed):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as packed:
        packed.writestr("data", random.Random(seed).randbytes(2_000_000))
    return content.getvalue()


class Handler(BaseHTTPRequestHandler):
    """Each request takes the next of `faults`: a status, or the share of the file at which it breaks."""

    def do_GET(self):
        server, content = self.server, self.server.content
        fault = server.faults.pop(0) if server.faults else 1.0
        if isinstance(fault, int):
            return self.answer(fault, server.error_headers)
        version = f'"{hashlib.sha256(content).hexdigest()}"'
        headers, start = {server.version_header: version}, 0
        if self.headers["Range"] and server.heeds_range:
            start = int(self.headers["Range"].removeprefix("bytes=").rstrip("-"))
            headers["Content-Range"] = f"bytes {start}-{len(content) - 1}/{len(content)}"
        self.answer(206 if start else 200, headers | {"Content-Length": len(content) - start})
        body = content[start : int(fault * len(content))]
        server.sent += len(body)
        self.wfile.write(body)
        return server.after_sending()

    def answer(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(content=archive(0), faults=[], sent=0, pauses=[], error_headers={})
        vars(server).update(version_header="ETag", heeds_range=True)
        server.after_sending = lambda: None
        monkeypatch.setenv("SIGMA_GNN_MIRROR", f"http://me:secret@127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setattr(download, "time", SimpleNamespace(sleep=server.pauses.append))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def home(tmp_path):
    return tmp_path / "my data"


def files_in(home):
    return [path.name for path in home.iterdir() if path.suffix != ".lock"]


def fetch(home):
    download.download("reddit", DATASETS["reddit"], home)
    assert files_in(home) == ["reddit.zip"]
    return (home / "reddit.zip").read_bytes()


@pytest.mark.parametrize("header", ["ETag", "Last-Modified"])
def test_a_503_and_then_a_break_at_three_quarters(server, home, header):
    server.faults, server.version_header = [503, 0.75], header
    assert fetch(home) == server.content
    assert server.sent < 1.05 * len(server.content)
    assert server.pauses == [1, 1]


def test_it_goes_on_for_as_long_as_it_gets_further(server, home):
    server.faults = [fault for step in range(1, 20) for fault in (step / 20, 502)]
    assert fetch(home) == server.content


def test_a_server_that_stays_down_is_given_up_after_growing_pauses(server, home):
    server.faults = [503] * 100
    with pytest.raises(SigmaError, match=r"answered 503\. Get the following"):
        fetch(home)
    assert server.pauses == [1, 2, 4, 8, 16]
    assert files_in(home) == []


@pytest.mark.parametrize(
    ("asked", "pause"), [("30", 30), ("86400", 120), ("Fri, 31 Dec 1999 23:59:59 GMT", 1)]
)
def test_the_pause_that_the_server_asks_for(server, home, asked, pause):
    server.faults, server.error_headers = [429], {"Retry-After": asked}
    assert fetch(home) == server.content
    assert server.pauses == [pause]


def test_a_missing_file_is_not_asked_for_again(server, home):
    server.faults = [404]
    with pytest.raises(SigmaError, match="answered 404"):
        fetch(home)
    assert server.pauses == []


def break_off(server, home):
    server.faults = [0.75, *[503] * TRIES]
    with pytest.raises(SigmaError, match="Run again to go on"):
        fetch(home)
    server.faults = []
    assert not any(home.glob("[!.]*"))
    assert not any(b"secret" in path.read_bytes() for path in home.iterdir())


def test_a_later_run_goes_on(server, home):
    break_off(server, home)
    assert fetch(home) == server.content
    assert server.sent < 1.05 * len(server.content)


def test_a_run_that_was_killed_is_continued(server, home):
    code = "import sys, sigma_gnn; sigma_gnn.load_dataset('reddit', sys.argv[1])"
    killed = threading.Event()
    server.faults, server.after_sending = [0.75], lambda: killed.wait(60)
    with subprocess.Popen([sys.executable, "-c", code, home]) as child:
        wait_until(
            lambda: sum(f.stat().st_size for f in home.glob("*/.*.partial")) > 0.7 * len(server.content),
            "the start",
        )
        child.kill()
    killed.set()
    assert fetch(home / "reddit") == server.content
    assert server.sent < 1.05 * len(server.content)


def test_two_versions_of_one_length_are_never_joined(server, home):
    break_off(server, home)
    server.content = archive(1)
    assert fetch(home) == server.content


def test_a_start_of_unknown_origin_is_not_trusted(server, home):
    home.mkdir()
    (home / ".reddit.zip.partial").write_bytes(b"something else")
    assert fetch(home) == server.content


@pytest.mark.parametrize("lack", [{"heeds_range": False}, {"version_header": "X-Nothing"}])
def test_a_server_that_cannot_continue_sends_it_all_again(server, home, lack):
    vars(server).update(lack, faults=[0.75])
    assert fetch(home) == server.content
    assert server.sent == pytest.approx(1.75 * len(server.content), abs=1)


def test_a_start_that_cannot_be_continued_is_not_kept(server, home):
    server.faults, server.version_header = [0.75] * TRIES, "X-Nothing"
    with pytest.raises(SigmaError, match="broke off"):
        fetch(home)
    assert files_in(home) == []


def test_a_silent_server_is_left_and_asked_again(server, home, monkeypatch):
    monkeypatch.setattr(download, "_TIMEOUT_SECONDS", 1)
    done = threading.Event()
    server.faults, server.after_sending = [0.5], lambda: done.wait(60)
    try:
        assert fetch(home) == server.content
    finally:
        done.set()


def test_runs_at_once_fetch_it_once(server, home):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: download.download("reddit", DATASETS["reddit"], home), range(4)))
    assert fetch(home) == server.content
    assert server.sent == len(server.content)


def test_a_download_that_cannot_fit_is_not_begun(server, home, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10)
    monkeypatch.setattr("shutil.disk_usage", lambda path: usage)
    with pytest.raises(InputError, match=r"no space.*--data-dir"):
        fetch(home)
    assert files_in(home) == []


@pytest.mark.skipif(
    not os.environ.get("SIGMA_GNN_TEST_LARGE"), reason="writes 4.4 GB: set SIGMA_GNN_TEST_LARGE=1"
)
def test_an_archive_with_a_member_over_4_gib(server, home, tmp_path, monkeypatch):
    """The member is itself an archive, whose last rows and labels lie beyond 4 GiB."""
    size, width = 16_500, 1 << 16
    labels, row = np.arange(size) % 7, np.zeros(width, np.float32)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as outer:
        with (
            outer.open("reddit_data.npz", "w", force_zip64=True) as member,
            zipfile.ZipFile(member, "w") as npz,
        ):
            with npz.open("feature.npy", "w", force_zip64=True) as file:
                header = {"descr": "<f4", "fortran_order": False, "shape": (size, width)}
                np.lib.format.write_array_header_1_0(file, header)
                for vertex in range(size):
                    row[-1] = vertex
                    file.write(row.tobytes())
            for name, values in (("label", labels), ("node_types", labels % 3 + 1)):
                with npz.open(f"{name}.npy", "w") as file:
                    np.save(file, values)
        scipy.sparse.save_npz(graph_file := io.BytesIO(), scipy.sparse.eye(size, k=1, format="coo"))
        outer.writestr("reddit_graph.npz", graph_file.getvalue())
        assert outer.getinfo("reddit_data.npz").file_size > 1 << 32
    server.content = content.getvalue()
    monkeypatch.setenv("SIGMA_GNN_CACHE", str(tmp_path / "cache"))
    try:
        graph = load_dataset("reddit", home)
        ends = np.concatenate([chunk[:, -1].copy() for chunk in graph.vertex_data["feat"].chunks()])
        np.testing.assert_array_equal(ends, np.arange(size))
        np.testing.assert_array_equal(np.asarray(graph.vertex_data["label"]), labels)
        assert graph.num_edges == size - 1
    finally:
        shutil.rmtree(tmp_path / "cache", ignore_errors=True)
