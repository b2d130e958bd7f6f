import pytest

from sigma_gnn.readers.tables.text import source
from sigma_gnn.support import progress


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    """Writes a file and returns its path. Of module scope, so that property-based tests can use it."""
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="edges.txt"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return write


@pytest.fixture
def notes(monkeypatch):
    """What a command would tell its user."""
    told = []
    monkeypatch.setattr(progress, "note", told.append)
    monkeypatch.setattr(progress, "note_once", told.append)
    return told


@pytest.fixture(params=["one block", "many blocks"])
def any_block_size(request, monkeypatch):
    if request.param == "many blocks":
        monkeypatch.setattr(source, "BLOCK_BYTES", 23)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "graph").mkdir()
    return tmp_path / "graph"
