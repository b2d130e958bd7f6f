"""The files that a host's DGL server is pointed at."""

import json
import shutil
from pathlib import PurePosixPath

import pytest
from helpers.toys import write_shards

from sigma_gnn.training.cluster.config import ClusterConfig
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.launcher.commands import Launch, Site
from sigma_gnn.training.launcher.inputs import open_shards
from sigma_gnn.training.launcher.plan import make_plan


@pytest.mark.parametrize("settings", [{}, {"keep_shards": True}, {"shared_filesystem": True}], ids=str)
def test_one_topology_file_lies_beside_the_json_as_dgls_main_branch_demands(toy, tmp_path, settings):
    """Even where the shards have a second one, and keep the first elsewhere."""
    shards = write_shards(toy, tmp_path / "shards", "distdgl", 2)
    config = json.loads((shards / "toy.json").read_text())
    shutil.copy(shards / "part1" / "graph.dgl", shards / "part1" / "fused_csc_sampling_graph.pt")
    (shards / "part1" / "graph.dgl").rename(shards / "moved.dgl")
    config["part-1"] |= {
        "part_graph": "moved.dgl",
        "part_graph_graphbolt": "part1/fused_csc_sampling_graph.pt",
    }
    (shards / "toy.json").write_text(json.dumps(config))

    cluster = ClusterConfig(hosts=["one", "two"], work_dir="/work", **settings)
    plan = make_plan(open_shards(shards), TrainingConfig(engine="dgl"), cluster)
    launch = Launch(plan, [Site.imagined(plan, host) for host in range(2)], shares_hosts=False)
    server = next(command for command in launch.commands() if command.name == "server1")
    name = PurePosixPath(server.env["DGL_CONF_PATH"]).relative_to(launch.sites[1].folder)
    links, used = launch.links(1), json.loads(launch.files(1)[str(name)])["part-1"]["part_graph"]
    assert links[f"{name.parent}/part1/graph.dgl"] == used
    assert not any(link.endswith(".pt") for link in links)
