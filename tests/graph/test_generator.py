import numpy as np
import pytest
import scipy.sparse
from helpers.typed_inputs import data_of, edges_by_type

from sigma_gnn import InputError, load_dataset, load_graph
from sigma_gnn.cli import generate
from sigma_gnn.graph.generator import generate_graph, planted_cut, planted_parts
from sigma_gnn.graph.populations import Shuffle
from sigma_gnn.graph.shapes import SHAPES
from sigma_gnn.readers.datasets.catalog import GENERATED_NAMES
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES
from sigma_gnn.support.threads import using_threads


def contents(graph):
    data = {name: np.asarray(rows).tobytes() for name, rows in graph.vertex_data.items()}
    return graph.csr.offsets.tobytes(), graph.csr.neighbours.tobytes(), data


def test_every_shape_has_a_name():
    assert set(SHAPES) == set(GENERATED_NAMES)


@pytest.mark.parametrize(("name", "scale"), [("products-shaped", 0.01), ("papers-shaped", 0.0004)])
def test_the_seed_decides_and_the_threads_do_not(name, scale):
    shape = SHAPES[name].scaled(scale).with_features(3)
    made = []
    for threads, seed in [(1, 0), (3, 0), (3, 1)]:
        with using_threads(threads):
            made.append(contents(generate_graph(shape, seed)))
    assert made[0] == made[1] != made[2]


def test_a_tenth_of_reddit_has_its_size_and_skew():
    graph = generate_graph(SHAPES["reddit-shaped"].scaled(0.1))
    assert graph.vertex_data["feat"].shape == (23_296, 602)
    assert 2 * graph.num_edges == pytest.approx(6.8e6, rel=0.03)
    assert graph.degrees.max() > 10 * np.median(graph.degrees)
    labels = np.asarray(graph.vertex_data["label"])
    assert len(np.unique(labels)) == 41
    assert np.mean(labels[1:] == labels[:-1]) < 0.1, "the IDs give the communities away"


@pytest.mark.parametrize("count", [1, 2, 3, 5, 64, 65, 1000, 70_001])
def test_a_shuffle_is_a_permutation_that_can_be_undone(count):
    shuffle, numbers = Shuffle(count, np.random.default_rng(count)), np.arange(count)
    np.testing.assert_array_equal(np.sort(shuffle.forward(numbers)), numbers)
    np.testing.assert_array_equal(shuffle.backward(shuffle.forward(numbers)), numbers)


def test_a_shuffle_of_the_most_vertices_stays_within_them():
    shuffle, numbers = Shuffle(2**31 - 2, np.random.default_rng(0)), np.arange(2**31 - 1000, 2**31 - 2)
    assert shuffle.forward(numbers).min() >= 0
    np.testing.assert_array_equal(shuffle.backward(shuffle.forward(numbers)), numbers)


def test_the_streamed_shape_has_its_skew_its_split_and_its_planted_cut():
    shape = SHAPES["papers-shaped"].scaled(0.002)
    graph = generate_graph(shape)
    assert graph.num_edges == pytest.approx(shape.num_draws, rel=0.1)
    assert graph.degrees.max() > 20 * np.median(graph.degrees)
    parts, (u, v) = planted_parts(shape, 16), graph.edges()
    assert np.mean(parts[u] != parts[v]) == pytest.approx(planted_cut(shape, 16), rel=0.1)
    assert np.bincount(parts).max() < 1.03 * graph.num_vertices / 16
    labels = np.asarray(graph.vertex_data["label"])
    assert np.mean(labels[u] == labels[v]) > 0.75 and np.mean(labels[1:] == labels[:-1]) < 0.02
    masks = np.array([np.asarray(graph.vertex_data[name]) for name in MASK_NAMES])
    assert (masks.sum(axis=0) == 1).all() and masks[0].mean() == pytest.approx(0.011, rel=0.1)


def test_the_planted_cut_of_a_shape_that_is_not_streamed():
    graph, parts = load_dataset("demo"), planted_parts(SHAPES["demo"], 2)
    u, v = graph.edges()
    assert np.mean(parts[u] != parts[v]) == pytest.approx(planted_cut(SHAPES["demo"], 2), rel=0.15)


def test_the_number_of_features_changes_nothing_else():
    whole, narrow, none = (contents(load_dataset(f"demo:0.1{width}")) for width in ("", ":2", ":0"))
    assert len(narrow[2].pop("feat")) == 600 * 2 * 4 and whole[2].pop("feat")
    assert whole == narrow == none
    with pytest.raises(InputError, match="-1 features"):
        load_dataset("demo:1:-1")


def test_the_demo_has_communities_and_features_that_tell_its_labels():
    graph = load_dataset("demo")
    data = {name: np.asarray(rows) for name, rows in graph.vertex_data.items()}
    labels, (u, v) = data["label"], graph.edges()
    assert np.mean(labels[u] == labels[v]) > 0.8
    assert (sum(data[name].astype(int) for name in MASK_NAMES) == 1).all()
    centres = np.array([data["feat"][data["train_mask"] & (labels == c)].mean(0) for c in range(6)])
    guesses = np.linalg.norm(data["feat"][:, None] - centres, axis=2).argmin(1)
    assert 0.5 < np.mean((guesses == labels)[data["test_mask"]]) < 0.95


@pytest.mark.parametrize("name", GENERATED_NAMES)
def test_the_smallest_scale(name):
    try:
        graph = load_dataset(f"{name}:{2.5 / SHAPES[name].num_vertices}")
    except InputError as error:  # So few vertices may draw no edge, or one class.
        assert "no edges" in str(error) or "single class" in str(error)
    else:
        assert graph.num_vertices == max(2, len(graph.vertex_types))


@pytest.mark.parametrize("scale", ["0", "-1", "nan", "inf", "1e9", "half", ""])
def test_bad_scales(scale):
    with pytest.raises(InputError, match="scale"):
        load_dataset(f"reddit-shaped:{scale}")


def test_the_command_writes_the_named_graph_for_scipy_and_for_us(tmp_path, capsys):
    out = tmp_path / "my graph"
    assert generate.main(["twitch", "--scale", "0.01", "--out", str(out)]) == 0
    assert f"--graph '{out}'" in capsys.readouterr().out
    named = load_dataset("twitch-shaped:0.01")
    assert contents(load_graph(out)) == contents(named)
    matrix = scipy.sparse.load_npz(out / "reddit_graph.npz")
    assert (matrix.format, matrix.nnz, (matrix != matrix.T).nnz) == ("coo", 2 * named.num_edges, 0)
    with np.load(out / "reddit_data.npz") as data:
        np.testing.assert_array_equal(data["node_types"] == 2, named.vertex_data["val_mask"])


def test_the_typed_shape_is_written_in_chunks_and_has_communities(tmp_path):
    assert (
        generate.main(["mag", "--scale", "0.002", "--num-features", "3", "--out", str(tmp_path / "mag")]) == 0
    )
    read, named = load_graph(tmp_path / "mag"), load_dataset("mag-shaped:0.002:3")
    assert [kind.count for kind in read.vertex_types.values()] == [2269, 119, 17, 1472]
    assert [kind.count for kind in read.edge_types.values()] == [2087, 14291, 10832, 15010]
    assert edges_by_type(read) == edges_by_type(named)
    papers = read.vertex_types["paper"]
    assert data_of(papers) == data_of(named.vertex_types["paper"])
    citing, cited = (
        np.asarray(papers.data["label"])[ends - papers.first] for ends in read.edges_of("paper:cites:paper")
    )
    assert np.mean(citing == cited) > 0.75


def test_the_command_leaves_a_foreign_folder_alone(tmp_path, capsys):
    (tmp_path / "reddit_graph.npz").write_text("mine")
    assert generate.main(["demo", "--out", str(tmp_path)]) == 1
    assert "left alone" in capsys.readouterr().err
    assert (tmp_path / "reddit_graph.npz").read_text() == "mine"
