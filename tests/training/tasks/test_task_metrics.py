import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from sigma_gnn.training.engine.keys import Index
from sigma_gnn.training.models.inputs import LearnedRows
from sigma_gnn.training.survey.moments import Moments
from sigma_gnn.training.tasks import metrics

seeds = st.integers(0, 10**6)


@pytest.fixture(scope="module")
def sklearn():
    return pytest.importorskip("sklearn.metrics")


@given(seeds, st.integers(2, 5), st.integers(1, 30))
def test_classes_score_as_in_scikit_learn(sklearn, seed, classes, size):
    predicted, labels, odds = np.random.default_rng(seed).integers(0, classes, (3, size))
    expected = {"accuracy": sklearn.accuracy_score(labels, predicted)}
    expected |= {
        f"{mean}_f1": sklearn.f1_score(labels, predicted, average=mean) for mean in ("macro", "micro")
    }
    expected |= {"roc_auc": sklearn.roc_auc_score(labels, odds)} if classes == len({*labels}) == 2 else {}
    assert metrics.of_classes(predicted, odds if classes == 2 else None, labels) == pytest.approx(expected)


@given(seeds)
def test_tags_and_numbers_score_as_in_scikit_learn(sklearn, seed):
    random = np.random.default_rng(seed)
    flags, logits = (
        np.vstack([np.eye(3), random.integers(0, 2, (9, 3))]),
        random.normal(size=(12, 3)).round(1),
    )
    expected = {
        "accuracy": sklearn.accuracy_score(flags, logits > 0),
        "roc_auc": sklearn.roc_auc_score(flags, logits),
    }
    expected |= {
        f"{mean}_f1": sklearn.f1_score(flags, logits > 0, average=mean) for mean in ("macro", "micro")
    }
    assert metrics.of_tags(logits, flags) == pytest.approx(expected)
    errors = {
        "rmse": sklearn.mean_squared_error(flags, logits) ** 0.5,
        "mae": sklearn.mean_absolute_error(flags, logits),
    }
    assert metrics.of_numbers(
        np.vstack([logits, [1, 2, 3]]), np.vstack([flags, [np.nan] * 3])
    ) == pytest.approx(errors)


@given(*[st.lists(st.integers(-3, 9) | st.integers(-(2**63), 2**63 - 1), max_size=20)] * 2)
def test_an_index_finds_the_first_place(members, wanted):
    found = Index(np.array(members, np.int64)).find(np.array(wanted, np.int64))
    assert found.tolist() == [members.index(each) if each in members else -1 for each in wanted]


@given(seeds, st.integers(1, 9))
def test_moments_lose_nothing_to_a_large_offset(seed, pieces):
    rows = np.random.default_rng(seed).integers(0, 9, (30, 3)) * [1, 1, 0] + [0, 2**50, 0.1]
    moments = Moments(3)
    for piece in np.array_split(rows, pieces):
        moments.add(piece)
    means, deviations = moments.result()
    assert means == pytest.approx(rows.mean(axis=0))
    assert deviations == pytest.approx([rows[:, 0].std(), (rows[:, 1] - 2**50).std(), 1])


def test_learned_rows_take_the_steps_of_sparse_adam():
    ours, random = LearnedRows(np.arange(20), 4, 0, torch.device("cpu")), np.random.default_rng(0)
    theirs = torch.nn.Embedding.from_pretrained(ours.values.clone(), freeze=False, sparse=True)
    optimizer = torch.optim.SparseAdam(theirs.parameters(), lr=0.05)
    for _ in range(15):
        optimizer.zero_grad()
        for rows in (ours.take(chosen := random.choice(20, 6, replace=False)), theirs(torch.tensor(chosen))):
            (rows - 1).square().sum().backward()
        ours.step(0.05)
        optimizer.step()
    torch.testing.assert_close(ours.values, theirs.weight.detach())
