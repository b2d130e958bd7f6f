"""`sbatch launch/train.sbatch` on a real Slurm of two nodes. Needs root, and Debian's Slurm and MUNGE."""

import json
import shlex
import sys
import time

import pytest
from helpers import oracle
from helpers.harness import ENDLESS, ON_DGL, ROOT, wait_until
from helpers.namespaces import HOSTS, two_hosts
from helpers.slurm import PROGRAMS, Slurm

from sigma_gnn.training.cluster import slurm as job_facts

pytestmark = pytest.mark.slow

TEMPLATE = ROOT / "launch" / "train.sbatch"
# Keeps an endless run from taking the machine while a test waits for Slurm.
SLOW_STEPS = """
import os, time
if "RANK" in os.environ:
    from sigma_gnn.training.worker.optimizer import Adam
    take_step = Adam.step
    Adam.step = lambda optimizer: (time.sleep(0.2), take_step(optimizer))
"""
# Prints what the step of each node's agent is given, and how often it is started.
SHOW_STEPS = """
import subprocess
from sigma_gnn.training.cluster import slurm
show = "read word; echo $word $(hostname) $SLURM_CPUS_ON_NODE [$CUDA_VISIBLE_DEVICES]"
for node in slurm.host_names():
    subprocess.run([*slurm.step_command(node, ()), "sh", "-c", show], input=b"hello\\n", timeout=60)
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    with two_hosts(folder, programs=PROGRAMS) as hosts:
        running = Slurm(hosts, folder)
        try:
            running.open()
            yield running
        finally:
            running.close()


@pytest.fixture
def slurm(cluster, monkeypatch):
    monkeypatch.setenv("SIGMA_GNN_ROOT", str(ROOT))
    yield cluster
    cluster.ask("scancel", "--me")
    wait_until(cluster.is_idle, "the jobs to end")


@pytest.fixture
def submit(start, slurm):
    """Submits a job, whose number is then the run's `job`, and whose log is the run's `output`."""

    def submit_job(shards, *flags, options=(), script=TEMPLATE, **settings):
        command = [*slurm.on(), "sbatch", "--quiet", "--output=output.txt", *options, script]
        run = start(shards, "--device", "cpu", *flags, command=command, **settings)
        assert run.process.wait() == 0, run.output
        run.job = max(slurm.ask("squeue", "--noheader", "--states=all", "--format=%A").split(), key=int)
        return run

    return submit_job


def state(slurm, job):
    time.sleep(0.3)
    return slurm.ask("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T")


def wait_for(slurm, run, condition, what):
    wait_until(lambda: state(slurm, run.job) not in ("PENDING", "RUNNING") or condition(), what)
    assert condition(), run.output


def wait_for_the_end(slurm, run):
    """Returns the job's last state, once nothing is left of it."""
    wait_until(lambda: state(slurm, run.job) not in ("PENDING", "RUNNING", "COMPLETING"), "the job's end")
    assert [name for host in HOSTS for name in slurm.hosts.files(host, "/dev/shm")] == []
    run.assert_nothing_is_left()
    return state(slurm, run.job)


@pytest.mark.parametrize(
    ("system", "options", "hosts"),
    [("distdgl", (), ["alpha", "alpha", "beta", "beta"]), ("distgnn", ["--gpus=4"], ["alpha", "beta"])],
)
def test_the_template_trains_on_two_nodes(submit, slurm, toy, toy_shards, system, options, hosts):
    run = submit(toy_shards(system, 2), "--epochs", 5, options=options)
    assert wait_for_the_end(slurm, run) == "COMPLETED", run.output
    assert [trainer["host"] for trainer in run.trainers] == hosts
    logits = oracle.evaluate(toy, run.out)[0]
    assert run.summary["test_accuracy"] == pytest.approx(oracle.accuracy(toy, logits, "test"))


def test_a_run_starts_from_an_interactive_step_and_beside_another_run(submit, slurm, toy_shards, tmp_path):
    """The enclosing step holds every CPU and all the memory of its node, as a shell from `srun` does."""
    train = f'bash {shlex.quote(str(TEMPLATE))} "$@"'
    (tmp_path / "both.sh").write_text(f"{train} --out second & {train} && wait $!\n")
    (tmp_path / "job.sh").write_text(f'#!/bin/sh\nexec srun -N1 -n1 -c4 bash {tmp_path}/both.sh "$@"\n')
    options = ["--nodes=2", "--cpus-per-task=4", "--mem=8G", "--open-mode=append"]
    run = submit(toy_shards("distgnn", 2), "--epochs", 2, options=options, script=tmp_path / "job.sh")
    assert wait_for_the_end(slurm, run) == "COMPLETED", run.output
    for out in (run.out, run.out.parent / "second"):
        assert json.loads((out / "summary.json").read_text())["epochs"] == 2


@pytest.mark.parametrize(
    ("options", "alpha", "beta"),
    [
        ("--gpus=4 --cpus-per-task=4", "4 [0,1]", "4 [0,1]"),
        ("--gpus=3 --ntasks=3 --mem-per-cpu=100", "2 [0,1]", "1 [0]"),
        ("--gpus-per-task=1 --ntasks-per-node=2 --cpus-per-task=2", "4 [0,1]", "4 [0,1]"),
        ("--gpus-per-node=2 --cpus-per-gpu=3 --mem-per-gpu=1G", "6 [0,1]", "6 [0,1]"),
        ("--gres=gpu:2 --ntasks-per-gpu=1", "2 [0,1]", "2 [0,1]"),
        ("--exclusive --export=ALL,SLURM_LABELIO=1,SLURM_STDINMODE=none,SRUN_CPUS_PER_TASK=1", "48", "48"),
    ],
)
def test_each_node_gets_one_agent_with_all_that_the_job_holds_there(slurm, tmp_path, options, alpha, beta):
    (script := tmp_path / "show").write_text(f"#!{sys.executable}\n{SHOW_STEPS}")
    log = tmp_path / "log"
    job = slurm.ask("sbatch", "--parsable", "--nodes=2", f"--output={log}", *options.split(), script)
    wait_until(lambda: state(slurm, job) in ("COMPLETED", "FAILED"), "the job's end")
    first, second = (line for line in log.read_text().splitlines() if "cpu binding" not in line)
    assert first.startswith(f"hello alpha {alpha}") and second.startswith(f"hello beta {beta}")


def test_too_little_memory_is_named(submit, slurm, toy_shards):
    run = submit(toy_shards("distgnn", 2), config=ENDLESS, options=["--mem=150M"], fault=SLOW_STEPS)
    wait_until(lambda: state(slurm, run.job) not in ("PENDING", "RUNNING", "COMPLETING"), "the job's end")
    assert "The Slurm job has 150 MB for each node. Ask for more memory with sbatch's --mem." in run.output


def end_by_scancel(slurm, job):
    slurm.ask("scancel", job)


def end_by_time_limit(slurm, job):
    """The template's warning, a minute before the limit, is then due at Slurm's next look at the clock."""
    elapsed = slurm.ask("squeue", "--noheader", f"--jobs={job}", "--format=%M").partition(":")[0]
    slurm.ask("scontrol", "update", f"JobId={job}", f"TimeLimit={int(elapsed) + 1}")


@pytest.mark.parametrize(("end", "system"), [(end_by_scancel, "distdgl"), (end_by_time_limit, "distgnn")])
def test_an_ended_job_keeps_its_metrics_and_leaves_nothing(submit, slurm, toy_shards, end, system):
    run = submit(
        toy_shards(system, 2), "--trainers-per-machine", 1, config=ENDLESS | ON_DGL, fault=SLOW_STEPS
    )
    wait_for(slurm, run, lambda: " loss " in run.output, "the first epoch")
    assert all(slurm.hosts.files(host, "/dev/shm") for host in HOSTS)
    end(slurm, run.job)
    wait_for_the_end(slurm, run)
    assert run.summary["status"] == "interrupted", run.output
    assert 1 <= run.summary["epochs"] <= len((run.out / "metrics.jsonl").read_text().splitlines())


def test_a_requeued_job_resumes(submit, slurm, toy_shards):
    config = ENDLESS | {"checkpoint_every": 3}
    run = submit(toy_shards("distgnn", 2), config=config, fault=SLOW_STEPS)
    wait_for(slurm, run, (run.out / "checkpoint" / "checkpoint.json").exists, "a checkpoint")
    first = (run.out / "metrics.jsonl").read_text().splitlines()[:6]
    slurm.ask("scontrol", "requeue", run.job)
    wait_until(lambda: state(slurm, run.job) == "PENDING", "the job to be queued again")
    done = json.loads((run.out / "checkpoint" / "checkpoint.json").read_text())["epochs"]
    (run.out.parent / "config.yaml").write_text(json.dumps(config | {"epochs": done + 2}))
    # Slurm refuses a start in the very second in which it ended the job.
    slurm.ask("scontrol", "update", f"JobId={run.job}", "StartTime=now+2")
    assert wait_for_the_end(slurm, run) == "COMPLETED", run.output
    assert [epoch["epoch"] for epoch in run.summary["history"]] == list(range(1, done + 3))
    assert (run.out / "metrics.jsonl").read_text().splitlines()[:6] == first
    assert not (run.out / "previous").exists()


@pytest.mark.parametrize(
    "line",
    [
        "slurmstepd: error: Detected 1 oom-kill event(s) in StepId=7.0. Some of your processes may ...",
        "slurmstepd: error: Detected 1 oom_kill event in StepId=7.0.",
        "srun: error: beta: task 0: Out Of Memory",
    ],
)
def test_the_words_of_sites_that_limit_memory_by_cgroups(line):
    assert job_facts.reports_lack_of_memory(f"{line}\nsrun: Terminating StepId=7.0")
    assert not job_facts.reports_lack_of_memory("srun: error: beta: task 0: Killed")
