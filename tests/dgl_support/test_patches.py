"""Our changes to DGL refuse a DGL that they do not fit. The training tests show that they work."""

import pytest

from sigma_gnn.dgl_support import patches
from sigma_gnn.errors import SigmaError


@pytest.mark.parametrize(
    ("name", "changed", "words"),
    [
        ("get_local_machine_id", None, "it is gone"),
        ("get_local_machine_id", lambda group, server_namebook: 0, r"it takes \(group, server_namebook\)"),
        ("connect_to_server", lambda: None, "connect_to_server does not call it"),
    ],
)
def test_a_patch_that_no_longer_fits_says_so(dgl, monkeypatch, name, changed, words):
    monkeypatch.setattr(dgl.distributed.rpc_client, name, changed)
    with pytest.raises(SigmaError, match=rf"DGL {dgl.__version__} .*get_local_machine_id: .*{words}"):
        patches.set_machine(0)
