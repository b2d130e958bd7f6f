"""Who is called the winner, and what is said against it."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ttest_ind

from sigma_gnn.experiments.report.comparison import rank
from sigma_gnn.experiments.report.findings import find
from sigma_gnn.experiments.report.measures import BY_SYSTEM, EDGE_CUT

MEASURES = BY_SYSTEM["distdgl"].partitioning + BY_SYSTEM["distdgl"].training


def row(algorithm, cut, dataset="g", seed=0, **figures):
    cell = {"dataset": dataset, "system": "distdgl", "algorithm": algorithm, "num_parts": 2, "seed": seed}
    cell |= {"training": "default", "status": "failed" if cut is None else "ok"}
    cell |= {"vertex_imbalance": 0.03, "edge_imbalance": 0.1, "num_vertices": 10_000, "num_edges": 10_000}
    measured = {} if cut is None else {"edge_cut": cut, "vertex_balance": 1.0, "edge_balance": 1.0}
    return cell | {measure.column: None for measure in MEASURES} | measured | figures


def sentences(rows):
    return [" ".join([each.winner, each.claim, *each.caveats]) for each in find(rows)[0].verdicts()]


def test_the_margin_is_a_geometric_mean_over_the_cases():
    rows = [row("a", 0.1, "x"), row("a", 0.4, "y"), row("b", 0.4, "x"), row("b", 0.4, "y")]
    assert sentences(rows) == ["a has the lowest edge cut, 50% below b."]


def test_failing_on_the_hard_graph_does_not_win():
    rows = [row("a", 0.1, "easy"), row("a", None, "hard")]
    rows += [row(name, cut, graph) for name, cut in (("b", 0.2), ("c", 0.4)) for graph in ("easy", "hard")]
    assert sentences(rows) == [
        "b has the lowest edge cut, 50% below c. Not ranked, for missing cells: a. "
        "Where it finished, a is 50% below b."
    ]


def test_ignoring_a_balance_does_not_win_but_is_reported():
    assert sentences([row("a", 0.1, edge_balance=1.9), row("b", 0.2), row("random", 0.8)]) == [
        "b has the lowest edge cut within the balance limits, 75% below random. "
        "a is 50% below b, but exceeds the balance limits in its one cell (edge balance up to 1.90)."
    ]


@pytest.mark.parametrize(
    ("times", "headline", "tied"),
    [
        ((1.0, 1.01, 0.99), "b has the lowest epoch time, 50% below a.", False),
        ((1.0, 1.9, 2.6), "a has the lowest edge cut", True),
    ],
)
def test_epoch_time_leads_only_where_the_seeds_support_it(times, headline, tied):
    rows = [row("a", 0.1, seed=seed, mean_epoch_seconds=2 + (seed - 1) / 100) for seed in range(3)]
    rows += [row("b", 0.2, seed=seed, mean_epoch_seconds=time) for seed, time in enumerate(times)]
    assert sentences(rows)[0].startswith(headline)
    assert any("No clear winner" in sentence for sentence in sentences(rows)) == tied


def test_a_winner_that_holds_the_balances_is_set_against_those_that_do_not():
    (sentence,) = sentences([row("a", 0.1), row("b", 0.2, vertex_balance=1.5), row("random", 0.8)])
    assert "a is also 50% below b, which exceeds the balance limits" in sentence


def test_random_does_not_compete_in_partition_time():
    times = {"random": 0.001, "a": 1.0, "b": 4.0}
    rows = [row(name, 0.5, partition_seconds=seconds) for name, seconds in times.items()]
    assert sentences(rows)[1].startswith("a has the lowest partition time apart from random, 75% below b.")


samples = st.lists(st.integers(1, 1000), min_size=2, max_size=5, unique=True)


@given(samples, samples)
def test_the_test_of_a_lead_is_welchs(first, second):
    rows = [
        row(name, cut, seed=seed)
        for name, own in zip("ab", (first, second), strict=True)
        for seed, cut in enumerate(own)
    ]
    expected = ttest_ind(*([math.log(cut) for cut in own] for own in (first, second)), equal_var=False)
    assert rank(rows, EDGE_CUT, by_training=False).differs("a", "b") == (expected.pvalue < 0.05)


@settings(max_examples=200)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from(["a", "b", "random"]), st.sampled_from("xy"), st.integers(0, 1)),
        st.tuples(
            st.sampled_from([None, 0.0, 0.25, 0.5]),
            st.sampled_from([1.0, 2.0]),
            st.sampled_from([None, 0.0, 1.0, 3.0]),
        ),
        min_size=1,
    )
)
def test_any_mixture_of_gaps_zeros_and_ties_is_judged(cells):
    rows = []
    for (name, graph, seed), (cut, balance, seconds) in cells.items():
        figures = {"edge_balance": balance, "mean_epoch_seconds": seconds, "partition_seconds": seconds}
        rows.append(row(name, cut, graph, seed, **({} if cut is None else figures)))
    (findings,) = find(rows)
    finished = {each["algorithm"] for each in rows if each["status"] == "ok"}
    assert bool(findings.verdicts()) == bool(finished)
    assert {verdict.winner for verdict in findings.verdicts()} <= finished
    assert not any(word in sentence for sentence in sentences(rows) for word in ("nan", "inf", " -"))
    assert sorted(each.algorithm for each in findings.standings()) == sorted({name for name, _, _ in cells})
