"""A first run's helpers compile the very kernels that the command needs, and leave nothing behind."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from sigma_gnn.algorithms.request import check_request
from sigma_gnn.api.pipeline import PartitionJob
from sigma_gnn.cli.compile_ahead import compiling_ahead
from sigma_gnn.support import progress
from sigma_gnn.support.threads import using_threads

SIGNATURES = """
import sys
from sigma_gnn.algorithms.sigma_plus.covers import pruning
from sigma_gnn.algorithms.sigma_plus.levels import restream
from sigma_gnn.cli import main, rehearsal
from sigma_gnn.shards.distdgl import halo_edges
from sigma_gnn.shards.distgnn import replica_edges

kernels = pruning._run_rounds, restream._survey, restream._sweeps
kernels += halo_edges._sort_edges, replica_edges._sort_edges
for step in ("refinement", "eviction", "distdgl", "distgnn"):
    rehearsal.rehearse(step)
before = [len(kernel.signatures) for kernel in kernels]
for system in ("distdgl", "distgnn"):
    assert main(["partition", "--dataset", "demo", "--system", system, "--quiet"]) == 0
assert before == [len(kernel.signatures) for kernel in kernels] == [1] * len(kernels)
"""


def test_the_rehearsal_has_the_types_of_a_real_run(tmp_path):
    done = subprocess.run([sys.executable, "-c", SIGNATURES], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("threads", "count"), [(1, 0), (2, 1), (16, 3)])
def test_helpers_start_at_the_first_compilation_and_end_with_the_command(threads, count):
    request = check_request("edge", "sigma-plus", 2, None, None, 0, {})
    job, others = PartitionJob(source=None, request=request, system="distgnn"), psutil.Process().children()

    def helpers():
        return [child for child in psutil.Process().children() if child not in others]

    with using_threads(threads), compiling_ahead(job):
        assert not helpers()
        for _ in range(2):
            with progress.compiling():
                folders = [Path(os.readlink(f"/proc/{child.pid}/cwd")) for child in helpers()]
        assert len(folders) == count
    assert not helpers() and not any(folder.exists() for folder in folders)
