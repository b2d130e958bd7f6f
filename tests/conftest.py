import os
import sys
import warnings
from pathlib import Path

import pytest
from helpers.fixtures import start, toy, toy_shards  # noqa: F401
from hypothesis import HealthCheck, settings

# Seeded, and without deadlines: a kernel's first call compiles it.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# An s3:// path in a test never leaves this machine, and never meets the user's credentials.
for name in ("AWS_ENDPOINT_URL_S3", "AWS_SESSION_TOKEN", "AWS_PROFILE"):
    os.environ.pop(name, None)
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AWS_REGION="us-east-1",
    AWS_ACCESS_KEY_ID="none",
    AWS_SECRET_ACCESS_KEY="none",
)


@pytest.fixture(scope="session")
def real_data():
    """The folder of public graphs that docs/development.md describes."""
    folder = os.environ.get("SIGMA_GNN_TEST_DATA")
    if not folder:
        pytest.skip("SIGMA_GNN_TEST_DATA is not set, so there are no real graphs to test on")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests' graph caches out of the user's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SIGMA_GNN_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def no_dgl_warnings():
    """pytest-xdist would import DGL to rebuild one, which fails beside a recent torch and ends the run."""
    if "dgl.base" in sys.modules:
        warnings.simplefilter("ignore", sys.modules["dgl.base"].DGLWarning)


@pytest.fixture(scope="session")
def dgl():
    pytest.importorskip("torch")
    from sigma_gnn.dgl_support.importing import import_dgl
    from sigma_gnn.errors import SigmaError

    try:
        return import_dgl()
    except SigmaError as error:
        pytest.skip(str(error))


@pytest.fixture
def small_chunks(monkeypatch):
    """Make small graphs cross many chunk boundaries."""
    from sigma_gnn.shards import edge_stream, scatter

    monkeypatch.setattr(edge_stream, "MIN_CHUNK_EDGES", 97)
    monkeypatch.setattr(edge_stream, "_EDGES_PER_PART", 1)
    monkeypatch.setattr(scatter, "_MAX_ROUTED_ROWS", 45)
    monkeypatch.setattr(scatter, "_FILL_ROWS", 50)
