"""Importing DGL, in fresh processes. A small package stands for the releases that PyPI does not have."""

import os
import subprocess
import sys

import pytest
import torch

from sigma_gnn.training.cluster.checks import judge_software


def python(code, **env):
    result = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | env, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


@pytest.mark.parametrize(
    ("graphbolt", "problem"),
    [
        ("class FusedCSCSamplingGraph: pass", "None"),
        ("raise ImportError('built for another CUDA')", "GraphBolt does not load: built for another CUDA"),
    ],
)
def test_a_dgl_that_leaves_its_distributed_package_unimported_as_2_4_does(tmp_path, graphbolt, problem):
    files = {
        "__init__.py": "",
        "distributed.py": "from . import graphbolt\nGRAPH = graphbolt.FusedCSCSamplingGraph",
        "graphbolt/__init__.py": graphbolt,
        f"graphbolt/libgraphbolt_pytorch_{torch.__version__.partition('+')[0]}.so": "",
    }
    (tmp_path / "dgl" / "graphbolt").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "dgl" / name).write_text(text)
    code = """
from sigma_gnn.dgl_support.importing import graphbolt_problem, import_dgl
print(import_dgl().distributed.GRAPH.__name__, graphbolt_problem())
"""
    search_path = os.pathsep.join([str(tmp_path), *sys.path])
    assert python(code, PYTHONPATH=search_path) == f"FusedCSCSamplingGraph {problem}"


@pytest.mark.parametrize(("version", "remedy"), [("3.12.4", "pip install"), ("3.13.0", "Use 3.10 to 3.12")])
def test_the_remedy_for_a_missing_dgl_fits_the_python(version, remedy):
    facts = {"python": "python", "versions": {"python": version, "dgl": None}}
    ((_, passed, message),) = judge_software(facts, facts, "here")
    assert not passed and remedy in message
