"""A run's model on other shards, from files as a user has them."""

import json
import shutil

import numpy as np
import pytest
from helpers import toys
from pyarrow import parquet

import sigma_gnn
from sigma_gnn import InputError
from sigma_gnn.cli import main

NAMES = np.array([f"=v{number}" for number in range(240)], object)
CLASSES = ("a", "b", "c, d", "@e")


def table(folder, name="predictions"):
    return parquet.read_table(folder / f"{name}.parquet").to_pydict()


def vectors(folder, name="embeddings"):
    rows = table(folder, name)
    keys = zip(rows["type"], rows["id"], strict=True) if "type" in rows else rows["id"]
    return dict(zip(keys, np.array(rows["embedding"]), strict=True))


def shards_of(toy, folder, system="distdgl", num_parts=2, **fields):
    return toys.write_shards(toy, folder, system, num_parts, **{"original_ids": NAMES, **fields})


@pytest.fixture(scope="module")
def classifier(toy, tmp_path_factory):
    home = tmp_path_factory.mktemp("classifier")
    shards = shards_of(toy, home / "s", class_names=CLASSES, feature_names=tuple("abcdefghijklmnopqrst"))
    settings = {"model": "gat", "standardize": True, "norm": "layer", "learning_rate": 0.03}
    sigma_gnn.run_training(shards, home / "run", epochs=20, eval_every=3, predictions=True, **settings)
    shutil.rmtree(shards)
    return home / "run"


@pytest.mark.parametrize(("system", "num_parts"), [("distdgl", 3), ("distgnn", 2)])
def test_another_k_or_system_gives_the_runs_own_predictions(classifier, toy, tmp_path, system, num_parts):
    """These shards have neither labels nor a split."""
    bare = toy._replace(data={"features": toy.data["feat"]})
    places = ["--run", classifier, "--partitions", shards_of(bare, tmp_path / "s", system, num_parts)]
    assert main(["predict", *map(str, places), "--out", str(tmp_path / "out"), "--embeddings"]) == 0
    own, ours = table(classifier), table(tmp_path / "out")
    assert ours["id"] == own["id"] == NAMES.tolist() and ours["prediction"] == own["prediction"]
    chances = np.array([ours[f"probability_{name}"] for name in CLASSES])
    assert chances.sum(axis=0) == pytest.approx(1, abs=1e-5) and chances.max(axis=0) == pytest.approx(
        own["confidence"], abs=2e-4
    )
    assert np.mean(chances.argmax(axis=0) == toy.data["label"]) > 0.9
    assert (
        (tmp_path / "out" / "predictions.csv").read_text().splitlines()[1].startswith(("'=v0,", '"\'=v0",'))
    )

    rows = np.array(table(tmp_path / "out", "embeddings")["embedding"])
    distances = ((rows[:, None] - rows) ** 2).sum(axis=2) + 1e9 * np.eye(240)
    assert np.mean(toy.data["label"][distances.argmin(axis=1)] == toy.data["label"]) > 0.85


def test_shards_that_do_not_fit_are_told_how(classifier, toy, tmp_path):
    def refused(shards, match, **keywords):
        with pytest.raises(InputError, match=match):
            sigma_gnn.predict(
                keywords.pop("run", classifier), shards, keywords.pop("out", tmp_path / "out"), **keywords
            )

    narrow = toy._replace(data={"feat": toy.data["feat"][:, :19]})
    refused(shards_of(narrow, tmp_path / "a"), "takes 20 features, and they have 19 .*--feature-width 20")
    refused(shards_of(toys.without(toy, "feat"), tmp_path / "b"), "takes 20 features, and they have 0")
    refused(
        shards_of(toy, tmp_path / "c", feature_names=tuple("bacdefghijklmnopqrst")), "in the order a, b, c"
    )
    refused(
        shards_of(toy, tmp_path / "d", feature_names=tuple("zbcdefghijklmnopqrst")), "lack the features a"
    )
    refused(toys.write_typed(toys.shop()[0], tmp_path / "e", 2), "for a graph without types")
    refused(fitting := shards_of(toy, tmp_path / "f"), "holds a training run", out=classifier)
    refused(fitting, "predicts labels, not links", pairs="pairs.csv")
    refused(fitting, "holds no model.pt", run=tmp_path)
    (shutil.copytree(classifier, tmp_path / "run") / "model.pt").write_bytes(b"other")
    refused(fitting, "not as its run wrote it", run=tmp_path / "run")
    (tmp_path / "run" / "model.json").write_text(json.dumps({"format_version": 9}))
    refused(fitting, "Upgrade", run=tmp_path / "run")
    assert not (tmp_path / "out").exists()


def test_the_names_of_feature_columns_reach_the_shards(tmp_path):
    (tmp_path / "edges.csv").write_text("source,target\n1,2\n2,3\n")
    (tmp_path / "people.csv").write_text("id,age,income\n1,30,5\n2,40,7\n3,50,6\n")
    graph = sigma_gnn.load_graph(
        tmp_path / "edges.csv", features=tmp_path / "people.csv", feature_columns=["income", "age"]
    )
    described = sigma_gnn.partition_vertices(graph, 1).write(tmp_path / "s")
    assert json.loads(described.read_text())["sigma_gnn"]["feature_names"] == ["income", "age"]
    assert np.asarray(graph.vertex_data["feat"])[0].tolist() == [5, 30]


@pytest.fixture(scope="module")
def linker(toy, tmp_path_factory):
    home = tmp_path_factory.mktemp("linker")
    shards = shards_of(toy._replace(data={}), home / "s")
    sigma_gnn.run_training(shards, home / "run", task="link", epochs=10, learning_rate=0.05, predictions=True)
    return home / "run"


@pytest.mark.parametrize(
    ("system", "num_parts"), [("distdgl", 1), pytest.param("distgnn", 3, marks=pytest.mark.slow)]
)
def test_the_runs_held_out_links_get_the_runs_own_scores(linker, toy, tmp_path, system, num_parts):
    shards = shards_of(toy._replace(data={}), tmp_path / "s", system, num_parts)
    done = sigma_gnn.predict(linker, shards, tmp_path / "out", pairs=linker / "predictions.csv")
    own, ours = table(linker), table(done["out"])
    assert (ours["source"], ours["target"], done["new_vertices"]) == (own["source"], own["target"], 0)
    assert ours["score"] == pytest.approx(own["score"], abs=1e-4) and {*own["split"]} == {"val", "test"}


def test_a_newer_graph_gets_new_links_and_its_new_vertices_are_counted(linker, toy, tmp_path):
    """Its vertices are in another order. Two are new, and the first of those has no edge."""
    order = np.random.default_rng(0).permutation(242)
    names, numbers = np.append(NAMES, ["lone", "new"])[order], np.argsort(order)
    src, dst = numbers[np.append(toy.src, [241, 0])], numbers[np.append(toy.dst, [0, 241])]
    shards = shards_of(toys.Toy(src, dst, 242, {}), tmp_path / "s", num_parts=2, original_ids=names)
    (tmp_path / "who.csv").write_text("\ufeffid\r\n=v0\r\nnew\r\n=v7\r\n")
    done = sigma_gnn.predict(
        linker, shards, tmp_path / "out", links_for=tmp_path / "who.csv", top=4, embeddings=True
    )
    assert done["new_vertices"] == 2
    ours, rows = table(done["out"]), vectors(done["out"])
    assert list(rows) == names.tolist() and ours["rank"] == [1, 2, 3, 4] * 3
    for start, name in zip((0, 4, 8), ("=v0", "new", "=v7"), strict=True):
        others = {*names} - {name, *names[dst[names[src] == name]]}
        best = sorted(others, key=lambda other: -rows[name] @ rows[other])[:4]
        assert (ours["source"][start], ours["target"][start : start + 4]) == (name, best)
    same = [toy.data["label"][int(name[2:])] == toy.data["label"][7] for name in ours["target"][8:]]
    assert sum(same) >= 3


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        ("=v1,=v2\n=v3,zed\n", {}, "line 2.*no vertex 'zed'"),
        ("zed,=v2\n=v3,=v4\n", {}, "line 1.*no vertex 'zed'"),
        ("source,target\n", {}, "no rows"),
        ("=v1\n=v2\n", {}, "source and target"),
        ("=v1,=v2\n", {"top": 3}, "--top goes with --links-for"),
        ("=v1,=v2\n", {"pairs": None}, "Give --pairs FILE"),
    ],
)
def test_a_bad_table_of_pairs_is_named(linker, tmp_path, text, keywords, expected):
    (tmp_path / "pairs.csv").write_text(text)
    with pytest.raises(InputError, match=expected):
        sigma_gnn.predict(
            linker, linker.parent / "s", tmp_path / "out", **{"pairs": tmp_path / "pairs.csv", **keywords}
        )


def test_learned_rows_refuse_a_graph_with_other_ids(linker, toy, tmp_path):
    with pytest.raises(InputError, match="knows none of theirs"):
        sigma_gnn.predict(
            linker, shards_of(toy, tmp_path / "s", original_ids=None), tmp_path / "o", embeddings=True
        )


@pytest.mark.slow
def test_a_typed_model_on_another_k(tmp_path):
    graph = toys.shop()[0]
    two, three = (toys.write_typed(graph, tmp_path / str(k), k) for k in (2, 3))
    for task in ("classify", "link"):
        own = table(
            sigma_gnn.run_training(two, tmp_path / task, task=task, epochs=5, predictions=True)["out"]
        )
        pairs = tmp_path / task / "predictions.parquet" if task == "link" else None
        out = sigma_gnn.predict(tmp_path / task, three, tmp_path / "out", pairs=pairs, embeddings=True)["out"]
        assert all(table(out)[key] == pytest.approx(own[key], abs=2e-4) for key in own.keys() - {"split"})
        assert {*vectors(out)} == {
            (kind, n) for kind, each in graph.vertex_types.items() for n in range(each.count)
        }
    (tmp_path / "pairs.csv").write_text("item_id,user_id\n5,80\n")
    with pytest.raises(InputError, match="several relations: has, buys, knows"):
        sigma_gnn.predict(tmp_path / "link", two, out, pairs=tmp_path / "pairs.csv")
    scored = table(
        sigma_gnn.predict(tmp_path / "link", two, out, pairs=tmp_path / "pairs.csv", relation="buys")["out"]
    )
    assert (scored["source"], scored["relation"], scored["target"]) == ([80], ["user:buys:item"], [5])
