"""Which algorithm won and by how much, in sentences that say what speaks against it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sigma_gnn.experiments.report.comparison import Ranking, Row, distinct, exceeded_balances
from sigma_gnn.experiments.report.measures import BALANCES

#: Without seeds to tell the noise, times and memory closer than this are not called a win.
_CLOSE_CALL = 0.05
_NAMES_IN_FULL = 3
_BASELINE = "random"


@dataclass(frozen=True)
class Verdict:
    """The outcome in one measure. `winner` followed by `claim` is a sentence."""

    winner: str
    claim: str
    caveats: tuple[str, ...]
    #: Whether the seeds show that the lead is more than noise.
    proven: bool


def judge(ranking: Ranking, rows: Sequence[Row]) -> Verdict:
    """The verdict among all algorithms that finished."""
    return _judge(ranking, rows, list(ranking.scores), "")


def judge_quality(ranking: Ranking, rows: Sequence[Row]) -> Verdict:
    """The verdict among the algorithms that held both balances, since ignoring them buys a lower cut."""
    unbalanced = {row["algorithm"] for row in rows if exceeded_balances(row)}
    held = [name for name in ranking.scores if name not in unbalanced]
    if not unbalanced or not set(held) - {_BASELINE}:
        return judge(ranking, rows)
    return _judge(ranking, rows, held, " within the balance limits")


def judge_partition_time(ranking: Ranking, rows: Sequence[Row]) -> Verdict:
    """The verdict without the baseline, which is bound to win as it never looks at the graph."""
    others = [name for name in ranking.scores if name != _BASELINE]
    if len(others) < 2 or _BASELINE not in ranking.scores:
        return judge(ranking, rows)
    without = replace(ranking, scores={name: ranking.scores[name] for name in others})
    rest = [row for row in rows if row["algorithm"] != _BASELINE]
    return _judge(without, rest, others, f" apart from {_BASELINE}")


def _judge(ranking: Ranking, rows: Sequence[Row], contenders: list[str], condition: str) -> Verdict:
    winner, *others = contenders
    measure = ranking.measure
    least = f"the {measure.superlative} {measure.name}{condition}"
    caveats = []
    if (lowest := next(iter(ranking.scores))) != winner:
        margin = _margin(ranking.scores[lowest], ranking.scores[winner])
        caveats.append(f"{lowest} is {margin} {winner}, but {_imbalance(rows, lowest)}.")
    elif rival := next((name for name in ranking.scores if name not in contenders), None):
        margin = _margin(ranking.scores[winner], ranking.scores[rival])
        caveats.append(f"{winner} is also {margin} {rival}, which {_imbalance(rows, rival)}.")
    if imbalance := _imbalance(rows, winner):
        caveats.append(f"{winner} {imbalance}.")
    caveats += _gaps(ranking, rows, winner)

    level = [name for name in others if _is_level(ranking, winner, name)]
    if not others:
        alone = f"is the only algorithm{condition or ' that finished'}"
        shown = measure.show(ranking.scores[winner])
        claim = f"{alone}: {measure.name} {shown}{_against_baseline(ranking, winner, [winner])}."
    elif level:
        margin = _margin(ranking.scores[winner], ranking.scores[level[0]])
        claim = f"has {least}, {margin} {level[0]}"
        if ranking.scores[winner] == ranking.scores[level[0]]:
            claim = f"shares {least} with {level[0]}"
        claim += f"{_against_baseline(ranking, winner, [winner, *level])}."
        reason = "one seed cannot" if ranking.differs(winner, level[0]) is None else "these seeds do not"
        caveats.insert(0, f"No clear winner: {reason} separate it from {_listing(level)}.")
    else:
        margin = _margin(ranking.scores[winner], ranking.scores[others[0]])
        claim = f"has {least}, {margin} {others[0]}"
        claim += f"{_against_baseline(ranking, winner, [winner, others[0]])}."
        if ranking.differs(winner, others[0]) is None and measure.noisy:
            caveats.insert(0, "With one seed, the noise in this margin is unknown.")
    proven = bool(others) and all(ranking.differs(winner, name) for name in others)
    return Verdict(winner, claim, tuple(caveats), proven)


def _is_level(ranking: Ranking, winner: str, other: str) -> bool:
    differs = ranking.differs(winner, other)
    if differs is not None:
        return not differs
    allowed = _CLOSE_CALL if ranking.measure.noisy else 0
    return ranking.scores[winner] >= ranking.scores[other] * (1 - allowed)


def _margin(lower: float, higher: float) -> str:
    share = 1 - lower / higher if higher else 0
    if share < 0.0005:
        return "level with" if share == 0 else "less than 0.1% below"
    return f"{share:.1%} below" if share < 0.0995 or 0.99 < share < 1 else f"{share:.0%} below"


def _against_baseline(ranking: Ranking, winner: str, named: list[str]) -> str:
    if _BASELINE in named or ranking.scores.get(_BASELINE, -math.inf) <= ranking.scores[winner]:
        return ""
    joint = " and" if len(named) > 1 else ","
    return f"{joint} {_margin(ranking.scores[winner], ranking.scores[_BASELINE])} {_BASELINE}"


def _imbalance(rows: Sequence[Row], algorithm: str) -> str:
    """The predicate of a sentence on the limits that an algorithm exceeds; empty where it holds them."""
    own = [row for row in rows if row["algorithm"] == algorithm and row["vertex_balance"] is not None]
    over = [row for row in own if exceeded_balances(row)]
    worst = [
        f"{measure.name} up to {max(row[measure.column] for row in over):.2f}"
        for measure in BALANCES
        if any(measure in exceeded_balances(row) for row in over)
    ]
    share = f"{len(over)} of {len(own)} cells" if len(own) > 1 else "its one cell"
    return f"exceeds the balance limits in {share} ({', '.join(worst)})" if over else ""


def _gaps(ranking: Ranking, rows: Sequence[Row], winner: str) -> list[str]:
    """What the ranking leaves out, and who was ahead of the winner where it did finish."""
    gaps = []
    unranked = [name for name in distinct(rows, "algorithm") if name not in ranking.scores]
    if unranked:
        gaps.append(f"Not ranked, for missing cells: {_listing(unranked)}.")
    for name in unranked:
        ratio = ranking.ratio(name, winner) if name in ranking.samples else None
        if ratio is not None and ratio < 1:
            gaps.append(f"Where it finished, {name} is {_margin(ratio, 1)} {winner}.")
    own = [row for row in rows if row["algorithm"] == winner]
    if missing := sum(row[ranking.measure.column] is None for row in own):
        gaps.append(f"{winner} has no figure in {missing} of its {len(own)} cells.")
    return gaps


def _listing(names: list[str]) -> str:
    if len(names) > _NAMES_IN_FULL + 1:
        names = [*names[:_NAMES_IN_FULL], f"{len(names) - _NAMES_IN_FULL} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
