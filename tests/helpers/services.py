"""A real Dask cluster and a real S3-compatible store, as processes on loopback."""

import importlib.util
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from helpers.harness import wait_until

_LOOPBACK = "127.0.0.1"
_TESTS = Path(__file__).parents[1]
BUCKET = "graphs"


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((_LOOPBACK, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((_LOOPBACK, port)) == 0


@contextmanager
def _running(command, log, **variables):
    """A process that ends with the block, or with this process."""
    with log.open("a") as output:
        process = subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", *map(str, command)],
            stdout=output,
            stderr=output,
            cwd=log.parent,
            env=os.environ | variables,
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def running_store(folder):
    """SeaweedFS with one bucket. Yields the environment variables that lead to it."""
    weed = os.environ.get("SIGMA_GNN_TEST_WEED") or shutil.which("weed")
    if not weed:
        pytest.skip("SeaweedFS is not installed: put `weed` on the PATH, or set SIGMA_GNN_TEST_WEED")
    keys = {"accessKey": f"id{secrets.token_hex(8)}", "secretKey": f"secret{secrets.token_hex(8)}"}
    identity = {"name": "tests", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    servers = ("master", "volume", "filer", "s3")
    names = [f"{server}.port{kind}" for server in servers for kind in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    variables = {
        "AWS_ENDPOINT_URL": f"http://{_LOOPBACK}:{ports['s3.port']}",
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": keys["accessKey"],
        "AWS_SECRET_ACCESS_KEY": keys["secretKey"],
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    with tempfile.TemporaryDirectory() as sockets:  # A socket's path must be short.
        options = ports | {
            "dir": folder,
            "ip": _LOOPBACK,
            "ip.bind": _LOOPBACK,
            "master.telemetry": "false",
            "master.peers": "none",
            "master.volumeSizeLimitMB": 1024,
            "volume.max": 64,
            "volume.minFreeSpace": "100MiB",
            "filer.localSocket": f"{sockets}/filer",
            "s3": "true",
            "s3.config": folder / "s3.json",
            "s3.localSocket": f"{sockets}/s3",
            "s3.port.iceberg": 0,
        }
        command = [weed, "server", *(f"-{name}={value}" for name, value in options.items())]
        with _running(command, folder / "weed.log") as process:
            wait_until(lambda: process.poll() is not None or _listens(ports["s3.port"]), "the store")
            assert process.poll() is None, (folder / "weed.log").read_text()
            wait_until(lambda: _make_bucket(variables), "the bucket")
            yield variables


def _make_bucket(variables):
    from pyarrow.fs import S3FileSystem

    store = S3FileSystem(
        access_key=variables["AWS_ACCESS_KEY_ID"],
        secret_key=variables["AWS_SECRET_ACCESS_KEY"],
        region=variables["AWS_REGION"],
        endpoint_override=variables["AWS_ENDPOINT_URL"],
        allow_bucket_creation=True,
    )
    try:
        store.create_dir(BUCKET)
        with store.open_output_stream(f"{BUCKET}/ready") as file:
            file.write(b"x" * 10_000)
    except OSError:
        return False
    return True


def store_contents(folder):
    return {name: (folder / name).read_bytes() for name in folder.sizes()}


class Cluster(ExitStack):
    """`dask scheduler`, and `dask worker` processes of one thread that nothing restarts."""

    def __init__(self, folder, **variables):
        if not importlib.util.find_spec("distributed"):
            pytest.skip("Dask is not installed")
        super().__init__()
        self.log, self.workers = folder / "dask.log", []
        self._variables = {"PYTHONPATH": f"{_TESTS}:{_TESTS.parent}", **variables}
        (port,) = free_ports(1)
        self.address = f"tcp://{_LOOPBACK}:{port}"
        self.scheduler = self._start("scheduler", "--port", port)
        wait_until(lambda: _listens(port), "the scheduler")

    def keep_workers(self, count, **variables):
        """Start workers until this many are alive."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        wanted = self._joined() + count - len(self.workers)
        flags = ("--nthreads", 1, "--no-nanny", "--memory-limit", "2GB", "--local-directory", self.log.parent)
        while len(self.workers) < count:
            self.workers.append(self._start("worker", self.address, *flags, **variables))
        wait_until(lambda: self._joined() >= wanted, "the workers")

    def _joined(self):
        return self.log.read_text().count("Registered to:")

    def _start(self, *words, **variables):
        private = ("--host", _LOOPBACK, "--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0")
        command = [sys.executable, "-m", "dask", *words, *private]
        return self.enter_context(_running(command, self.log, **self._variables | variables))
