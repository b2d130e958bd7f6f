import csv
import json
import signal

import numpy as np
import pytest
import torch
from helpers import oracle
from helpers.harness import ENDLESS, EXACT, ON_DGL, ROOT
from helpers.stand_in_device import ON_STAND_IN
from helpers.toys import Toy, write_shards

from sigma_gnn import InputError, partition_vertices
from sigma_gnn.dgl_support.container import BFLOAT16
from sigma_gnn.dgl_support.importing import graphbolt_problem
from sigma_gnn.graph.building.typed_builder import build_typed_graph
from sigma_gnn.graph.schema import VertexType
from sigma_gnn.training.launcher.inputs import check_servable, open_shards


def with_training_vertices(toy, vertices):
    return Toy(toy.src, toy.dst, toy.size, {**toy.data, "train_mask": np.isin(np.arange(toy.size), vertices)})


def first_epoch(run, key):
    rows = [json.loads(line) for line in (run.out / "metrics.jsonl").read_text().splitlines()]
    return [row[key] for row in sorted(rows, key=lambda row: row["worker"]) if row["epoch"] == 1]


def test_five_vertices_over_two_trainers_in_batches_of_two(start, toy, tmp_path):
    """Part 1 has no training vertex. The IDs have gaps, and the data has DGL's other spelling."""
    toy = with_training_vertices(toy, [0, 2, 4, 6, 8])
    spelled = {{"feat": "features", "label": "labels"}.get(key, key): rows for key, rows in toy.data.items()}
    ids = 2**60 - 3 * np.arange(toy.size)
    parts = np.arange(toy.size) % 2
    shards = write_shards(
        toy._replace(data=spelled), tmp_path / "s", "distdgl", 2, parts=parts, original_ids=ids
    )
    config = EXACT | {"batch_size": 2, "epochs": 3}
    run = start(shards, "--predictions", config=config, command=[ROOT / "launch" / "distdgl.sh"]).succeed()

    logits, loss, _ = oracle.evaluate(toy, run.out)
    summary = run.summary
    assert first_epoch(run, "train_vertices") == [3, 2]
    assert [epoch["loss"] for epoch in summary["history"]] == pytest.approx([loss] * 3, abs=1e-5)
    assert summary["test_accuracy"] == pytest.approx(oracle.accuracy(toy, logits, "test"))
    with (run.out / "predictions.csv").open() as file:
        rows = [(int(row["id"]), int(row["prediction"])) for row in csv.DictReader(file)]
    assert rows == list(zip(ids.tolist(), logits.argmax(dim=1).tolist(), strict=True))

    assert [worker["role"] for worker in summary["workers"]] == ["server", "server", "trainer", "trainer"]
    assert all(worker["peak_rss_bytes"] > 10**7 and worker["exit_code"] == 0 for worker in summary["workers"])
    assert 0.3 < summary["remote_fetch_share"] < 0.7
    for trainer in run.trainers:
        times = [
            trainer[f"mean_{name}_seconds"] for name in ("sampling", "fetching", "compute", "communication")
        ]
        assert min(times) >= 0 and trainer["mean_batch_preparation_seconds"] > 0
        assert trainer["mean_epoch_seconds"] == pytest.approx(sum(times))


@pytest.mark.slow
def test_a_part_without_edges_and_a_trainer_without_vertices(start, toy, tmp_path):
    toy = with_training_vertices(toy, [4])
    isolated = ~np.isin(np.arange(toy.size), toy.dst)
    shards = write_shards(toy, tmp_path / "shards", "distdgl", 2, parts=isolated * 1)
    run = start(shards, config=EXACT | {"engine": "dgl", "aggregator": "mean", "hidden": 32}).succeed()

    logits, loss, gradients = oracle.evaluate(toy, run.out)
    assert first_epoch(run, "train_vertices") == [1, 0]
    assert run.summary["loss"] == pytest.approx(loss, abs=1e-5)
    assert run.summary["remote_fetch_share"] == 0
    assert run.summary["val_accuracy"] == pytest.approx(oracle.accuracy(toy, logits, "val"))
    torch.testing.assert_close(oracle.first_gradients(run.out), gradients, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize(
    ("graphbolt", "fetch"), [(False, "rows"), (True, "projected")], ids=["dgl", "graphbolt"]
)
@pytest.mark.slow
def test_a_graph_with_one_named_type_of_vertex_and_edge(start, toy, tmp_path, graphbolt, fetch):
    """Its features are matrices of half precision. DGL's own shards train on the stand-in device."""
    if graphbolt and (problem := graphbolt_problem()):
        pytest.skip(problem)
    ids, halves = 7 * np.arange(toy.size), toy.data["feat"].astype(np.float16)
    toy = toy._replace(data=toy.data | {"feat": halves.astype(np.float32)})
    pages = VertexType(toy.size, toy.data | {"feat": halves.reshape(-1, 4, 5)}, ids)
    graph = build_typed_graph({"page": pages}, {("page", "links", "page"): [(toy.src, toy.dst)]})
    shards = partition_vertices(graph, 2, algorithm="random").write(tmp_path / "shards", graphbolt=graphbolt)
    fault = None if graphbolt else ON_STAND_IN
    run = start(shards, "--predictions", config=EXACT | {"fetch": fetch}, fault=fault).succeed()

    logits, loss, gradients = oracle.evaluate(toy, run.out)
    assert (run.summary["fetch"], run.summary["loss"]) == (fetch, pytest.approx(loss, abs=1e-5))
    assert run.summary["cached_rows_per_epoch"] > 0
    torch.testing.assert_close(oracle.first_gradients(run.out), gradients, atol=1e-5, rtol=1e-4)
    with (run.out / "predictions.csv").open() as file:
        rows = [(int(row["id"]), int(row["prediction"])) for row in csv.DictReader(file)]
    assert rows == list(zip(ids.tolist(), logits.argmax(dim=1).tolist(), strict=True))


def test_bfloat16_is_refused_before_a_server_meets_it(toy, tmp_path):
    data = toy.data | {"feat": np.zeros((toy.size, 3), BFLOAT16)}
    shards = write_shards(toy._replace(data=data), tmp_path / "shards", "distdgl", 2)
    with pytest.raises(InputError, match=r"feat .* is bfloat16.* float16 or float32"):
        check_servable(open_shards(shards))


@pytest.mark.slow
def test_sampler_subprocesses_one_of_which_is_killed_and_the_run_resumed(start, toy_shards):
    shards, cluster = toy_shards("distdgl", 1), {"samplers_per_trainer": 1}
    config = ENDLESS | ON_DGL | {"batch_size": 32, "checkpoint_every": 20}
    broken = start(shards, config=config, cluster=cluster)
    index = broken.out / "checkpoint" / "checkpoint.json"
    children = broken.wait_for(index.exists, "a checkpoint").worker("trainer0").children()
    (sampler,) = (child for child in children if "--multiprocessing-fork" in child.cmdline())
    sampler.send_signal(signal.SIGKILL)
    cause = (
        f"trainer rank 0 on host localhost failed: its sampler process {sampler.pid} was killed by SIGKILL"
    )
    assert cause in broken.fail(30)

    saved = json.loads(index.read_text())["epochs"]
    run = start(
        shards, "--resume", "--epochs", saved + 5, config=config, cluster=cluster, out=broken.out
    ).succeed()
    losses = [epoch["loss"] for epoch in run.summary["history"]]
    assert len(losses) == saved + 5
    assert losses[saved] < 0.7 * losses[0]
    assert run.summary["test_accuracy"] > 0.8
    assert run.trainers[0]["samplers_peak_rss_bytes"] > 10**7


USERS_SCRIPT = """
import json, os, sys
import dgl, torch
import neighbouring_module

if __name__ == "__main__":
    name, part_config, word = sys.argv[1:]
    dgl.distributed.initialize("ip_config.txt")
    torch.distributed.init_process_group("gloo")
    graph = dgl.distributed.DistGraph(name, part_config=part_config)
    seeds = dgl.distributed.node_split(graph.ndata["train_mask"], graph.get_partition_book())
    total = torch.tensor(len(seeds))
    torch.distributed.all_reduce(total)
    print("seen", json.dumps([os.environ["LOCAL_RANK"], int(total), word]))
"""


@pytest.mark.slow
def test_a_users_script_runs_from_dgls_ip_config(start, toy, toy_shards, tmp_path):
    (tmp_path / "my script.py").write_text(USERS_SCRIPT)
    (tmp_path / "neighbouring_module.py").touch()
    (tmp_path / "ip_config.txt").write_text("127.0.0.1\n127.0.0.1\n")
    word = "it's {text}; $(not a command)"
    flags = ["--script", tmp_path / "my script.py", "--", "{graph_name}", "{part_config}", word]
    run = start(toy_shards("distdgl", 2), *flags, cluster=tmp_path / "ip_config.txt").succeed()
    for rank in (0, 1):
        seen = json.dumps([str(rank), int(toy.data["train_mask"].sum()), word])
        assert f"[trainer{rank}] seen {seen}" in run.output
    assert run.summary["test_accuracy"] is None
