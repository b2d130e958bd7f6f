"""`torchrun -m sigma_gnn.train`, on this machine and across two hosts. The hosts need root."""

import json
import os
import shutil
import signal
import sys

import pytest
from helpers import oracle
from helpers.harness import ENDLESS, ENGINES, ON_DGL, at_step, listening_addresses, wait_until
from helpers.namespaces import HOSTS, two_hosts
from helpers.toys import write_shards

from sigma_gnn.errors import InputError
from sigma_gnn.training.launcher.torchrun import ranks_per_part

pytestmark = pytest.mark.slow

TORCHRUN = [sys.executable, "-m", "torch.distributed.run"]
TRAIN = ["-m", "sigma_gnn.train"]


def here(ranks, *options):
    """`--standalone`, but on loopback, and without asking a name server for this machine's name."""
    meeting = ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    return [*TORCHRUN, *meeting, f"--nproc-per-node={ranks}", *options, *TRAIN]


@pytest.fixture(scope="module")
def hidden(tmp_path_factory):
    return tmp_path_factory.mktemp("hidden")


@pytest.fixture(scope="module")
def hosts(tmp_path_factory, hidden):
    with two_hosts(tmp_path_factory.mktemp("hosts"), hidden) as machines:
        yield machines


@pytest.fixture
def on_both(start, hosts):
    """Starts torchrun on each host. Rank 0 is on alpha."""

    def start_both(shards, *flags, ranks=1, **settings):
        options = ["--nnodes=2", f"--nproc-per-node={ranks}", "--master-addr=alpha"]
        commands = [
            [*hosts.inside(host), *TORCHRUN, *options, f"--node-rank={index}", *TRAIN]
            for index, host in enumerate(HOSTS)
        ]
        return [start(shards, *flags, command=command, **settings) for command in commands]

    return start_both


def losses(run):
    return [epoch["loss"] for epoch in run.summary["history"]]


def rank_process(run, rank):
    """The process that torchrun started as this rank, which is the parent or grandparent of its trainer."""
    return next(
        process
        for process in run.processes()
        if process.environ().get("RANK") == str(rank) and "sigma_gnn.train" in process.cmdline()
    )


def leftovers(hosts, runs):
    shared = [name for host in HOSTS for name in hosts.files(host, "/dev/shm")]
    return [*shared, *runs[0].leftovers(), *runs[1].processes()]


def test_distgnn_across_hosts_gives_the_results_of_our_launcher(
    on_both, start, hosts, toy, toy_shards, hidden
):
    """Only alpha has the shards, so beta must be sent its own."""
    shards, flags = toy_shards("distgnn", 4), ("--epochs", 6, "--predictions")
    write_shards(toy, hidden / "shards", "distgnn", 4)
    shutil.copytree(hidden / "shards", hosts.view("alpha", hidden) / "shards")
    alpha, beta = on_both(hidden / "shards", *flags, ranks=2)
    assert beta.process.wait(240) == 0, beta.output
    alpha.succeed()
    assert leftovers(hosts, [alpha, beta]) == []
    assert "copying files" in alpha.output and not beta.out.exists()
    assert [trainer["host"] for trainer in alpha.trainers] == ["alpha", "alpha", "beta", "beta"]

    ours = start(shards, *flags, cluster={"threads_per_trainer": 1}).succeed()
    assert losses(alpha) == pytest.approx(losses(ours), rel=1e-6)
    assert sorted(os.listdir(alpha.out)) == sorted(os.listdir(ours.out))
    assert alpha.summary.keys() == ours.summary.keys()


@pytest.mark.parametrize("engine", ENGINES)
def test_distdgl_across_hosts(on_both, hosts, toy, toy_shards, engine):
    alpha, beta = on_both(toy_shards("distdgl", 2), "--engine", engine, "--epochs", 5, ranks=2)
    assert beta.process.wait(240) == 0, beta.output
    summary = alpha.succeed().summary
    assert leftovers(hosts, [alpha, beta]) == []
    assert "copying files" not in alpha.output
    places = [(worker["role"], worker["host"], worker["exit_code"]) for worker in summary["workers"]]
    assert sorted(places) == [("server", host, 0) for host in HOSTS if engine == "dgl"] + [
        ("trainer", host, 0) for host in HOSTS for _ in range(2)
    ]
    logits = oracle.evaluate(toy, alpha.out)[0]
    assert summary["test_accuracy"] == pytest.approx(oracle.accuracy(toy, logits, "test"))


@pytest.mark.parametrize(("system", "rank"), [("distdgl", 1), ("distgnn", 0)])
def test_a_killed_rank_ends_the_run_on_both_hosts_with_nothing_left(on_both, hosts, toy_shards, system, rank):
    runs = on_both(toy_shards(system, 2), config=ENDLESS)
    runs[0].wait_for_training()
    assert leftovers(hosts, runs)
    rank_process(runs[rank], rank).kill()
    assert all(run.process.wait(60) != 0 for run in runs)
    wait_until(lambda: not leftovers(hosts, runs), "the agents to clean up", 30)
    assert (runs[0].out / "metrics.jsonl").read_text()
    if rank:
        assert runs[0].summary["status"] == "failed"
        assert "host beta (rank 1)" in runs[0].summary["error"]


def test_each_rank_runs_its_own_trainer_and_is_named_when_killed(start, toy_shards):
    run = start(toy_shards("distdgl", 1), config=ENDLESS | ON_DGL, command=here(2)).wait_for_training()
    first, second = (rank_process(run, rank) for rank in range(2))
    assert all(first in run.worker(name).parents() for name in ("server0", "trainer0"))
    assert run.worker("trainer1").parent() == second
    ours = first.children(recursive=True) + second.children(recursive=True)
    assert listening_addresses(ours) == {"127.0.0.1"}
    second.send_signal(signal.SIGKILL)
    assert "trainer rank 1 on host" in run.fail(60)


SIGTERM_WITH_THE_NEWS = """
import signal
from sigma_gnn.training.cluster.session import Session
poll = Session.poll
def poll_and_be_terminated(session):
    messages = poll(session)
    if any(message["type"] == "exited" for message in messages):
        signal.raise_signal(signal.SIGTERM)
    return messages
Session.poll = poll_and_be_terminated
"""


def test_a_kill_is_named_even_if_torchruns_sigterm_comes_with_the_news(start, toy_shards):
    fault = at_step(3, "os.kill(os.getpid(), 9)", rank=0) + SIGTERM_WITH_THE_NEWS
    run = start(toy_shards("distgnn", 1), config=ENDLESS, fault=fault, command=here(1))
    assert "was killed by SIGKILL" in run.fail()
    assert run.summary["epochs"] == 2 and run.trainers[0]["exit_code"] == -signal.SIGKILL


def test_ranks_that_torchrun_restarts_resume(start, toy_shards, tmp_path):
    once = f"os.path.exists('{tmp_path}/failed') or (open('{tmp_path}/failed', 'w'), os._exit(3))"
    config = {"epochs": 6, "checkpoint_every": 2}
    run = start(
        toy_shards("distgnn", 1),
        config=config,
        fault=at_step(4, once, rank=0),
        command=here(1, "--max-restarts=1"),
    )
    run.succeed()
    assert "exited with status 3" in run.output
    assert [json.loads(line)["epoch"] for line in (run.out / "metrics.jsonl").open()] == [1, 2, 3, 4, 5, 6]
    assert not (run.out / "previous").exists()


def test_ranks_that_do_not_fit_are_told_once(start, toy_shards):
    run = start(toy_shards("distgnn", 4), command=here(2))
    assert run.process.wait(240) == 1
    assert run.output.count("Pass --nproc-per-node 4.") == 1
    assert not run.out.exists() and not run.processes()


@pytest.mark.parametrize(
    ("sizes", "system", "parts", "asked", "expected"),
    [
        ([2, 2], "distgnn", 4, None, 1),
        ([3, 1], "distgnn", 4, None, 1),
        ([4, 4], "distdgl", 2, None, 4),
        ([4, 2], "distdgl", 3, 2, 2),
        ([4, 4], "distgnn", 4, None, "--nproc-per-node 2."),
        ([3, 1], "distdgl", 2, None, "--nproc-per-node 1, or a multiple"),
        ([1, 1], "distdgl", 2, 2, "--nproc-per-node 2."),
        ([2, 2], "distdgl", 1, None, "divides 1"),
    ],
)
def test_ranks_are_dealt_to_parts(sizes, system, parts, asked, expected):
    if isinstance(expected, int):
        assert ranks_per_part(sizes, system, parts, asked) == expected
    else:
        with pytest.raises(InputError, match=expected):
            ranks_per_part(sizes, system, parts, asked)
