"""What one system's rows amount to: rankings, verdicts and a table of standings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sigma_gnn.experiments.report.comparison import Ranking, Row, distinct, exceeded_balances, rank
from sigma_gnn.experiments.report.measures import (
    ACCURACY,
    BY_SYSTEM,
    END_TO_END,
    EPOCH_TIME,
    GPU_MEMORY,
    PARTITION_TIME,
    PEAK_RSS,
    Measure,
    SystemMeasures,
)
from sigma_gnn.experiments.report.tuning import Tuning, tunings_of
from sigma_gnn.experiments.report.verdicts import Verdict, judge, judge_partition_time, judge_quality


class Figure(NamedTuple):
    """An entry of the standings. `text` is None where there is nothing to compare."""

    text: str | None
    best: bool = False
    over_limit: bool = False


class Standing(NamedTuple):
    algorithm: str
    figures: dict[Measure, Figure]
    finished: int
    cells: int


@dataclass(frozen=True)
class Findings:
    system: str
    rows: list[Row]
    #: The measures that have a value in some cell.
    rankings: dict[Measure, Ranking]
    tunings: list[Tuning]

    @property
    def measures(self) -> SystemMeasures:
        return BY_SYSTEM[self.system]

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.rows if row["status"] == "failed"]

    @property
    def absences(self) -> list[str]:
        """What to do about each algorithm whose program was not found."""
        return distinct((row for row in self.rows if row["status"] == "absent"), "error")

    @property
    def unmeasured(self) -> list[Measure]:
        expected = self.measures.partitioning + self.measures.training
        return [measure for measure in expected if measure not in self.rankings]

    def verdicts(self) -> list[Verdict]:
        """The headline first: epoch time where its winner is proven, else the partitions' quality."""
        quality = self.measures.quality
        order = (EPOCH_TIME, quality, self.measures.traffic, PEAK_RSS, GPU_MEMORY, PARTITION_TIME, END_TO_END)
        judges = {quality: judge_quality, PARTITION_TIME: judge_partition_time}
        verdicts = {
            measure: judges.get(measure, judge)(self.rankings[measure], self.rows)
            for measure in order
            if measure in self.rankings
        }
        if EPOCH_TIME in verdicts and not verdicts[EPOCH_TIME].proven:
            verdicts = {quality: verdicts[quality]} | verdicts
        return list(verdicts.values())

    def standings(self) -> list[Standing]:
        """A line for each algorithm, the best quality first and those with missing cells last."""
        quality = self.rankings.get(self.measures.quality)
        names = dict.fromkeys([*(quality.scores if quality else ()), *distinct(self.rows, "algorithm")])
        standings = []
        for name in names:
            own = [row for row in self.rows if row["algorithm"] == name]
            figures = {measure: _figure(ranking, name, own) for measure, ranking in self.rankings.items()}
            standings.append(Standing(name, figures, sum(row["status"] == "ok" for row in own), len(own)))
        return standings


def find(rows: Sequence[Row]) -> list[Findings]:
    """The findings for each system."""
    findings = []
    for system in distinct(rows, "system"):
        own, measures = [row for row in rows if row["system"] == system], BY_SYSTEM[system]
        trains = any(row["training"] for row in own)
        rankings = [rank(own, measure, by_training=False) for measure in measures.partitioning]
        # A mean of good settings and bad ones would describe no model.
        tunings = tunings_of(own)
        chosen = {(tuning.dataset, tuning.settings[0].label) for tuning in tunings}
        best = [row for row in own if (row["dataset"], row["training"]) in chosen]
        best = best if len(distinct(own, "training")) > 1 else own
        rankings += [
            rank(best if measure is ACCURACY else own, measure, by_training=True)
            for measure in measures.training
            if trains
        ]
        findings.append(
            Findings(system, own, {ranking.measure: ranking for ranking in rankings if ranking}, tunings)
        )
    return findings


def _figure(ranking: Ranking, algorithm: str, rows: list[Row]) -> Figure:
    measure = ranking.measure
    if measure.allowance and algorithm in ranking.samples:
        worst = max(row[measure.column] or 0 for row in rows)
        return Figure(measure.show(worst), over_limit=any(measure in exceeded_balances(row) for row in rows))
    if algorithm not in ranking.scores:
        return Figure(None)
    score = ranking.scores[algorithm]
    best = measure.ranked and len(ranking.scores) > 1 and score == min(ranking.scores.values())
    return Figure(measure.show(score), best)
