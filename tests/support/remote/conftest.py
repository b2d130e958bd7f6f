import secrets

import pytest
from helpers.services import BUCKET, running_store

from sigma_gnn.support.remote.paths import as_path


@pytest.fixture(scope="session")
def store_variables(tmp_path_factory):
    with running_store(tmp_path_factory.mktemp("store")) as variables:
        yield variables


@pytest.fixture
def store(store_variables, monkeypatch):
    """A new folder in a real store."""
    for name, value in store_variables.items():
        monkeypatch.setenv(name, value)
    return as_path(f"s3://{BUCKET}/{secrets.token_hex(4)}")
