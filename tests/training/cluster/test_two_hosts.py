"""Runs across two hosts, over a real sshd. They need the rights to make namespaces."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import PurePath

import pytest
import torch
import yaml
from helpers import oracle
from helpers.harness import ENDLESS, ENGINES, EXACT, at_step, wait_until
from helpers.namespaces import HOSTS, two_hosts
from helpers.toys import write_shards
from pyarrow import parquet

from sigma_gnn.training.worker.bootstrap import SHARED_HOST_PART_VARIABLE

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def hosts(tmp_path_factory, toy_shards):
    with two_hosts(tmp_path_factory.mktemp("hosts"), hidden=toy_shards("distgnn", 2).parent) as machines:
        yield machines


@pytest.fixture
def launch(start, hosts):
    def launch_on_hosts(shards, *flags, config=None, out=None, **cluster):
        command = [*hosts.enter(), sys.executable, "-m", "sigma_gnn.train"]
        return start(
            shards, *flags, config=config, out=out, cluster=hosts.cluster(**cluster), command=command
        )

    return launch_on_hosts


def test_distdgl_with_two_trainers_a_host_and_dgls_own_names(launch, hosts, toy, toy_shards):
    run = launch(
        toy_shards("distdgl", 2, 2), "--engine", "dgl", "--epochs", 60, "--predictions", trainers_per_host=2
    )
    run.wait_for(
        lambda: all("node~_N~feat-kvdata-" in hosts.files(host, "/dev/shm") for host in HOSTS), "servers"
    )
    for part, host in enumerate(HOSTS):
        assert not any(SHARED_HOST_PART_VARIABLE in process.environ() for process in hosts.processes(host))
        copied = [PurePath(name) for name in hosts.files(host, hosts.work_dir) if name.endswith(".dgl")]
        assert {path.parent.name for path in copied} == {f"part{part}"}

    summary = run.succeed().summary
    assert hosts.leftovers() == []
    assert [trainer["host"] for trainer in run.trainers] == ["alpha", "alpha", "beta", "beta"]
    assert summary["test_accuracy"] == pytest.approx(
        oracle.accuracy(toy, oracle.evaluate(toy, run.out)[0], "test")
    )
    assert summary["test_accuracy"] > 0.8
    assert 0 < summary["remote_fetch_share"] < 1
    assert "10.77.0.2" in (run.out / "logs" / "server1.log").read_text()
    assert len((run.out / "predictions.csv").read_text().splitlines()) == 1 + toy.size


@pytest.mark.parametrize("own_script", [False, True])
def test_distdgl_on_the_second_address_of_an_interface(launch, hosts, toy_shards, tmp_path, own_script):
    (script := tmp_path / "script.py").write_text(
        "import os, dgl\n"
        "dgl.distributed.initialize('ip_config.txt')\n"
        "assert dgl.distributed.rpc.get_machine_id() == int(os.environ['RANK'])\n"
    )
    flags = ("--script", script) if own_script else ("--engine", "dgl", "--epochs", 1)
    with hosts.second_addresses() as named:
        run = launch(toy_shards("distdgl", 2), *flags, hosts=named, interface=None).succeed()
    assert "10.77.0.12" in (run.out / "logs" / "server1.log").read_text()


@pytest.mark.parametrize("shards", [("distgnn", 4), ("distdgl", 2, 2)], ids=["distgnn", "native"])
def test_four_workers_equal_one_process(launch, hosts, toy, toy_shards, shards):
    run = launch(toy_shards(*shards), config=EXACT).succeed()
    assert hosts.leftovers() == []
    assert [trainer["host"] for trainer in run.trainers] == ["alpha", "alpha", "beta", "beta"]
    _, loss, gradients = oracle.evaluate(toy, run.out)
    assert run.summary["loss"] == pytest.approx(loss, abs=1e-5)
    torch.testing.assert_close(oracle.first_gradients(run.out), gradients, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=lambda number: number.name)
@pytest.mark.parametrize("engine", ENGINES)
def test_a_signal_to_the_launcher_leaves_nothing_on_either_host(launch, hosts, toy_shards, number, engine):
    run = launch(toy_shards("distdgl", 2), config=ENDLESS | ENGINES[engine]).wait_for_training()
    assert hosts.leftovers()
    os.killpg(run.process.pid, number)
    wait_until(lambda: not hosts.leftovers() and not run.leftovers(), "the agents to clean up", 30)


IN_THE_SAMPLER = """
import os
if os.environ.get("RANK") == "1":
    from sigma_gnn.training.engine.routing import Router
    calls, route = [], Router.route
    def route_or_fail(*arguments):
        calls.append(None)
        if len(calls) == 9:
            {}
        return route(*arguments)
    Router.route = route_or_fail
"""
CULPRIT = "trainer rank 1 on host beta"


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (at_step(3, "raise ValueError('a bad batch')"), f"{CULPRIT} failed: ValueError: a bad batch"),
        (at_step(3, "os.kill(os.getpid(), 9)"), f"{CULPRIT} was killed by SIGKILL"),
        (at_step(3, "os.kill(os.getpid(), 19)"), f"{CULPRIT} was suspended"),
        (at_step(3, "time.sleep(1000)"), f"stuck on {CULPRIT}"),
        (
            IN_THE_SAMPLER.format("raise ValueError('a bad sample')"),
            f"{CULPRIT} failed: ValueError: a bad sample",
        ),
        (IN_THE_SAMPLER.format("__import__('time').sleep(1000)"), f"stuck on {CULPRIT}"),
    ],
    ids=["raises", "killed", "suspended", "hangs", "sampler raises", "sampler hangs"],
)
def test_a_native_trainers_fault_is_named(launch, hosts, toy_shards, tmp_path, fault, cause):
    (tmp_path / "sitecustomize.py").write_text(fault)
    timeouts = {"link": 4, "stall": 8} if "failed" not in cause else {}
    run = launch(
        toy_shards("distdgl", 2), config=ENDLESS, timeouts=timeouts, env={"PYTHONPATH": str(tmp_path)}
    )
    assert cause in run.fail()
    assert run.summary["epochs"] >= 1 and "Traceback" not in run.output
    assert hosts.leftovers() == []


@pytest.mark.parametrize("system", ["distgnn", "distdgl"])
def test_the_link_between_the_hosts_goes_silent(launch, hosts, toy_shards, system):
    run = launch(toy_shards(system, 2), config=ENDLESS, timeouts={"link": 5}).wait_for_training()
    with hosts.silenced("data"):
        error = run.fail(30)
    assert all(words in error for words in ("host alpha (rank 0)", "host beta (rank 1)", "silent for 5 s"))
    assert run.summary["epochs"] >= 1
    assert hosts.leftovers() == []


@pytest.mark.parametrize(("system", "files"), [("distgnn", 1), ("distdgl", 4)])
def test_the_link_to_a_host_goes_silent_and_the_run_is_resumed_on_kept_shards(
    launch, hosts, toy_shards, system, files
):
    shards, config = toy_shards(system, 2), ENDLESS | {"checkpoint_every": 5, "scheme": "cd-r"}
    run = launch(shards, config=config, timeouts={"link": 5}, keep_shards=True)
    run.wait_for((run.out / "checkpoint" / "checkpoint.json").exists, "a checkpoint")
    with hosts.silenced("control"):
        assert run.process.wait(30) == 1
        wait_until(lambda: not hosts.processes("beta"), "the cut-off host to clean up by itself", 30)
    assert "host beta (rank 1): silent for 5 s" in run.summary["error"]
    kept = hosts.leftovers()
    assert len(kept) == 2 * files and [PurePath(name).name for name in kept].count("graph.dgl") == 2

    epochs = run.summary["epochs"] + 3
    resumed = launch(shards, "--resume", "--epochs", epochs, config=config, out=run.out, keep_shards=True)
    assert resumed.succeed().summary["epochs"] == epochs
    assert hosts.leftovers() == kept
    for host, name in zip(HOSTS, kept[::files], strict=True):
        shutil.rmtree(hosts.view(host, hosts.work_dir) / PurePath(name).parent)


def test_doctor_names_what_is_wrong_with_each_host(hosts, toy_shards, tmp_path):
    entries = [
        "alpha",
        {"name": "beta", "python": "/no such/python"},
        {"name": "alpha", "interface": "eth7"},
        {"name": "alpha", "ssh_options": [*hosts.cluster()["ssh_options"], "-p", "23"]},
    ]
    (tmp_path / "cluster.yaml").write_text(
        yaml.safe_dump(hosts.cluster(hosts=entries, shared_filesystem=True))
    )
    flags = ["--cluster", tmp_path / "cluster.yaml", "--partitions", toy_shards("distgnn", 4)]
    command = [*hosts.enter(), sys.executable, "-m", "sigma_gnn", "doctor", *flags]
    result = subprocess.run(command, capture_output=True, text=True)
    unseen, python, interface, ssh = (line for line in result.stdout.splitlines() if line.startswith("FAIL"))
    assert result.returncode == 1
    assert "shared_filesystem: false" in unseen
    assert "Set `python`" in python
    assert "data (10.77.0.1)" in interface
    assert "Connection refused" in ssh
    assert hosts.leftovers() == []


def test_a_link_model_with_learned_rows_trains_and_predicts_across_hosts(
    launch, start, hosts, toy, toy_shards
):
    """Neither host can see the shards, the model or the pairs."""
    home = toy_shards("distgnn", 2).parent
    shards = write_shards(toy._replace(data={}), home / "bare", "distdgl", 2)
    run = launch(shards, "--task", "link", "--epochs", 5, "--predictions", out=home / "run").succeed()
    command = [*hosts.enter(), sys.executable, "-m", "sigma_gnn", "predict"]
    flags = "--run", run.out, "--pairs", run.out / "predictions.csv", "--embeddings"
    done = start(toy_shards("distdgl", 4), *flags, cluster=hosts.cluster(), command=command).succeed()
    assert [trainer["host"] for trainer in done.trainers] == ["alpha", "alpha", "beta", "beta"]
    own, ours = (
        parquet.read_table(each.out / "predictions.parquet")["score"].to_numpy() for each in (run, done)
    )
    assert ours == pytest.approx(own, abs=1e-4) and hosts.leftovers() == []
    assert len(parquet.read_table(done.out / "embeddings.parquet")) == toy.size
