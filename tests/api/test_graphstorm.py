"""Real GraphStorm on our shards. docs/integrations.md says how to install it for these tests."""

import os

import numpy as np
import pytest
from helpers.graphstorm import (
    FOUR_RELATIONS,
    PYTHON_VARIABLE,
    SETTINGS,
    GraphStorm,
    best_test_score,
    link_flags,
    write_tables,
    write_triples,
)
from helpers.namespaces import TwoHosts, why_unavailable
from helpers.typed_inputs import acm_arrays
from pyarrow import parquet

from sigma_gnn.cli import partition
from sigma_gnn.shards.layout import find_layout

GCONSTRUCT = ["-m", "graphstorm.gconstruct.construct_graph"]
# ACM has three classes, and an MRR against 100 random sources and 100 random targets is 0.029 by chance.
LEAST_ACCURACY, LEAST_MRR = 0.80, 0.25

pytestmark = [
    pytest.mark.slow,
    pytest.mark.timeout(3600),
    pytest.mark.skipif(
        not os.environ.get(PYTHON_VARIABLE), reason=f"{PYTHON_VARIABLE} names no Python that has GraphStorm"
    ),
]


@pytest.fixture
def graphstorm(tmp_path_factory, tmp_path):
    if reason := why_unavailable():
        pytest.skip(reason)
    hosts = TwoHosts(tmp_path_factory.mktemp("hosts"), hidden=tmp_path_factory.mktemp("hidden"))
    try:
        hosts.open()
        yield GraphStorm(hosts, tmp_path)
    finally:
        hosts.close()


def our_shards(source, out, *flags):
    arguments = ["--graph", source, "--system", "distdgl", "-k", 2, "--out", out, "--quiet", *flags]
    assert partition.main(list(map(str, arguments))) == 0
    return find_layout(out)


def gconstruct(graphstorm, program, settings, out, *flags):
    places = ["--conf-file", settings, "--output-dir", out, "--graph-name", "graph"]
    graphstorm.python(*program, *places, "--num-parts", "2", *flags)
    return find_layout(out / "graph.json")


def own_partition(graphstorm, settings, out, *flags):
    """GraphStorm's other method is METIS, which fails in conda-forge's build of DGL."""
    return gconstruct(graphstorm, GCONSTRUCT, settings, out, "--part-method", "random", *flags)


def test_graphstorm_classifies_acm_as_well_as_on_its_own_partition(graphstorm, real_data, tmp_path):
    counts, edges, papers = acm_arrays(real_data)
    ids, schema, settings = write_tables(tmp_path, counts, edges, papers)
    ours = our_shards(schema, tmp_path / "ours").config_path
    own = own_partition(graphstorm, settings, tmp_path / "own", "--add-reverse-edges")

    def accuracy(config, *flags):
        return best_test_score(
            graphstorm.launch("node_classification", config, "acm.yaml", *flags), "accuracy"
        )

    on_ours = accuracy(ours, "--save-model-path", tmp_path / "model", "--topk-model-to-save", "1")
    on_its_own = accuracy(own.config_path)
    print(f"test accuracy: {on_ours:.3f} on our partition, {on_its_own:.3f} on its own")
    assert on_ours >= max(LEAST_ACCURACY, on_its_own - 0.03)

    (model,) = (tmp_path / "model").glob("epoch-*")
    flags = ["--inference", "--restore-model-path", model, "--save-prediction-path", tmp_path / "predicted"]
    inferred = graphstorm.launch("node_classification", ours, "acm.yaml", *flags)
    table = parquet.read_table(
        sorted(map(str, (tmp_path / "predicted" / "paper").glob("*.parquet")))
    ).to_pydict()
    truth = dict(zip(ids[papers["test_mask"]], papers["label"][papers["test_mask"]], strict=True))
    assert sorted(table["nid"]) == sorted(truth)
    right = np.mean(np.argmax(table["pred"], axis=1) == [truth[name] for name in table["nid"]])
    print(f"accuracy of the predictions under the original IDs: {right:.3f}")
    assert (
        right == pytest.approx(best_test_score(inferred, "accuracy"), abs=0.002) and right >= LEAST_ACCURACY
    )


def test_graphstorm_predicts_links_as_well_as_on_its_own_partition(graphstorm, real_data, tmp_path):
    triples, settings = write_triples(tmp_path, real_data / "codex-m", FOUR_RELATIONS)
    flags = link_flags()
    on_ours, on_its_own = (
        best_test_score(graphstorm.launch("link_prediction", layout.config_path, "codex.yaml", *flags), "mrr")
        for layout in (
            our_shards(triples, tmp_path / "ours", "--reverse-edges"),
            own_partition(graphstorm, settings, tmp_path / "own"),
        )
    )
    print(f"test MRR: {on_ours:.3f} on our partition, {on_its_own:.3f} on its own")
    assert on_ours >= max(LEAST_MRR, on_its_own - 0.03)


def test_graphstorm_starts_on_relations_that_a_part_lacks(graphstorm, real_data, tmp_path):
    layout = our_shards(real_data / "codex-m", tmp_path / "ours", "--reverse-edges", "--omit-empty-tables")
    record = layout.record()
    assert max(record[f"{edges}_edges_balance"] for edges in ("training", "forward_training")) <= 1.10
    output = graphstorm.launch("link_prediction", layout.config_path, "codex.yaml", "--num-epochs", "1")
    assert "Best Test mrr" in output


def test_gconstruct_takes_our_partitioner(graphstorm, real_data, tmp_path):
    _, _, settings = write_tables(tmp_path, *acm_arrays(real_data))
    program = [SETTINGS / "construct_graph.py"]
    layout = gconstruct(graphstorm, program, settings, tmp_path / "out", "--add-reverse-edges")
    assert layout.config["part_method"] == "sigma-plus" and layout.record()["edge_cut"] < 0.1
    output = graphstorm.launch("node_classification", layout.config_path, "acm.yaml")
    assert best_test_score(output, "accuracy") >= LEAST_ACCURACY
