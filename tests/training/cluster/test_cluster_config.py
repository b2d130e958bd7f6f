from pathlib import Path

import pytest

from sigma_gnn.errors import InputError
from sigma_gnn.training.cluster.config import ClusterConfig, load_cluster
from sigma_gnn.training.cluster.transport import list_hosts

CONFIGS = Path(__file__).parents[3] / "configs" / "cluster"


def load(tmp_path, text, name="cluster.yaml", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return load_cluster(tmp_path / name)


def test_the_local_file_spells_out_the_defaults():
    assert load_cluster(CONFIGS / "local.yaml").model_dump() == ClusterConfig().model_dump()


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.name)
def test_every_shipped_file_loads(path):
    assert load_cluster(path).model_fields_set


def test_a_host_overrides_the_cluster(tmp_path):
    text = """
    python: /opt/python
    ssh_options: -p 2222 -i "my key"
    env: {NCCL_DEBUG: INFO, LEVEL: 2}
    hosts:
      - one
      - {name: two, python: /other/python, ssh_options: [-p, 22]}
    """
    cluster = load(tmp_path, text)
    one, two = list_hosts(cluster)
    assert (one.python, one.ssh_options) == ("/opt/python", ("-p", "2222", "-i", "my key"))
    assert (two.python, two.ssh_options) == ("/other/python", ("-p", "22"))
    assert cluster.env == {"NCCL_DEBUG": "INFO", "LEVEL": "2"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ip_config_is_accepted(tmp_path, encoding):
    text = "# servers\r\n10.0.0.1\r\n\r\n10.0.0.2\t30051  # the second\r\n"
    hosts = load(tmp_path, text, "ip_config.txt", encoding).hosts
    assert [(host.name, host.port) for host in hosts] == [("10.0.0.1", None), ("10.0.0.2", 30051)]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("c.yaml", "hosts: [a]\ngpus_per_hots: 2", "gpus_per_host"),
        ("c.yaml", "hosts: ['-v']", "not a host name"),
        ("c.yaml", "# hosts: [a]", "c.yaml is empty"),
        ("c.yaml", "hosts: []", "hosts is empty"),
        ("c.yaml", "hosts: [a]\nkeep_shards: true", "work_dir"),
        ("c.yaml", "env: {'A B': c}", "environment variable"),
        ("c.yaml", "hosts: [a]\nssh_options: -i 'key", "quotation"),
        ("c.yaml", "timeouts: {link: 0}", "timeouts.link"),
        ("ip_config.txt", "10.0.0.1\n10.0.0.2 port\n", "line 2"),
        ("ip_config.txt", "10.0.0.1 70000\n", "65535"),
        ("ip_config.txt", "# nobody\n", "names no host"),
        ("cluster.conf", "hosts: [a, b]\n", "end its name in .yaml"),
    ],
)
def test_a_bad_file_says_what_to_mend(tmp_path, name, text, expected):
    with pytest.raises(InputError, match=expected):
        load(tmp_path, text, name)
