import pytest


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache folder that keeps even the smallest graph."""
    monkeypatch.setenv("SIGMA_GNN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("sigma_gnn.graph.cache.LEAST_CACHED_EDGES", 1)
    return tmp_path / "cache"
