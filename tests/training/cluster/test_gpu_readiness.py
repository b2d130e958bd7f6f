"""What can be tried of a first GPU run without a GPU: the driver, the choice of backend, and `doctor`."""

import os
import shutil
import subprocess
from pathlib import PurePosixPath

import pytest
import torch
import yaml

from sigma_gnn.cli import doctor
from sigma_gnn.training.cluster.config import ClusterConfig, Host
from sigma_gnn.training.launcher.commands import Site, worker_environment
from sigma_gnn.training.worker.bootstrap import BACKEND_VARIABLE
from sigma_gnn.training.worker.probe import explain_gpu_failure

OLD_DRIVER = "int cuInit(int flags) { return 0; } int cuDriverGetVersion(int *v) { *v = 10020; return 0; }"
NO_CUDA_CALLS = """
import sys
if "sigma_gnn.training.worker.probe" in sys.orig_argv:
    import torch
    torch.cuda.init = torch.cuda.device_count = torch.cuda.get_device_name = torch.cuda.is_available = None
"""


@pytest.fixture
def examine(tmp_path, capsys):
    """Runs `doctor`, with `fault` at the start of each process, and returns its failures by check."""

    def failures(*flags, fault="", **cluster):
        (tmp_path / "sitecustomize.py").write_text(fault)
        env = {"PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))}
        (tmp_path / "cluster.yaml").write_text(yaml.safe_dump({"env": env, **cluster}))
        status = doctor.main(["--system", "distgnn", "--cluster", str(tmp_path / "cluster.yaml"), *flags])
        lines = [line.split(maxsplit=3) for line in capsys.readouterr().out.splitlines()]
        found = {line[2]: line[3] for line in lines if line[0] == "FAIL"}
        assert status == bool(found)
        return found

    return failures


@pytest.mark.skipif(not torch.version.cuda, reason="needs a CUDA build of torch, though no GPU")
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler for a stand-in driver")
def test_an_old_driver_is_named_and_does_not_stop_a_cpu_run(
    examine, start, toy_shards, tmp_path, monkeypatch
):
    compile_driver = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "libcuda.so.1"]
    subprocess.run(compile_driver, input=OLD_DRIVER.encode(), check=True)
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path), prepend=os.pathsep)
    assert "driver is too old: it runs CUDA up to 10.2" in examine("--device", "cuda")["GPUs"]
    assert examine("--device", "cpu") == {}
    start(toy_shards("distdgl", 1), "--epochs", 1, "--device", "cpu").succeed()


@pytest.mark.parametrize(
    ("built_for", "driver", "words"),
    [
        ("13.0", (12, 4), "up to 12.4, and torch 2.13.0 is built for CUDA 13.0. Install driver 580 or newer"),
        ("14.0", (13, 0), "Install a newer driver, or a torch built for CUDA 13"),
        ("13.0", None, "there is no NVIDIA driver"),
        (None, (13, 0), "not a CUDA build"),
        ("12.8", (12, 2), "cannot use the GPUs (no kernel image)"),
    ],
)
def test_each_cause_of_a_gpu_failure_has_its_remedy(built_for, driver, words):
    assert words in explain_gpu_failure("2.13.0", built_for, driver, "no kernel image")


def test_an_all_reduce_that_hangs_is_ended_and_the_checks_for_cpus_ask_cuda_nothing(examine):
    hang = """
import os, time
if os.environ.get("RANK") == "1":
    from torch import distributed
    distributed.all_reduce = lambda *arguments, **options: time.sleep(1000)
"""
    ((check, text),) = examine(fault=NO_CUDA_CALLS + hang, timeouts={"all_reduce": 3}).items()
    assert check == "all-reduce"
    assert "over gloo, it did not end within 3 s" in text


def environment(device, *, named=None, own=None, **cluster):
    site = Site("python", PurePosixPath("/tag"), "/tag", "10.0.0.1", "eth1", ["1"], 1, nccl_interfaces=own)
    return worker_environment(ClusterConfig(**cluster), Host(name="a", interface=named), site, device)


def test_nccl_gets_exactly_one_interface_unless_the_site_has_chosen():
    assert environment("cuda")["NCCL_SOCKET_IFNAME"] == "=eth1"
    assert environment("cuda", own="ib")["NCCL_SOCKET_IFNAME"] == "ib"
    assert environment("cuda", own="ib", named="eth1")["NCCL_SOCKET_IFNAME"] == "=eth1"


def test_gloo_can_be_chosen_for_gpus_and_cpu_workers_see_no_gpu(monkeypatch):
    from sigma_gnn.training.worker.process_group import backend_for

    for settings, backend in (({}, "nccl"), ({"backend": "gloo"}, "gloo")):
        monkeypatch.setenv(BACKEND_VARIABLE, environment("cuda", **settings)[BACKEND_VARIABLE])
        assert backend_for(torch.device("cuda", 0)) == backend
    assert environment("cpu")[BACKEND_VARIABLE] == "gloo"
    assert environment("cpu")["CUDA_VISIBLE_DEVICES"] == ""
    assert "CUDA_VISIBLE_DEVICES" not in environment("cuda")
