"""The report and results.csv, from stored records whose figures the tests choose."""

import base64
import json
from html.parser import HTMLParser
from itertools import product
from xml.etree import ElementTree

import pytest
from helpers.sweep_helpers import read_results

from sigma_gnn.algorithms.registry import ALGORITHMS
from sigma_gnn.cli import sweep
from sigma_gnn.experiments.environment import describe_machine
from sigma_gnn.experiments.report.colours import colours_for
from sigma_gnn.experiments.report.measures import ACCURACY
from sigma_gnn.experiments.report.page import write_report
from sigma_gnn.experiments.store import Listing, Store

MARKUP, FORMULA = "<b>=1+1", "=1+1 $x^2$ </title><script>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pieces = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join("".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self.pieces.append(data)


def stored(folder, cells):
    """A store of (data set, algorithm, seed, cut or error or None) cells."""
    store, listings = Store(folder), []
    for index, (dataset, algorithm, seed, outcome) in enumerate(cells):
        columns = {
            "dataset": dataset,
            "system": "distdgl",
            "algorithm": algorithm,
            "num_parts": 2,
            "seed": seed,
        }
        columns |= {"training": None, "vertex_imbalance": 0.03, "edge_imbalance": 0.1}
        listings.append(Listing(columns, f"partitions/{index}", None))
        (folder / f"partitions/{index}").mkdir(parents=True)
        record = {"status": "failed", "error": outcome, "figures": {}, "machine": describe_machine(1, 1)}
        if isinstance(outcome, float):
            figures = {"edge_cut": outcome, "vertex_balance": 1.01, "edge_balance": 1.02}
            figures["partition_seconds"] = outcome**4
            record |= {
                "status": "ok",
                "error": None,
                "figures": figures | {"num_vertices": 999, "num_edges": 999},
            }
        if outcome is not None:
            store.write_record(f"partitions/{index}", record)
    store.write_manifest(FORMULA, listings)
    return store


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    cuts = {"random": (0.5, 0.5), FORMULA: (0.19, 0.21), "sigma": (0.099, 0.101), "ldg": (FORMULA, FORMULA)}
    cuts["fennel"] = (None, None)
    write_report(
        stored(
            folder, [(MARKUP, name, seed, cut) for name, own in cuts.items() for seed, cut in enumerate(own)]
        )
    )
    return folder


def chart_texts(path):
    return [element.text for element in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_the_page_opens_with_the_winner_and_its_margin(out):
    opening = Page(out / "report.html").text[:300]
    assert f"sigma has the lowest edge cut, 50% below {FORMULA} and 80% below random." in opening


def test_names_stay_text_in_the_page_and_its_charts(out):
    page = Page(out / "report.html")
    assert MARKUP in page.text
    assert not {"b", "script"} & {tag for tag, _ in page.tags}
    assert {f"{MARKUP}, k = 2", FORMULA} <= set(chart_texts(out / "charts" / "distdgl-edge_cut.svg"))


def test_names_stay_text_in_the_csv(out):
    rows = read_results(out)
    assert {row["dataset"] for row in rows} == {MARKUP}
    assert rows[2]["algorithm"] == rows[6]["error"] == f"'{FORMULA}"


def test_the_page_needs_no_other_file(out):
    tags = Page(out / "report.html").tags
    assert all(own["href"].startswith("#") for _, own in tags if "href" in own)
    images = {own["id"]: own["src"] for _, own in tags if "src" in own}
    assert len(images) == 4
    for name, source in images.items():
        embedded = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))
        assert embedded == (out / "charts" / f"{name}.svg").read_bytes()
        assert (out / "charts" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_what_was_not_measured_is_absent_and_never_zero(out):
    texts = chart_texts(out / "charts" / "distdgl-edge_cut.svg")
    assert texts[-5:] == ["0.100", "0.200", "0.500", "failed", "not run"]
    assert "Whiskers span the seeds." in " ".join(texts)
    page = Page(out / "report.html").text
    assert "0.000" not in page and "GPU memory" in page.partition("Not measured:")[2]
    assert [(row["status"], row["edge_cut"]) for row in read_results(out)[7:9]] == [
        ("failed", ""),
        ("pending", ""),
    ]


def test_times_far_apart_get_a_logarithmic_scale(out):
    assert "Logarithmic scale" in " ".join(chart_texts(out / "charts" / "distdgl-partition_seconds.svg"))
    assert "Logarithmic scale" not in " ".join(chart_texts(out / "charts" / "distdgl-edge_cut.svg"))


def test_a_sweep_without_any_result_still_has_a_report(tmp_path, capsys):
    stored(tmp_path, [("g", "sigma", 0, "It broke.")])
    assert sweep.main(["any.yaml", "--report-only", "--out", str(tmp_path)]) == 0
    assert "1 of 1 cells failed" in capsys.readouterr().out
    assert "No winner" in Page(tmp_path / "report.html").text


def test_a_damaged_record_counts_as_missing(tmp_path):
    stored(tmp_path, [("g", "sigma", 0, 0.5)])
    (tmp_path / "partitions/0/record.json").write_text('{"format_version": 1, "sta')
    assert not Store(tmp_path).succeeded("partitions/0")


def test_a_newer_folder_is_refused(tmp_path, capsys):
    (tmp_path / "sweep.json").write_text(json.dumps({"format_version": 2}))
    assert sweep.main(["any.yaml", "--report-only", "--out", str(tmp_path)]) == 1
    assert "Upgrade" in capsys.readouterr().err


def test_colours_are_distinct_and_built_in_ones_steady():
    built_in = {algorithm.name for algorithm in ALGORITHMS} - {"command"}
    colours = colours_for([*built_in, *(f"own {number}" for number in range(40))])
    assert len(set(colours.values())) == len(colours)
    assert all(colours_for([name])[name] == colours[name] for name in built_in)


def test_settings_are_ranked_by_validation_and_never_averaged(tmp_path):
    """The lucky setting has the best test score, and the flaky one the best validation of its one seed."""
    scores = {"poor": (0.30, 0.28), MARKUP: (0.82, 0.80), "lucky": (0.70, 0.95), "flaky": (0.99, 0.5)}
    store = stored(tmp_path, [("g", "sigma", seed, 0.1) for seed in (0, 1)])
    listings = []
    for index, ((label, (val, test)), partition) in enumerate(
        product(scores.items(), store.read_manifest()[1])
    ):
        seed, step = partition.columns["seed"], f"runs/{index}"
        listings.append(Listing(partition.columns | {"training": label}, partition.partition, step))
        (tmp_path / step / "run").mkdir(parents=True)
        history = [{"epoch": n, "loss": 1 / n, "val_accuracy": val * n / 3} for n in (1, 2, 3)]
        (tmp_path / step / "run" / "summary.json").write_text(json.dumps({"history": history}))
        figures = {"val_accuracy": val, "test_accuracy": test + 0.02 * seed}
        record = {"status": "ok", "error": None, "figures": figures, "machine": describe_machine(1, 1)}
        if (label, seed) != ("flaky", 1):
            store.write_record(step, record)
    store.write_manifest("tuning", listings)
    (findings,) = write_report(store)
    assert [setting.label for setting in findings.tunings[0].settings] == [MARKUP, "lucky", "poor", "flaky"]
    page = Page(tmp_path / "report.html")
    assert (
        f"Best on g by validation: {MARKUP}, with validation accuracy 0.82 ± 0, test 0.81 ± 0.014"
        in page.text
    )
    assert findings.standings()[0].figures[ACCURACY].text == "81.0%" and "b" not in dict(page.tags)
    drawn = "".join(ElementTree.parse(tmp_path / "charts" / "distdgl-curves-1.svg").getroot().itertext())
    assert f"1. {MARKUP}" in drawn and "validation accuracy" in drawn
