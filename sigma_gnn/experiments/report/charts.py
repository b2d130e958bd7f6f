"""One chart for each measure: a panel for each data set and k, and in it a labelled bar for each algorithm.

The whole chart is one matplotlib axes measured in points. Bars carry their values, so panels need no
ticks, and thirty panels draw as fast as one.
"""

import io
import math
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.textpath import TextPath

from sigma_gnn.experiments.report.comparison import Case, Row, case_of, distinct, exceeded_balances
from sigma_gnn.experiments.report.findings import Findings
from sigma_gnn.experiments.report.measures import PARTITION_TIME, Measure

_STYLE: dict[Any, Any] = {
    # Users' names are text: `$` starts no formula.
    "text.parse_math": False,
    "text.usetex": False,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "svg.fonttype": "none",
    "svg.hashsalt": "sigma-gnn",
    "hatch.linewidth": 1.1,
}
_INK, _FAINT, _RULE, _ALERT = "#1d2430", "#6b7480", "#d5d9df", "#b3261e"
_FONT, _LINE, _MARGIN, _GAP, _VALUE_ROOM = 8.5, 13.0, 10.0, 12.0, 50.0
_PANELS_ACROSS = 5
_WIDEST, _WIDEST_PANEL = 850.0, 270.0
_LONGEST_NAME = 44
#: Times that span more than this ratio get a logarithmic scale, or most would have no bar.
_WIDEST_LINEAR_SPAN = 100
_PNG_DPI = 130
_ABSENCES = {"failed": "failed", "pending": "not run", "absent": "absent"}
_LARGEST_PNG_SIDE = 16_000


class Chart(NamedTuple):
    svg: bytes
    png: bytes


@dataclass(frozen=True)
class _Bar:
    """An algorithm in one case: a value for each seed that has one."""

    values: list[float]
    cells: int
    absence: str
    limit: float | None
    over_limit: bool


def draw_chart(findings: Findings, measure: Measure, colours: Mapping[str, str]) -> Chart:
    return rendered(lambda: _Drawing(findings, measure, colours).figure)


def rendered(draw: Callable[[], Figure]) -> Chart:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A browser supplies the letters that matplotlib's font lacks.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        figure = draw()
        svg, png = io.BytesIO(), io.BytesIO()
        figure.savefig(
            svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None}
        )
        figure.savefig(
            png, format="png", dpi=min(_PNG_DPI, _LARGEST_PNG_SIDE / max(figure.get_size_inches()))
        )
    return Chart(svg.getvalue(), png.getvalue())


def _bars(findings: Findings, measure: Measure) -> dict[Case, dict[str, _Bar]]:
    groups: dict[Case, dict[str, dict[int, Row]]] = defaultdict(lambda: defaultdict(dict))
    for row in findings.rows:
        groups[case_of(row, measure in findings.measures.training)][row["algorithm"]][row["seed"]] = row
    is_quality = measure is findings.measures.quality
    return {
        case: {name: _bar(list(rows.values()), measure, is_quality) for name, rows in algorithms.items()}
        for case, algorithms in groups.items()
    }


def _bar(rows: list[Row], measure: Measure, is_quality: bool) -> _Bar:
    statuses = {row["status"] for row in rows}
    exceeded = {balance for row in rows for balance in exceeded_balances(row)}
    return _Bar(
        values=[row[measure.column] for row in rows if row[measure.column] is not None],
        cells=len(rows),
        absence=next((text for status, text in _ABSENCES.items() if status in statuses), "not measured"),
        limit=1 + rows[0][measure.allowance] if measure.allowance else None,
        over_limit=bool(exceeded) if is_quality else measure in exceeded,
    )


def _strips(cases: Sequence[Case]) -> list[list[Case]]:
    """The panels of each strip: one data set's, or where each has only one, several data sets'."""
    groups = [list(group) for _, group in groupby(cases, key=lambda case: case.dataset)]
    if len(groups) == len(cases):
        groups = [list(cases)]
    strips = []
    for group in groups:
        across = -(-len(group) // -(-len(group) // _PANELS_ACROSS))
        strips += [group[start : start + across] for start in range(0, len(group), across)]
    return strips


def _logarithmic_floor(measure: Measure, bars: dict[Case, dict[str, _Bar]]) -> float | None:
    """The power of ten at which bars start on a logarithmic scale; None for a linear one."""
    values = [value for case in bars.values() for bar in case.values() for value in bar.values]
    if measure is not PARTITION_TIME or not 0 < min(values) * _WIDEST_LINEAR_SPAN < max(values):
        return None
    return 10.0 ** math.floor(math.log10(min(values)))


def shortened(text: str, length: int) -> str:
    """Cut from the middle, since variants differ at their ends."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[-(length - 1) // 2 :]}"


class _Drawing:
    """Draws from the top down; `_y` is how far it has come."""

    def __init__(self, findings: Findings, measure: Measure, colours: Mapping[str, str]) -> None:
        self._measure, self._colours = measure, colours
        self._bars = _bars(findings, measure)
        self._log_floor = _logarithmic_floor(measure, self._bars)
        self._algorithms = [standing.algorithm for standing in findings.standings()]
        self._names_training = len(distinct(findings.rows, "training")) > 1
        strips = _strips(list(self._bars))
        across = max(map(len, strips))
        names = [shortened(name, _LONGEST_NAME) for name in self._algorithms]
        widest_name = max(TextPath((0, 0), name, size=_FONT).vertices[:, 0].max() for name in names)
        self._left = _MARGIN + max(widest_name, 100.0) + 8
        self._panel_width = min(_WIDEST_PANEL, (_WIDEST - self._left) / across)
        self._width = self._left + across * self._panel_width

        self.figure = Figure(facecolor="white")
        self._axes = self.figure.add_axes((0, 0, 1, 1))
        self._axes.set_axis_off()
        self._y = _MARGIN
        self._heading(findings)
        for strip in strips:
            self._strip(strip, names)
        self._axes.set(xlim=(0, self._width), ylim=(self._y, 0))
        self.figure.set_size_inches(self._width / 72, self._y / 72)

    def _text(
        self, x: float, y: float, text: str, size: float = _FONT, color: str = _INK, **style: Any
    ) -> None:
        self._axes.text(x, y + 3, text, size=size, color=color, **style)

    def _line(self, xs: Sequence[float], ys: Sequence[float], colour: str, **style: Any) -> None:
        self._axes.add_artist(Line2D(xs, ys, color=colour, linewidth=0.8, **style))

    def _length(self, value: float) -> float:
        return math.log(value / self._log_floor) if self._log_floor else value - self._measure.floor

    def _heading(self, findings: Findings) -> None:
        measure = self._measure
        bars = [bar for case in self._bars.values() for bar in case.values()]
        self._text(
            _MARGIN, self._y + 7, f"{measure.title}, {findings.measures.title}", size=12, weight="bold"
        )
        notes = [
            f"{measure.meaning[0].upper()}{measure.meaning[1:]}.",
            "Lower is better." * measure.ranked,
            f"Bars start at {measure.floor:g}." * bool(measure.floor),
            f"Logarithmic scale from {measure.show(self._log_floor)}." if self._log_floor else "",
            "Whiskers span the seeds." * any(len(bar.values) > 1 for bar in bars),
            "Dotted: the limit." * bool(measure.allowance),
            "Hatched: over a balance limit." * any(bar.over_limit for bar in bars),
            "* Some seeds are missing." * any(0 < len(bar.values) < bar.cells for bar in bars),
        ]
        self._y += 18
        for line in textwrap.wrap(" ".join(filter(None, notes)), int((self._width - 2 * _MARGIN) / 4.5)):
            self._text(_MARGIN, self._y + 6, line, size=8, color=_FAINT)
            self._y += 11
        self._y += _GAP

    def _strip(self, cases: list[Case], names: list[str]) -> None:
        one_dataset = len({case.dataset for case in cases}) == 1 and len(cases) > 1
        letters = int((self._panel_width - _GAP) / 5.6)
        if one_dataset:
            self._text(_MARGIN, self._y + 4, shortened(cases[0].dataset, 90), size=10, weight="bold")
            self._y += _LINE * (len(cases[0].dataset) * 7 > self._left - _MARGIN)
        top = self._y + _LINE * (2 if self._names_training and cases[0].training else 1)
        for index, name in enumerate(names):
            self._text(self._left - 6, top + (index + 0.5) * _LINE + 2, name, ha="right")
        for column, case in enumerate(cases):
            x, parts = self._left + column * self._panel_width, f"k = {case.num_parts}"
            title = parts if one_dataset else f"{shortened(case.dataset, letters - len(parts) - 2)}, {parts}"
            self._text(x, self._y + 4, title, weight="normal" if one_dataset else "bold")
            if self._names_training and case.training:
                self._text(x, self._y + 4 + _LINE, shortened(case.training, letters), color=_FAINT)
            self._panel(case, x, top + 2)
        self._y = top + len(names) * _LINE + _GAP + 4

    def _panel(self, case: Case, x: float, top: float) -> None:
        measure, bars = self._measure, self._bars[case]
        # One scale for all the panels of a data set.
        related = [
            bar for own, each in self._bars.items() if own.dataset == case.dataset for bar in each.values()
        ]
        ends = [value for bar in related for value in (*bar.values, bar.limit) if value is not None]
        reach = max(map(self._length, ends), default=0)
        scale = (self._panel_width - _VALUE_ROOM - _GAP) / reach if reach > 0 else 0
        lowest = min((fmean(bar.values) for bar in bars.values() if bar.values), default=None)
        self._line([x, x], [top, top + len(self._algorithms) * _LINE], _RULE)
        for index, algorithm in enumerate(self._algorithms):
            bar, y = bars[algorithm], top + (index + 0.5) * _LINE
            if not bar.values:
                self._text(x + 4, y, bar.absence, color=_FAINT, style="italic")
                continue
            mean = fmean(bar.values)
            low, end, high = (
                x + self._length(value) * scale for value in (min(bar.values), mean, max(bar.values))
            )
            hatch: dict[str, Any] = {"hatch": "/////", "edgecolor": "white"} if bar.over_limit else {}
            shape = Rectangle(
                (x, y - 4.8), end - x, 9.6, facecolor=self._colours[algorithm], linewidth=0, **hatch
            )
            self._axes.add_artist(shape)
            if high - low > 0.5:
                self._line([low, high], [y, y], _INK, marker="|", markersize=4, markeredgewidth=0.8)
            if bar.limit is not None:
                limit = x + self._length(bar.limit) * scale
                self._line([limit, limit], [y - _LINE / 2, y + _LINE / 2], _INK, linestyle=(0, (1, 1.7)))
                high = max(high, limit)
            best = measure.ranked and not measure.allowance and mean == lowest and len(bars) > 1
            self._text(
                high + 4,
                y,
                measure.show(mean) + "*" * (len(bar.values) < bar.cells),
                size=8,
                weight="bold" if best else "normal",
                color=_ALERT if bar.over_limit and measure.allowance else _INK,
            )
