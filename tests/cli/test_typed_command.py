"""`partition`, `inspect` and `verify` on a typed graph's files."""

import json

import numpy as np
import pytest

from sigma_gnn.cli import inspect, partition, verify
from sigma_gnn.shards.layout import find_layout

SCHEMA = """
vertices:
  user: {files: users.csv, id: name, features: [age], label: kind}
  item: {count: 30}
  shop: {files: shops.csv, id: name, features: [size]}
edges:
  user:buys:item: {files: buys.csv, source: user, target: item, data: [price], reverse: true}
  shop:sells:item: {files: sells.csv, source: shop, target: item}
"""


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Runs a command in a folder with the graph's files, and gives its status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    tables = {
        "users": ["name,age,kind", *(f"u{user},{20 + user},{'ab'[user % 2]}" for user in range(60))],
        "shops": ["name,size", "corner,3"],
        "buys": ["user,item,price", *(f"u{n % 60},{rng.integers(30)},{n / 4}" for n in range(240))],
        "sells": ["shop,item", "corner,1", "corner,2"],
    }
    for name, lines in tables.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(lines) + "\n")
    (tmp_path / "schema.yaml").write_text(SCHEMA)

    def run_command(command, line):
        status = command.main([*line.split(), "--quiet"])
        return status, "".join(capsys.readouterr())

    return run_command


def rows_of_types(output):
    return [line.split() for line in output.splitlines() if line.startswith(("  user", "  item", "  shop"))]


def test_partition_and_inspect_give_the_same_table_by_type(run):
    status, output = run(partition, "--graph schema.yaml --system distdgl --out out")
    assert status == 0 and "has no 'shop'" in output and "--omit-empty-tables" in output
    rows = rows_of_types(output)
    assert [row[:3] for row in rows[:3]] == [["item", "30", "15"], ["shop", "1", "0"], ["user", "60", "30"]]
    assert len(rows) == 6 and rows_of_types(run(inspect, "out")[1]) == rows
    status, output = run(verify, "out --graph schema.yaml")
    assert status == 0 and "edge data user:buys:item/price" in output and "Not compared" not in output


def test_omitted_tables_are_named_by_partition_and_by_verify(run):
    output = run(partition, "--graph schema.yaml --system distdgl --out out --omit-empty-tables")[1]
    assert (
        "The data of shop is left out" in output and "shop/feat" not in find_layout("out").own["vertex_data"]
    )
    status, output = run(verify, "out --graph schema.yaml")
    assert status == 0 and "Not compared: the data of shop" in output


def test_an_assignment_by_type_becomes_shards(run, tmp_path):
    first = json.loads(
        run(partition, "--graph schema.yaml --system assignment -k 3 --out parts --json")[1].splitlines()[0]
    )
    command = "--graph schema.yaml --system distdgl --assignment parts --out out --json"
    second = json.loads(run(partition, command)[1].splitlines()[0])
    assert (second["num_parts"], second["edge_types"]) == (3, first["edge_types"])
    (tmp_path / "parts" / "item.txt").write_text("0\n1\n")
    status, output = run(partition, command)
    assert status == 1 and "30 vertices of type 'item'" in output


def test_distgnn_names_the_way_to_flatten_and_that_way_trains(run, dgl, start, tmp_path):
    status, output = run(partition, "--graph schema.yaml --system distgnn -k 2 --out out")
    assert status == 1 and "--flatten" in output and not (tmp_path / "out").exists()
    assert run(partition, "--graph schema.yaml --system distgnn -k 2 --out out --flatten")[0] == 0
    assert run(verify, "out --graph schema.yaml")[0] == 0
    trained = start(tmp_path / "out", "--epochs", 2, "--predictions").succeed()
    assert "user:u7," in (trained.out / "predictions.csv").read_text()
