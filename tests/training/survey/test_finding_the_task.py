"""What `task: auto` reads from labels, what it asks, and which settings the shards refuse."""

import numpy as np
import pytest
from helpers import toys

from sigma_gnn import InputError
from sigma_gnn.api.training import TrainingRun, load_settings
from sigma_gnn.cli import main

COUNT = np.arange(240)


def planned(shards, **settings):
    return TrainingRun.planned(shards, None, *load_settings(settings, None, {})).plan.problem


@pytest.fixture
def labelled(toy, tmp_path):
    def write(labels, **fields):
        return toys.write_shards(
            toy._replace(data=toy.data | {"label": labels}), tmp_path / "s", "distdgl", 2, **fields
        )

    return write


@pytest.mark.parametrize(
    ("labels", "kind", "width"),
    [
        (COUNT % 4, "classify", 4),
        (COUNT % 4 + 1, "classify", 5),
        (np.where(COUNT < 239, COUNT % 3, np.nan)[:, None], "classify", 3),
        (COUNT / 7, "regress", 1),
        (np.stack([COUNT % 2, COUNT % 3], axis=1), "regress", 2),
        (np.stack([COUNT % 2, COUNT % 3 == 0], axis=1), "multilabel", 2),
    ],
)
def test_plain_labels_are_not_asked_about(labelled, labels, kind, width):
    problem = planned(labelled(labels))
    assert (problem.kind, problem.labels.width) == (kind, width)


@pytest.mark.parametrize("labels", [COUNT % 30 + 18, COUNT % 80, COUNT % 5 * 10])
def test_whole_numbers_that_could_be_either_are_asked_about(labelled, toy, labels):
    with pytest.raises(InputError, match=r"--task classify.*\n.*--task regress"):
        planned(shards := labelled(labels))
    assert planned(shards, task="classify").labels.width == labels.max() + 1
    assert planned(shards, task="regress").labels.means == pytest.approx(
        [labels[toy.data["train_mask"]].mean()]
    )


def test_numbers_that_were_numbered_as_classes_regress_on_their_own_values(labelled, toy):
    with pytest.raises(InputError, match="from 1990 to 2020"):
        planned(shards := labelled(COUNT % 3, class_names=("1990", "2005", "2020")))
    years = (1990 + COUNT % 3 * 15)[toy.data["train_mask"]]
    assert planned(shards, task="regress").labels.means == pytest.approx([years.mean()])


@pytest.mark.parametrize(("flags", "kind"), [([], "classify"), (["--labels-as", "numbers"], "regress")])
def test_what_the_partition_command_was_told_holds(tmp_path, monkeypatch, flags, kind):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges.csv").write_text("".join(f"{v},{(v + 1) % 40}\n" for v in range(40)))
    (tmp_path / "labels.csv").write_text("id,label\n" + "".join(f"{v},{v % 4}\n" for v in range(40)))
    files = ["--graph", "edges.csv", "--labels", "labels.csv", "--out", "s"]
    assert main(["partition", "--system", "distdgl", "--algorithm", "random", *files, *flags]) == 0
    assert planned(tmp_path / "s").kind == kind


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"task": "multilabel"}, "--labels-as tags"),
        ({"task": "regress"}, "are names, such as 'a'"),
        ({"metric": "roc_auc"}, "Choose from: accuracy"),
        ({"class_weights": [1, 2]}, "2 numbers for 4 classes"),
        ({"class_weights": {"e": 2}}, "'e', which is no class"),
        ({"class_weights": [0, 0, 0, 0]}, "the weight 0"),
        ({"task": "link", "class_weights": "balanced"}, "learns links"),
        ({"target": "paper"}, "no type of vertex with labels"),
        ({"engine": "dgl", "model": "gat"}, "--engine native"),
    ],
)
def test_settings_that_do_not_fit_are_named(labelled, settings, expected):
    with pytest.raises(InputError, match=expected):
        planned(labelled(COUNT % 4, class_names=tuple("abcd")), **settings)


def test_class_weights_by_name_keep_their_ratio_and_a_mean_of_one(labelled):
    labels = planned(labelled(COUNT % 2, class_names=("ok", "fraud")), class_weights={"fraud": 9}).labels
    assert labels.weights[1] == pytest.approx(9 * labels.weights[0])
    assert np.dot(labels.weights, labels.means) == pytest.approx(1)


def test_shards_without_labels_or_validation_say_what_works(toy, tmp_path):
    bare = toys.without(toy, "label")
    with pytest.raises(InputError, match="--labels FILE, or learn their links with --task link"):
        planned(toys.write_shards(bare, tmp_path / "a", "distdgl", 2))
    with pytest.raises(InputError, match="Partition again with --system distdgl"):
        planned(toys.write_shards(bare, tmp_path / "b", "distgnn", 2), task="link")
    with pytest.raises(InputError, match="patience needs a validation split"):
        planned(toys.write_shards(toys.without(toy, "val_mask"), tmp_path / "c", "distgnn", 2), patience=3)


def test_a_typed_graphs_target_is_its_labelled_type_or_a_relation(tmp_path):
    shards = toys.write_typed(toys.shop(split_links=True)[0], tmp_path / "s", 2)
    assert planned(shards).labels.vertex_type == "user"
    relations = {each.name: each for each in planned(shards, target="knows").relations}
    assert [name for name, each in relations.items() if each.is_predicted] == ["user:knows:user"]
    assert (
        relations["item:sold_to:user"].family
        == relations["user:buys:item"].family
        != relations["item:has:tag"].family
    )
    with pytest.raises(InputError, match="Did you mean 'buys'"):
        planned(shards, task="link", target="buy")
