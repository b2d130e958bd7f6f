"""Users' own scripts on opened shards: alone, under torchrun, and under the launcher."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import toys
from helpers.harness import ROOT
from helpers.namespaces import two_hosts

pytest.importorskip("torch_geometric")

SCRIPT, EXAMPLES = Path(__file__).with_name("ranks_script.py"), ROOT / "examples"


@pytest.fixture(scope="module")
def typed_shards(toy_shards):
    return toys.write_typed(toys.shop(split_links=True)[0], toy_shards("distdgl", 1).with_name("typed"), 2)


def run(ranks, *arguments):
    torchrun = [
        "-m",
        "torch.distributed.run",
        "--standalone",
        "--local-addr=127.0.0.1",
        f"--nproc-per-node={ranks}",
    ]
    command = [sys.executable, *(torchrun if ranks > 1 else ()), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize(("ranks", "parts"), [(1, 3), (2, 3), pytest.param(4, 2, marks=pytest.mark.slow)])
def test_each_seed_comes_once_and_no_use_of_a_loader_hangs(
    toy, toy_shards, typed_shards, tmp_path, ranks, parts
):
    done = run(ranks, SCRIPT, toy_shards("distdgl", parts), typed_shards, tmp_path, "lone")
    assert done.returncode == 0 and "alone: 240" in done.stdout, done.stderr
    results = [json.loads((tmp_path / f"{rank}.json").read_text()) for rank in range(ranks)]
    seeds = [[seed for step in own["seeds"] for seed in step] for own in results]
    assert sorted(np.concatenate(seeds)) == np.flatnonzero(toy.data["train_mask"]).tolist()
    assert len({(len(own["seeds"]), own["steps"], own["few"]) for own in results}) == 1
    assert results[0]["few"] == 240 // ranks // 5 and (
        ranks < parts or np.mean(np.array(seeds[0]) % parts == 0) > 0.9
    )
    shop, ends = toys.shop(split_links=True)
    training = np.transpose(ends["user:buys:item"])[
        np.asarray(shop.edge_types["user:buys:item"].data["train_mask"])
    ]
    assert sorted(link for own in results for link in own["links"]) == sorted(training.tolist())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "expected"),
    [("late", "make it wait with torch.distributed.barrier"), ("collective", "Connection")],
)
def test_a_rank_that_has_ended_is_an_error_for_those_who_need_it(
    start, toy_shards, tmp_path, ending, expected
):
    arguments = "--", "{partitions}", "-", tmp_path, ending
    run = start(toy_shards("distdgl", 2), "--engine", "native", "--script", SCRIPT, *arguments)
    assert re.search(f"rank 0 .*{expected}", run.fail(120))


def test_the_loaders_say_what_they_take_of_shards(toy_shards, typed_shards):
    folders = list(map(str, (toy_shards("distdgl", 2), typed_shards, toy_shards("distgnn", 2))))
    code = f"""
import pytest, sigma_gnn, torch
from sigma_gnn.pyg import LinkNeighborLoader, NeighborLoader
plain, typed, split = map(sigma_gnn.open_shards, {folders})
for expected, make in {{
    "Did you mean 'train_mask'": lambda: NeighborLoader(plain, [2], "training_mask"),
    "is the name of a mask": lambda: NeighborLoader(plain, [2], torch.arange(3)),
    "Did you mean 'user'": lambda: NeighborLoader(typed, [2], ("users", "train_mask")),
    "sampler is not supported": lambda: NeighborLoader(plain, [2], sampler=[1]),
    "no data 'stars'": lambda: LinkNeighborLoader(plain, [2], edge_label="stars"),
    "--system distdgl": lambda: NeighborLoader(split, [2]),
    "needs the folder": sigma_gnn.open_shards,
}}.items():
    with pytest.raises(sigma_gnn.InputError, match=expected):
        make()
"""
    done = run(1, "-c", code)
    assert done.returncode == 0, done.stderr


def score(output):
    return float(re.findall(r"test (?:accuracy|ROC AUC) ([\d.]+)", output)[0])


@pytest.fixture(scope="module")
def hosts(tmp_path_factory, toy_shards):
    with two_hosts(tmp_path_factory.mktemp("hosts"), hidden=toy_shards("distgnn", 2).parent) as machines:
        yield machines


@pytest.fixture
def across_hosts(start, hosts, tmp_path_factory):
    """Neither host can see the shards, or import DGL or a compiled package of PyG's."""

    def run_example(shards, name, *arguments):
        flags = "--script", EXAMPLES / name, "--engine", "native", "--", *arguments
        command = [*hosts.enter(), sys.executable, "-m", "sigma_gnn.train"]
        blocked = tmp_path_factory.mktemp("blocked")
        (blocked / "sitecustomize.py").write_text(
            "import sys; sys.modules.update(dgl=None, pyg_lib=None, torch_sparse=None)"
        )
        cluster = hosts.cluster(threads_per_trainer=1, env={"PYTHONPATH": f"{blocked}:{ROOT}"})
        done = start(shards, *flags, cluster=cluster, command=command).succeed()
        assert [trainer["host"] for trainer in done.trainers] == ["alpha", "beta"] and hosts.leftovers() == []
        return done.output

    return run_example


@pytest.mark.slow
def test_the_gat_example_across_hosts(across_hosts, toy_shards):
    assert score(across_hosts(toy_shards("distdgl", 2), "pyg_gat.py")) > 0.85


@pytest.mark.slow
def test_the_typed_links_example_across_hosts(across_hosts, typed_shards):
    assert score(across_hosts(typed_shards, "pyg_typed_links.py", "{partitions}", "user:buys:item")) > 0.7


@pytest.mark.slow
def test_a_full_batch_layer_across_hosts_learns_what_it_does_on_one_part(across_hosts, toy_shards):
    outputs = [across_hosts(toy_shards("distgnn", 2), "full_batch_layer.py")]
    outputs += [
        run(1, EXAMPLES / "full_batch_layer.py", toy_shards("distgnn", parts)).stdout for parts in (1, 4)
    ]
    split, alone, side_by_side = (
        sorted({*map(float, re.findall(r"loss ([\d.]+)", each))}) for each in outputs
    )
    assert split == pytest.approx(alone, abs=1e-4) and side_by_side == pytest.approx(alone, abs=1e-4)
    assert len(alone) == 4 and score(outputs[0]) > 0.85
