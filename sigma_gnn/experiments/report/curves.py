"""The learning curves of a data set's best training settings."""

from pathlib import Path

from matplotlib.figure import Figure

from sigma_gnn.experiments.report.charts import Chart, rendered, shortened
from sigma_gnn.experiments.report.tuning import Tuning

#: As many as there are colours.
_MOST_SETTINGS = 10


def draw_curves(tuning: Tuning, system: str, folder: Path) -> Chart:
    def draw() -> Figure:
        settings = tuning.settings[:_MOST_SETTINGS]
        figure = Figure((9, 3.2 + 0.2 * len(settings)), layout="constrained")
        panels, lines = figure.subplots(1, 2), []
        for number, setting in enumerate(settings):
            for panel, curve in zip(panels, tuning.curves(setting, folder), strict=True):
                style = {"color": f"C{number}", "linewidth": 1.1 if number else 2.2, "zorder": 20 - number}
                (line,) = panel.plot([*curve], [*curve.values()], marker="." * (len(curve) < 12), **style)
            lines.append(line)
        for panel, title in zip(panels, ("training loss", f"validation {tuning.metric}"), strict=True):
            panel.set(xlabel="epoch", ylabel=title)
            panel.locator_params(axis="x", integer=True)
            panel.spines[["top", "right"]].set_visible(False)
        figure.suptitle(f"Learning curves on {shortened(tuning.dataset, 60)}, {system}", weight="bold")
        labels = [f"{place}. {shortened(each.label, 110)}" for place, each in enumerate(settings, 1)]
        figure.legend(lines, labels, loc="outside lower left", frameon=False, fontsize=8.5)
        return figure

    return rendered(draw)
