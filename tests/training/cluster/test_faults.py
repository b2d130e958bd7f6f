"""Real processes on this machine, made to fail. `fail` and `succeed` also check that nothing is left."""

import json
import os
import signal
import socket

import pytest
from helpers import oracle
from helpers.harness import ENDLESS, ENGINES, ON_DGL, at_step, listening_addresses, wait_until
from helpers.toys import community_graph, write_shards

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("engine", ENGINES)
def test_a_worker_raises(start, toy_shards, engine):
    """DistDGL's exit handler would wait for the other trainers for ever."""
    run = start(
        toy_shards("distdgl", 2),
        config=ENDLESS | ENGINES[engine],
        fault=at_step(4, "raise ValueError('a bad batch')"),
    )
    error = run.wait_for_training().fail(30)
    assert "trainer rank 1 on host localhost failed: ValueError: a bad batch" in error
    assert run.summary["epochs"] == 3
    assert "Traceback" in (run.out / "logs" / "trainer1.log").read_text()
    assert "Traceback" not in run.output


@pytest.mark.parametrize(
    ("engine", "role", "rank"), [("dgl", "server", 1), ("dgl", "trainer", 0), ("native", "trainer", 1)]
)
def test_a_process_is_killed(start, toy_shards, engine, role, rank):
    run = start(toy_shards("distdgl", 2), config=ENDLESS | ENGINES[engine]).wait_for_training()
    assert listening_addresses(run.processes()) == {"127.0.0.1"}

    run.worker(f"{role}{rank}").kill()
    assert f"{role} rank {rank} on host localhost was killed by SIGKILL" in run.fail(30)
    assert run.summary["mean_epoch_seconds"] > 0


def test_one_rank_never_starts(start, toy_shards):
    never = "import os, time\nif os.environ.get('RANK') == '1':\n    time.sleep(1000)"
    run = start(toy_shards("distgnn", 2), fault=never, cluster={"timeouts": {"start": 5}})
    run.wait_for(lambda: "training" in run.output, "the launch")
    assert "trainer rank 1 on host localhost did not start within 5 s" in run.fail(30)


def test_a_worker_hangs(start, toy_shards):
    run = start(
        toy_shards("distgnn", 2), fault=at_step(3, "time.sleep(1000)"), cluster={"timeouts": {"stall": 5}}
    )
    assert "stuck on trainer rank 1 on host localhost" in run.wait_for_training().fail(30)
    assert run.summary["epochs"] == 2


def test_a_worker_is_suspended(start, toy_shards):
    run = start(toy_shards("distgnn", 1), config=ENDLESS, cluster={"timeouts": {"link": 4}})
    run.wait_for_training().worker("trainer0").suspend()
    assert "trainer rank 0 on host localhost was suspended" in run.fail(30)


def test_the_agent_is_killed_and_takes_its_workers_along(start, toy_shards):
    run = start(toy_shards("distgnn", 1), config=ENDLESS).wait_for_training()
    run.worker("trainer0").parent().kill()
    assert run.process.wait(30) == 1
    assert "host localhost (rank 0): its agent ended" in run.output
    wait_until(lambda: not run.processes(), "the workers to die", 30)
    start(toy_shards("distgnn", 1), "--epochs", 1).succeed()
    run.assert_nothing_is_left()


def test_signals_to_the_launcher_leave_nothing(start, toy_shards):
    """Ctrl-C reaches the whole process group, and so does the SIGKILL of many job runners."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGKILL)
    runs = [start(toy_shards("distdgl", 1), config=ENDLESS | ON_DGL) for _ in numbers]
    for run, number in zip(runs, numbers, strict=True):
        assert run.wait_for_training().leftovers()
        os.killpg(run.process.pid, number)
    for run, number in zip(runs, numbers, strict=True):
        status = run.process.wait(30)
        if number == signal.SIGKILL:
            wait_until(lambda run=run: not run.leftovers(), "the agent to clean up", 30)
            assert json.loads((run.out / "metrics.jsonl").read_text().splitlines()[0])["epoch"] == 1
        else:
            run.assert_nothing_is_left()
            assert (status, run.summary["status"]) == (128 + number, "interrupted")
            assert run.summary["epochs"] >= 1


def free_ports():
    """Below the kernel's own range, so that no other socket gets one by chance between two runs."""
    for port in range(20_000 + os.getpid() % 5_000 * 2, 32_000):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        yield port


def test_ten_runs_back_to_back_on_the_same_ports_and_folder(start, toy_shards, tmp_path):
    ports = free_ports()
    cluster, out = {"port": next(ports), "master_port": next(ports)}, tmp_path / "out"
    for number in range(10):
        shards = toy_shards("distdgl" if number < 5 else "distgnn", 1)
        assert (
            start(
                shards,
                "--epochs",
                number + 1,
                config=ON_DGL if number < 2 else None,
                cluster=cluster,
                out=out,
            )
            .succeed()
            .summary["epochs"]
            == number + 1
        )
    assert json.loads((out / "previous" / "summary.json").read_text())["epochs"] == 9


def test_two_runs_at_once_keep_their_data_apart(start, tmp_path):
    """Two graphs of one name and size, whose shared memory DGL alone would mix up."""
    toys = [community_graph(seed=seed) for seed in (1, 2)]
    shards = [write_shards(toy, tmp_path / f"shards{i}", "distdgl", 2) for i, toy in enumerate(toys)]
    config = {"engine": "dgl", "epochs": 20, "dropout": 0, "learning_rate": 0, "fanouts": [-1, -1]}
    for toy, run in zip(toys, [start(each, config=config) for each in shards], strict=True):
        assert run.succeed().summary["loss"] == pytest.approx(oracle.evaluate(toy, run.out)[1], abs=1e-5)
