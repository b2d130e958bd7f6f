"""Reading and writing on a real Dask cluster, to a folder and to a real store."""

import json
import os
import socket
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from helpers.harness import edited_copy
from helpers.services import Cluster, free_ports, store_contents
from helpers.shard_helpers import contents, sample_graph, write
from helpers.worker_rows import HeldRows, WatchedRows, die_once, fragment_heap, hoard, refuse
from pyarrow import csv, parquet

from sigma_gnn import InputError, SigmaError
from sigma_gnn.cli import main
from sigma_gnn.shards import scatter
from sigma_gnn.shards.write import check_output
from sigma_gnn.support import progress, tasks
from sigma_gnn.support.manifest import MANIFEST_NAME
from sigma_gnn.support.remote.paths import StorePath
from sigma_gnn.support.tasks import map_tasks, using_scheduler

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, request):
    try:
        variables = request.getfixturevalue("store_variables")
    except pytest.skip.Exception:
        variables = {}
    with Cluster(tmp_path_factory.mktemp("dask"), **variables) as started:
        started.keep_workers(2)
        yield started


@pytest.fixture
def place(request, tmp_path):
    return request.getfixturevalue("store") if request.param == "store" else tmp_path / "shared"


@pytest.fixture
def sent(cluster, monkeypatch):
    """The names of the functions that ran on the cluster."""
    from sigma_gnn.support.remote.cluster import DaskCluster

    names, cluster_map = set(), DaskCluster.map

    def watched(self, function, items):
        for result in cluster_map(self, function, items):
            names.add(getattr(function, "func", function).__name__)
            yield result

    monkeypatch.setattr(DaskCluster, "map", watched)
    return names


def with_features(graph, rows):
    return replace(graph, vertex_data={**graph.vertex_data, "feat": rows})


def shard_bytes(out):
    """All but the record of the run's times. DistGNN's JSON names its folder, which is taken out."""
    found = store_contents(out) if isinstance(out, StorePath) else contents(out)
    del found[MANIFEST_NAME], found["partition.json"]
    return {name: content.replace(str(out).encode(), b"OUT") for name, content in found.items()}


@pytest.mark.parametrize(
    "place, system, keep_edges",
    [("folder", "distdgl", False), ("store", "distgnn", True)],
    indirect=["place"],
)
def test_a_killed_worker_changes_no_byte(
    cluster, place, tmp_path, small_chunks, monkeypatch, system, keep_edges
):
    monkeypatch.setattr(scatter, "_MOST_TASK_SECTIONS", 2)
    graph = sample_graph(keep_edges=keep_edges)
    graph = replace(graph, vertex_data={name: graph.vertex_data[name] for name in ("feat", "train_mask")})
    write(graph, tmp_path / "alone", system)
    cluster.keep_workers(3)
    features = WatchedRows(graph.vertex_data["feat"].array, partial(die_once, tmp_path / "died"))
    with using_scheduler(cluster.address):
        write(with_features(graph, features), place / "out", system)
    assert sorted(str(worker.poll()) for worker in cluster.workers) == ["-9", "None", "None"]
    assert shard_bytes(place / "out") == shard_bytes(tmp_path / "alone")


@pytest.mark.parametrize("place", ["folder", "store"], indirect=True)
def test_a_fault_on_a_worker_leaves_the_earlier_output_intact(cluster, place):
    graph = sample_graph()
    write(graph, place / "out", "distdgl", 1)
    before = shard_bytes(place / "out")
    with using_scheduler(cluster.address), pytest.raises(InputError, match=r"^Row 55 is NaN"):
        write(with_features(graph, WatchedRows(np.ones((120, 2)), refuse)), place / "out", "distdgl", 1)
    assert shard_bytes(place / "out") == before
    assert [path.name for path in place.iterdir()] == ["out"]


def test_rows_that_cannot_travel_are_written_here(cluster, tmp_path, capsys):
    graph, trainers = sample_graph(), np.arange(120) % 6
    settings = {
        "assignment": (trainers // 2).astype(np.int16),
        "trainer_ids": trainers,
        "trainers_per_machine": 2,
    }
    write(graph, tmp_path / "alone", "distdgl", **settings)
    with using_scheduler(cluster.address), progress.showing_progress():
        held = with_features(graph, HeldRows(graph.vertex_data["feat"].array))
        write(held, tmp_path / "out", "distdgl", **settings)
    assert capsys.readouterr().err.count("so this machine writes it") == 1
    assert shard_bytes(tmp_path / "out") == shard_bytes(tmp_path / "alone")


def test_results_come_in_order_and_a_large_function_is_shared(cluster):
    values = np.arange(1_000_000) * 3
    with using_scheduler(cluster.address):
        assert list(map_tasks(partial(np.take, values), range(20))) == values[:20].tolist()


def test_a_worker_gives_back_what_a_task_has_freed(tmp_path):
    with Cluster(tmp_path) as own:
        own.keep_workers(1)
        with using_scheduler(own.address):
            first, second = map_tasks(fragment_heap, [300, 300])
    assert abs(second - first) < 100


def test_a_pause_is_waited_out_while_a_task_runs_and_is_an_error_when_none_does(tmp_path, monkeypatch):
    with Cluster(tmp_path) as own:
        own.keep_workers(1, DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE="0.2")
        monkeypatch.setattr("sigma_gnn.support.remote.cluster._SECONDS_BETWEEN_LOOKS", 0.25)
        monkeypatch.setattr("sigma_gnn.support.remote.cluster._SECONDS_TO_WIND_DOWN", 0)
        with using_scheduler(own.address):
            assert list(map_tasks(partial(hoard, 400), [4, 0.01])) == [None, None]
            assert "Pausing worker" in own.log.read_text()
            with pytest.raises(SigmaError, match=r"paused a worker.*--memory-limit"):
                list(map_tasks(partial(hoard, 400), [None] * 3))


def write_chunked(folder, typed):
    """DGL's chunked format, with two chunks of everything."""
    rng = np.random.default_rng(0)
    counts = {"user": 300, "item": 200} if typed else {"_N": 300}
    relations = ["user:buys:item", "user:knows:user"] if typed else ["_N:_E:_N"]

    def chunks(stem, array, form):
        names = [
            f"{stem.replace(':', '-')}{number}.{'npy' if form == 'numpy' else form}" for number in (0, 1)
        ]
        for name, half in zip(names, np.split(array, 2), strict=True):
            np.save(folder / name, half) if form == "numpy" else np.savetxt(folder / name, half, "%d", " ")
        return {"format": {"name": form, "delimiter": " "}, "data": names}

    folder.mkdir()
    ends = {
        name: rng.integers(0, [counts[kind] for kind in name.split(":")[::2]], (900, 2)) for name in relations
    }
    metadata = {
        "graph_name": "g",
        "node_type": list(counts),
        "num_nodes_per_type": list(counts.values()),
        "edge_type": relations,
        "num_edges_per_type": [900] * len(relations),
        "edges": {name: chunks(name, edges, "csv") for name, edges in ends.items()},
        "node_data": {
            kind: {"feat": chunks(kind, rng.random((count, 4), np.float32), "numpy")}
            for kind, count in counts.items()
        },
        "edge_data": {relations[0]: {"cost": chunks("cost", rng.random(900), "numpy")}},
    }
    (folder / "metadata.json").write_text(json.dumps(metadata))


@pytest.mark.parametrize(
    "place, system, typed", [("store", "distdgl", True), ("folder", "distgnn", False)], indirect=["place"]
)
def test_from_chunks_to_shards(cluster, place, tmp_path, monkeypatch, capsys, sent, system, typed):
    monkeypatch.chdir(tmp_path)  # The workers stand elsewhere.
    write_chunked(tmp_path / "chunks", typed)
    source = Path("chunks")
    if isinstance(place, StorePath):
        source = place / "chunks"
        for name, content in contents(tmp_path / "chunks").items():
            (source / name).write_bytes(content)
    command = ["partition", "--system", system, "-k", "3", "--algorithm", "random"]
    assert main([*command, "--graph", "chunks", "--out", "alone"]) == 0
    out = place / "out"
    assert main([*command, "--graph", str(source), "--out", str(out), "--scheduler", cluster.address]) == 0
    assert sent >= {"read_piece", "_write_sections", "_write_vertices", "_write_edges"}
    assert shard_bytes(out) == shard_bytes(tmp_path / "alone")
    said = "".join(capsys.readouterr())
    assert "this machine" not in said
    assert main(["verify", str(out)]) == 0
    if isinstance(place, StorePath):
        everything = said + cluster.log.read_text() + str(store_contents(out))
        assert not any(
            os.environ[name] in everything for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
        )


@pytest.mark.parametrize("place, suffix", [("folder", "csv"), ("store", "parquet")], indirect=["place"])
def test_workers_read_plain_tables(cluster, place, tmp_path, capsys, sent, suffix):
    rng = np.random.default_rng(0)
    tables = {
        "edges": {"src": np.arange(900) % 300, "dst": rng.integers(300, size=900)},
        "features": {"id": np.arange(300), "age": rng.random(300), "height": rng.random(300)},
    }
    save = csv.write_csv if suffix == "csv" else partial(parquet.write_table, row_group_size=100)
    (tmp_path / "shared").mkdir()
    for name, columns in tables.items():
        save(pa.table(columns), tmp_path / f"{name}.{suffix}")
        (place / f"{name}.{suffix}").write_bytes((tmp_path / f"{name}.{suffix}").read_bytes())

    def partition(folder, *flags):
        inputs = ["--graph", f"{folder}/edges.{suffix}", "--features", f"{folder}/features.{suffix}"]
        return main(["partition", *inputs, "--system", "distdgl", "--algorithm", "random", *flags])

    assert partition(tmp_path, "--out", str(tmp_path / "alone")) == 0
    assert partition(place, "--out", str(tmp_path / "out"), "--scheduler", cluster.address) == 0
    assert "read_piece" in sent and "this machine" not in capsys.readouterr().err
    assert shard_bytes(tmp_path / "out") == shard_bytes(tmp_path / "alone")


def test_a_folder_that_workers_do_not_see_is_found_before_the_work(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sigma_gnn.support.storage.drafts.nearest_existing", lambda _: "/proc/self/cwd")
    with using_scheduler(cluster.address), pytest.raises(SigmaError, match="under the same paths"):
        check_output(tmp_path / "out")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("is_far_off", [False, True])
def test_a_worker_with_other_code_is_refused_whenever_it_joins(tmp_path, monkeypatch, is_far_off):
    other = edited_copy(tmp_path / "other")
    if is_far_off:
        (other / "sigma_gnn" / "support" / "code_version.py").unlink()
    monkeypatch.chdir(tmp_path)  # or the worker would import the package in the working folder
    with Cluster(tmp_path) as cluster:
        with using_scheduler(cluster.address):
            cluster.keep_workers(1, PYTHONPATH=str(other))
            with pytest.raises(SigmaError, match="Install this very sigma-gnn"):
                list(map_tasks(Path.touch, [tmp_path / "touched"]))
        assert not (tmp_path / "touched").exists()
        with pytest.raises(SigmaError, match="Install this very sigma-gnn"), using_scheduler(cluster.address):
            pass


def test_no_scheduler_is_a_clear_error():
    dask = pytest.importorskip("dask")
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}),
        pytest.raises(SigmaError, match=f"No Dask scheduler answers at {address}"),
        using_scheduler(address),
    ):
        pass
    with pytest.raises(InputError) as caught, using_scheduler("tcp://me:hunter2@127.0.0.1:9"):
        pass
    assert "hunter2" not in str(caught.value)


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setattr(tasks, "find_spec", lambda name: None)
    with pytest.raises(SigmaError, match=r"\[dask\]"), using_scheduler("tcp://127.0.0.1:9"):
        pass


def test_tls_without_certificates_says_so():
    from sigma_gnn.support.remote.cluster import connected

    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tls://127.0.0.1:{server.getsockname()[1]}"
        with (
            pytest.raises(SigmaError, match="DASK_DISTRIBUTED__COMM__TLS__CA_FILE") as caught,
            connected(address),
        ):
            pass
    assert "Check the address" not in str(caught.value)
