import os
import subprocess
import sys

import pytest

from sigma_gnn.dgl_support.patches import fixed_shared_memory_names
from sigma_gnn.training.cluster import lease
from sigma_gnn.training.cluster.lease import Lease
from sigma_gnn.training.cluster.network import Ports


@pytest.fixture
def shm(tmp_path, monkeypatch):
    (tmp_path / "shm").mkdir()
    monkeypatch.setattr(lease, "SHARED_MEMORY", tmp_path / "shm")
    return tmp_path / "shm"


def test_release_removes_only_what_the_run_held(shm, tmp_path):
    held = Lease("sigma-gnn-run-1", str(tmp_path / "work"))
    assert held.claim_fixed_names(fixed_shared_memory_names("g*"))
    ours = [
        "sigma-gnn-run-1-part0-x",
        "sem.sigma-gnn-run-1-abc",
        "g*",
        "g*g*_0_csc_indptr",
        "node~_N~x-kvdata-",
    ]
    others = ["sigma-gnn-run-10-part0-x", "graph", "g*_notes"]
    for name in ours + others:
        (shm / name).touch()
    held.release()
    assert sorted(os.listdir(shm)) == sorted(others)


def test_fixed_names_go_to_one_run_and_not_while_another_program_has_them(shm):
    first, second = Lease("sigma-gnn-a-0", None), Lease("sigma-gnn-b-0", None)
    names = fixed_shared_memory_names("g")
    assert first.claim_fixed_names(names)
    assert not second.claim_fixed_names(names)
    first.release()
    (shm / "node~_N~feat-kvdata-").touch()
    assert not second.claim_fixed_names(names)
    second.release()
    assert os.listdir(shm) == ["node~_N~feat-kvdata-"]


def test_the_next_run_clears_up_after_a_dead_agent_but_not_a_living_one(shm, tmp_path):
    living = Lease("sigma-gnn-living-0", str(tmp_path))
    living.make_folders()
    dies_holding_a_lease = (
        "import pathlib, sys; from sigma_gnn.training.cluster import lease;"
        "lease.SHARED_MEMORY = pathlib.Path(sys.argv[1]);"
        "lease.Lease('sigma-gnn-dead-0', sys.argv[2]).make_folders()"
    )
    subprocess.run([sys.executable, "-c", dies_holding_a_lease, shm, tmp_path], check=True)
    (shm / "sigma-gnn-dead-0-features").touch()
    Lease("sigma-gnn-next-0", None).release()
    assert os.listdir(shm) == ["sigma-gnn-living-0-lease"]
    assert sorted(os.listdir(tmp_path)) == ["shm", "sigma-gnn-living-0"]
    living.release()


def test_two_runs_cannot_reserve_one_port():
    first = Ports("127.0.0.1")
    port = first.reserve()
    with pytest.raises(OSError, match="in use"):
        Ports("127.0.0.1").reserve(port)
