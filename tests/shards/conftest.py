import pytest

from sigma_gnn.shards import edge_stream, scatter


@pytest.fixture(scope="session")
def dgl():
    pytest.importorskip("torch")
    from sigma_gnn.errors import SigmaError
    from sigma_gnn.training.dgl_loader import import_dgl

    try:
        return import_dgl()
    except SigmaError as error:
        pytest.skip(str(error))


@pytest.fixture
def small_chunks(monkeypatch):
    """Make small graphs cross many chunk boundaries."""
    monkeypatch.setattr(edge_stream, "MIN_CHUNK_EDGES", 97)
    monkeypatch.setattr(edge_stream, "_EDGES_PER_PART", 1)
    monkeypatch.setattr(scatter, "_MAX_ROUTED_ROWS", 45)
    monkeypatch.setattr(scatter, "_FILL_ROWS", 50)
