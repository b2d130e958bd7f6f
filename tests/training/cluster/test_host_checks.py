"""Judging hosts that this machine cannot be: other versions, GPUs, a small /dev/shm."""

import pytest

from sigma_gnn import __version__
from sigma_gnn.training.cluster.checks import Needs, judge_resources, judge_software

VERSIONS = {"sigma-gnn": __version__, "python": "3.11.7", "torch": "2.4.0+cu121", "dgl": "2.1.0"}
HOST = {
    "python": "/opt/python",
    "versions": VERSIONS,
    "probe": {"gpus": ["L40S", "L40S"]},
    "ports": [30050],
    "free_shared_memory_bytes": 64_000_000,
    "free_disk_bytes": 1000,
    "missing_files": [],
}


def failures(need=None, versions=None, **facts):
    host = HOST | facts | {"versions": VERSIONS | (versions or {})}
    needs = Needs(**{"packages": (), "ports": [30050], "gpus": 2, **(need or {})})
    outcomes = [*judge_software(host, HOST, "first"), *judge_resources(host, needs)]
    return {check: text for check, passed, text in outcomes if not passed}


def test_builds_and_patch_levels_may_differ():
    assert failures(versions={"python": "3.11.2", "torch": "2.4.0+cpu"}) == {}


def test_shards_that_are_there_already_need_no_room():
    assert failures(need={"copied_files": {"a": 5000, "b": 10}}, missing_files=["b"]) == {}


@pytest.mark.parametrize(
    ("change", "check", "cause", "remedy"),
    [
        (
            {"versions": {"torch": "2.5.0"}},
            "versions",
            "2.5.0 here but 2.4.0+cu121 on first",
            "same versions",
        ),
        ({"versions": {"dgl": None}}, "packages", "dgl not installed", "/opt/python -m pip install"),
        ({"probe": {"error": "libdgl.so"}}, "packages", "libdgl.so", "pip install"),
        ({"probe": {"gpus": ["L40S"]}}, "GPUs", "torch sees 1", "--device cpu"),
        ({"ports": [None]}, "ports", "30050 is not free", "name no ports"),
        ({"need": {"shared_memory_bytes": 10**9}}, "/dev/shm", "64.0 MB free", "--shm-size"),
        (
            {"need": {"copied_files": {"a": 5000}}, "missing_files": ["a"]},
            "work folder",
            "5.0 kB",
            "work_dir",
        ),
        ({"need": {"shared_files": ["/a"]}, "missing_files": ["/a"]}, "shards", "/a", "shared_filesystem"),
    ],
)
def test_each_failure_names_its_cause_and_remedy(change, check, cause, remedy):
    ((failed, text),) = failures(**change).items()
    assert failed == check
    assert cause in text
    assert remedy in text
