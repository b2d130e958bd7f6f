"""No run destroys a finished one, goes on with other data, or passes off a broken model."""

import csv
import json
import shutil

import numpy as np
import pytest
from helpers.shard_helpers import edit_json
from helpers.toys import write_shards
from pyarrow import parquet

from sigma_gnn import InputError, SigmaError, run_training
from sigma_gnn.api.training import TrainingRun, load_settings
from sigma_gnn.support.manifest import MANIFEST_NAME

CLASSES = ("=a", "b", "-1", "@d")
DIVERGING = {"learning_rate": 1e30, "epochs": 1}


def shards_of(toy, folder, **changes):
    ids = np.array([f"={number}" for number in range(toy.size)], object)
    changed = toy._replace(data=toy.data | changes)
    return write_shards(changed, folder, "distgnn", 1, original_ids=ids, class_names=CLASSES)


@pytest.fixture(scope="module")
def finished(toy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_training(shards_of(toy, folder / "shards"), folder / "out", epochs=2, predictions=True)
    return folder


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished / "out", tmp_path / "out")


def try_resuming(shards, out):
    return TrainingRun.planned(shards, out, *load_settings(None, None, {}), resume=True).dry_run()


def test_predictions_stay_text(finished, toy):
    rows = list(csv.DictReader((finished / "out" / "predictions.csv").read_text().splitlines()))
    exact = parquet.read_table(finished / "out" / "predictions.parquet").to_pydict()
    assert exact["id"] == [f"={number}" for number in range(toy.size)]
    assert [row["id"] for row in rows] == [f"'{name}" for name in exact["id"]]
    shown = dict(zip(CLASSES, ("'=a", "b", "-1", "'@d"), strict=True))
    assert [row["prediction"] for row in rows] == [shown[name] for name in exact["prediction"]]


@pytest.mark.parametrize(("key", "what"), [("label", "labels"), ("val_mask", "splits"), ("feat", "features")])
@pytest.mark.parametrize("has_manifest", [True, False])
def test_resuming_refuses_other_data(toy, out, tmp_path, key, what, has_manifest):
    other = shards_of(toy, tmp_path / "other", **{key: toy.data[key][[*range(toy.size - 2, -1, -1), -1]]})
    same = shards_of(toy, tmp_path / "same")
    for name in () if has_manifest else ("other", "same"):
        (tmp_path / name / MANIFEST_NAME).unlink()
    with pytest.raises(InputError, match=f"have other {what} than"):
        try_resuming(other, out)
    assert try_resuming(same, out)


def test_resuming_refuses_other_edges(toy, out, tmp_path):
    with pytest.raises(InputError, match="have other edges than"):
        try_resuming(shards_of(toy._replace(dst=np.roll(toy.dst, 1)), tmp_path / "other"), out)


@pytest.mark.parametrize("has_checksums", [True, False])
def test_a_damaged_checkpoint_is_named(finished, out, has_checksums):
    if not has_checksums:
        edit_json(out / "checkpoint" / "checkpoint.json", lambda index: index.pop("crc32"))
    assert try_resuming(finished / "shards", out)
    weights = out / "checkpoint" / "epoch-2" / "weights.pt"
    weights.write_bytes(weights.read_bytes().replace(b"fc_neigh", b"fc_nEigh"))
    with pytest.raises(InputError, match=r"weights\.pt is damaged"):
        try_resuming(finished / "shards", out)


def test_runs_whose_last_step_diverges_fail_and_destroy_nothing(finished, out):
    model = (out / "model.pt").read_bytes()
    (out / "previous").mkdir()
    (out / "previous" / "notes.txt").write_text("mine")
    for _ in range(2):
        with pytest.raises(SigmaError, match="not finite"):
            run_training(finished / "shards", out, predictions=True, **DIVERGING)
    assert json.loads((out / "summary.json").read_text())["status"] == "failed"
    assert not any(out.glob("predictions.*")) and not (out / "model.pt").exists()
    assert (out / "previous-1" / "model.pt").read_bytes() == model
    assert (out / "previous" / "notes.txt").read_text() == "mine"


def test_a_resumed_run_sets_the_earlier_results_aside(finished, out):
    before = {name: (out / name).read_bytes() for name in ("model.pt", "predictions.csv", "summary.json")}
    assert run_training(finished / "shards", out, resume=True, epochs=3, keep="last")["epochs"] == 3
    assert not any(out.glob("predictions.*"))
    assert {name: (out / "previous" / name).read_bytes() for name in before} == before
    assert (out / "model.pt").read_bytes() != before["model.pt"]


def test_shards_with_one_class_are_not_trained_on(toy, tmp_path):
    with pytest.raises(InputError, match="have one class"):
        run_training(shards_of(toy, tmp_path / "shards", label=np.ones(toy.size, int)), tmp_path / "out")
