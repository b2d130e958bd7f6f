import pytest


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "graph").mkdir()
    return tmp_path / "graph"


@pytest.fixture(scope="session")
def dgl():
    pytest.importorskip("torch")
    from sigma_gnn.training.dgl_loader import import_dgl

    return import_dgl()
