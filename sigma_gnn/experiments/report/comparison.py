"""Fair comparison of algorithms whose cells may be missing, noisy or out of balance."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, geometric_mean, variance
from typing import Any, NamedTuple

from sigma_gnn.experiments.report.measures import BALANCES, Measure

Row = dict[str, Any]

_CONFIDENCE = 0.95
#: A balance that rounds to its limit at two decimals holds it.
_BALANCE_SLACK = 0.005


class Case(NamedTuple):
    """What algorithms must have in common to be compared."""

    dataset: str
    num_parts: int
    training: str


@dataclass(frozen=True)
class Ranking:
    """One measure of one system's algorithms."""

    measure: Measure
    #: The value of each seed, by algorithm and case.
    samples: dict[str, dict[Case, list[float]]]
    #: The cases that the ranking rests on: all those of the algorithm that finished most.
    cases: tuple[Case, ...]
    #: The mean over those cases for each algorithm that finished them all, lowest first.
    scores: dict[str, float]

    def ratio(self, algorithm: str, other: str) -> float | None:
        """The first's value over the other's, on the cases that both finished."""
        shared = [case for case in self.samples[algorithm] if case in self.samples[other]]
        if not shared:
            return None
        own, others = _scores([self.samples[algorithm], self.samples[other]], shared)
        return own / others if others else math.inf if own else 1.0

    def differs(self, algorithm: str, other: str) -> bool | None:
        """Whether two ranked algorithms differ by more than seeds do (Welch's test); None with one seed."""
        from scipy.special import stdtrit

        groups = [self.samples[name][case] for name in (algorithm, other) for case in self.cases]
        if min(map(len, groups)) < 2:
            return None
        # Scores are geometric means, so differences are taken in logarithms where that can be done.
        if min(map(min, groups)) > 0:
            groups = [[math.log(value) for value in group] for group in groups]
        means = [fmean(group) for group in groups]
        difference = abs(sum(means[: len(self.cases)]) - sum(means[len(self.cases) :]))
        errors = [variance(group) / len(group) for group in groups]
        if sum(errors) == 0:
            return difference > 0
        spread = sum(error**2 / (len(group) - 1) for error, group in zip(errors, groups, strict=True))
        return bool(
            difference > stdtrit(sum(errors) ** 2 / spread, (1 + _CONFIDENCE) / 2) * sum(errors) ** 0.5
        )


def distinct(rows: Iterable[Row], column: str) -> list[Any]:
    """The values of a column, in the order they first appear."""
    return list(dict.fromkeys(row[column] for row in rows))


def case_of(row: Row, by_training: bool) -> Case:
    return Case(row["dataset"], row["num_parts"], (row["training"] or "") if by_training else "")


def samples_of(
    rows: Iterable[Row], measure: Measure, by_training: bool
) -> dict[str, dict[Case, list[float]]]:
    """The values by algorithm and case. Cells that share a partition count once for its measures."""
    by_seed: dict[str, dict[Case, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for row in rows:
        if row[measure.column] is not None:
            by_seed[row["algorithm"]][case_of(row, by_training)][row["seed"]] = row[measure.column]
    return {
        algorithm: {case: list(values.values()) for case, values in cases.items()}
        for algorithm, cases in by_seed.items()
    }


def rank(rows: Sequence[Row], measure: Measure, by_training: bool) -> Ranking | None:
    """Rank one system's rows; None where nothing was measured."""
    samples = samples_of(rows, measure, by_training)
    if not samples:
        return None
    cases = tuple(samples[max(samples, key=lambda name: len(samples[name]))])
    complete = [name for name, own in samples.items() if all(case in own for case in cases)]
    scores = zip(complete, _scores([samples[name] for name in complete], cases), strict=True)
    return Ranking(measure, samples, cases, dict(sorted(scores, key=lambda item: item[1])))


def _scores(algorithms: list[dict[Case, list[float]]], cases: Sequence[Case]) -> list[float]:
    """Geometric means over the cases; arithmetic ones where a zero would wipe out the other cases."""
    table = [[fmean(samples[case]) for case in cases] for samples in algorithms]
    mean = geometric_mean if min(map(min, table)) > 0 else fmean
    return [mean(values) for values in table]


def exceeded_balances(row: Row) -> list[Measure]:
    """The balances of a cell that are over their limit, allowing for capacities being whole numbers."""
    exceeded = []
    for measure, count in zip(BALANCES, ("num_vertices", "num_edges"), strict=True):
        if row[measure.column] is not None:
            slack = max(_BALANCE_SLACK, row["num_parts"] / max(1, row[count]))
            if row[measure.column] > 1 + row[str(measure.allowance)] + slack:
                exceeded.append(measure)
    return exceeded
