"""What `train` and `doctor` say without starting any trainer."""

import json
import os
import shlex
import socket
import subprocess
import sys

import numpy as np
import pytest
import torch
import yaml
from helpers import oracle
from helpers.harness import ROOT, edited_copy
from helpers.toys import write_shards

from sigma_gnn import __version__
from sigma_gnn.cli import doctor, train
from sigma_gnn.training.launcher import record

PAPER = ROOT / "configs" / "cluster" / "two-servers-4xl40s.yaml"


@pytest.fixture
def refusal(tmp_path, capsys):
    def refused(shards, *flags):
        out = tmp_path / "out"
        before = sorted(out.rglob("*")) if out.exists() else None
        assert train.main(["--partitions", str(shards), "--out", str(out), *map(str, flags)]) == 1
        assert (sorted(out.rglob("*")) if out.exists() else None) == before
        return capsys.readouterr().err

    return refused


def dry_run(capsys, shards, cluster, *flags):
    """The agents' commands, and the environment and arguments of each worker, as a shell splits them."""
    assert (
        train.main(["--partitions", str(shards), "--cluster", str(cluster), "--dry-run", *map(str, flags)])
        == 0
    )
    text = capsys.readouterr().out
    commands = [shlex.split(line) for line in text.splitlines() if line and not line.startswith("#")]
    agents = [words for words in commands if "sigma_gnn.training.cluster.agent" in words[-1]]
    starts = [(words, words.index("-m") - 1) for words in commands if words not in agents]
    return text, agents, [(dict(w.split("=", 1) for w in words[:at]), words[at:]) for words, at in starts]


def test_the_papers_cluster_gives_each_distdgl_trainer_its_own_gpu(capsys, toy_shards):
    text, agents, workers = dry_run(capsys, toy_shards("distdgl", 2), PAPER, "--engine", "dgl")
    assert [(words[0], words[-2]) for words in agents] == [("ssh", "server1"), ("ssh", "server2")]
    assert [env["DGL_ROLE"] for env, _ in workers] == ["server", "client", "client"] * 2
    ranks = [(env["RANK"], env["LOCAL_RANK"]) for env, _ in workers if "RANK" in env]
    assert ranks == [("0", "0"), ("1", "1"), ("2", "0"), ("3", "1")]
    assert (text.count("on cuda:0"), text.count("on cuda:1")) == (2, 2)


def test_the_papers_cluster_runs_four_distgnn_workers_on_the_cpus(capsys, toy_shards):
    text, _, workers = dry_run(capsys, toy_shards("distgnn", 4), PAPER)
    assert [(env["GROUP_RANK"], env["RANK"]) for env, _ in workers] == [
        ("0", "0"),
        ("0", "1"),
        ("1", "2"),
        ("1", "3"),
    ]
    assert "cuda" not in text


def test_the_number_of_trainers_follows_the_shards(capsys, toy_shards):
    _, _, workers = dry_run(capsys, toy_shards("distdgl", 2, 2), ROOT / "configs" / "cluster" / "local.yaml")
    assert sum("RANK" in env for env, _ in workers) == 4


def test_a_dry_run_keeps_odd_text_as_text(capsys, toy_shards, tmp_path):
    odd, shards = "a b'c\"d $(e); `f`", toy_shards("distdgl", 1)
    cluster = {"hosts": ["one"], "python": f"/{odd}", "env": {"NOTE": odd}, "shared_filesystem": True}
    (tmp_path / "cluster.yaml").write_text(yaml.safe_dump(cluster))
    _, (agent,), workers = dry_run(capsys, shards, tmp_path / "cluster.yaml", "--script", __file__, "--", odd)
    assert shlex.split(agent[-1])[1] == f"/{odd}"
    for env, argv in workers:
        assert (env["NOTE"], env["DGL_CONF_PATH"]) == (odd, str(shards / "toy.json"))
        assert (argv[0], argv[-1]) == (f"/{odd}", odd)


@pytest.mark.parametrize("system", ["distdgl", "distgnn"])
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda data: data.pop("label"), "--labels"),
        (lambda data: data.update(train_mask=data["train_mask"] & False), "no training vertex"),
        (lambda data: data.update(train_mask=data["train_mask"] | True), "has no label"),
        (lambda data: data.update(label=data["label"] + 2**21), "could be either"),
        (
            lambda data: data.update(val_mask=np.stack([data["val_mask"]] * 2, axis=1)),
            "not one number a vertex",
        ),
    ],
)
def test_shards_with_nothing_to_learn_are_refused(refusal, toy, tmp_path, system, change, expected):
    data = dict(toy.data)
    change(data)
    assert expected in refusal(write_shards(toy._replace(data=data), tmp_path / "shards", system, 2))


def test_damaged_shards_are_refused(refusal, toy, tmp_path):
    shards = write_shards(toy, tmp_path / "shards", "distdgl", 2)
    os.truncate(shards / "part1" / "graph.dgl", 5000)
    assert "part1/graph.dgl is truncated" in refusal(shards)
    (shards / "part0" / "node_feat.dgl").unlink()
    assert "part0/node_feat.dgl is missing" in refusal(shards)


def test_dgls_own_shards_fit_but_cannot_name_predictions(refusal, capsys, toy, tmp_path):
    oracle.dgl.distributed.partition_graph(
        oracle.as_dgl(toy), "toy", 2, tmp_path / "s", num_trainers_per_machine=2
    )
    assert "keep no original vertex IDs" in refusal(tmp_path / "s", "--predictions")
    assert len(dry_run(capsys, tmp_path / "s", ROOT / "configs" / "cluster" / "local.yaml")[2]) == 4


def test_flags_that_do_not_fit_are_refused(refusal, toy_shards):
    shards = toy_shards("distgnn", 1)
    assert "launch/distgnn.sh" in refusal(shards, "--system", "distdgl")
    assert "--num-parts 2" in refusal(shards, "--cluster", PAPER)
    assert "--trainers-per-machine is for DistDGL" in refusal(shards, "--trainers-per-machine", 2)
    assert "has no checkpoint" in refusal(shards, "--resume")
    assert "Pass it as --cluster" in refusal(shards, "--config", PAPER)
    assert "Pass it as --config" in refusal(shards, "--cluster", ROOT / "configs" / "distgnn.yaml")
    assert "partition --graph" in refusal(__file__)
    assert "100000 trainers" in refusal(toy_shards("distdgl", 1), "--trainers-per-machine", 100_000)


@pytest.mark.skipif(torch.cuda.is_available(), reason="this machine has a GPU")
def test_asking_for_a_gpu_where_there_is_none_is_an_error(refusal, toy_shards):
    error = refusal(toy_shards("distgnn", 1), "--device", "cuda")
    assert "localhost, GPUs: " in error and "or pass --device cpu." in error


def test_a_port_in_use_is_named_before_anything_starts(refusal, toy_shards, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        (tmp_path / "ip_config.txt").write_text(f"127.0.0.1 {port}\n")
        assert f"port {port} is not free" in refusal(
            toy_shards("distdgl", 1), "--cluster", tmp_path / "ip_config.txt", "--engine", "dgl"
        )


def test_a_host_with_other_code_of_the_same_version_is_refused(refusal, toy_shards, tmp_path, monkeypatch):
    monkeypatch.chdir(edited_copy(tmp_path / "other"))  # where the agent's `python -m` looks first
    message = refusal(toy_shards("distgnn", 2))
    assert f"it has sigma-gnn {__version__}+" in message and "Install the same code" in message


def test_the_output_folder_is_guarded(refusal, toy_shards, tmp_path):
    shards, out = toy_shards("distgnn", 1), tmp_path / "out"
    with record.holding(out):
        assert "another run is writing" in refusal(shards)
    out.mkdir()
    (out / "model.pt").write_text("mine")
    assert "is not from a training run" in refusal(shards)
    (out / "summary.json").write_text(json.dumps({"format_version": 99, "workers": []}))
    assert "newer sigma-gnn" in refusal(shards)
    (out / "summary.json").write_text(json.dumps({"format_version": 1, "workers": []}))
    (out / "checkpoint").mkdir()
    (out / "checkpoint" / "checkpoint.json").write_text(json.dumps({"format_version": 99}))
    assert "format version 99" in refusal(shards, "--resume")


@pytest.mark.parametrize(("engine", "more"), [("native", []), ("dgl", ["/dev/shm"])])
def test_doctor_passes_this_machine(capsys, toy_shards, engine, more):
    assert doctor.main(["--partitions", str(toy_shards("distdgl", 2)), "--engine", engine]) == 0
    checks = [line.split()[2] for line in capsys.readouterr().out.splitlines() if line.startswith("ok")]
    assert checks == ["shards", "reachable", "packages", "versions", "ports", *more, "all-reduce"]


@pytest.mark.parametrize(
    ("settings", "engine"),
    [
        ({}, "native"),
        ({"feature_cache": 0.5}, "native"),
        ({"fetch": "rows"}, "dgl"),
        ({"engine": "dgl"}, "dgl"),
    ],
)
def test_auto_takes_the_native_engine_unless_a_fetch_is_named(capsys, toy_shards, tmp_path, settings, engine):
    (tmp_path / "run.yaml").write_text(yaml.safe_dump(settings))
    text, _, workers = dry_run(capsys, toy_shards("distdgl", 2), PAPER, "--config", tmp_path / "run.yaml")
    assert [argv[-2] for _, argv in workers] == [engine] * (4 if engine == "native" else 6)
    assert (text.count("on cuda:0"), text.count("on cuda:1")) == (2, 2)


def test_the_launcher_needs_no_torch(toy_shards):
    code = "import sys; from sigma_gnn import train; train.main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, "--partitions", toy_shards("distdgl", 2), "--dry-run"]
    loaded = (
        subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split()
    )
    assert "sigma_gnn.training.launcher.launch" in loaded
    assert not {"torch", "dgl", "numba"} & set(loaded)
