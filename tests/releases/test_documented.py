"""What a release's README, docs and examples showed keeps working."""

import shutil
import subprocess
import sys

import pytest
from helpers import interface
from helpers.harness import ROOT
from helpers.releases import RELEASES, unpack_samples

DOCUMENTED = [release for release in RELEASES if (release / "documented.txt").exists()]
#: The examples that train under the launcher, with the stored shards that suit each.
SCRIPTS = {"own_model.py": "distdgl-shards", "typed_model.py": "typed-shards"}


@pytest.mark.parametrize("release", DOCUMENTED, ids=lambda path: path.name)
def test_documented_names_flags_and_keys_exist(release, dgl):
    pytest.importorskip("torch_geometric")
    offered = set(interface.lines())
    assert [
        line for line in (release / "documented.txt").read_text().splitlines() if line not in offered
    ] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "example",
    [path for release in DOCUMENTED for path in sorted(release.glob("examples/*.py"))],
    ids=lambda path: f"{path.parents[1].name}-{path.name}",
)
def test_an_example_runs(example, request, start, tmp_path, monkeypatch):
    today = ROOT / "examples" / example.name
    if today.exists() and today.read_bytes() == example.read_bytes():
        pytest.skip("it is unchanged in examples/, whose own tests run it")
    request.getfixturevalue("dgl")
    if example.name in SCRIPTS:
        shards = unpack_samples(example.parents[1], tmp_path) / SCRIPTS[example.name]
        assert (
            " loss "
            in start(shards, "--script", example, "--", "{graph_name}", "{part_config}").succeed().output
        )
        return
    if example.name == "cluster_gcn.py":
        pytest.importorskip("torch_geometric")
        shutil.copytree(request.getfixturevalue("real_data") / "planetoid-cora", tmp_path / "Cora" / "raw")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    done = subprocess.run([sys.executable, example, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
