"""report.html: one page that needs no other file, and its charts as image files beside it."""

import base64
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from sigma_gnn.experiments.report.colours import colours_for
from sigma_gnn.experiments.report.comparison import Row, distinct
from sigma_gnn.experiments.report.findings import Findings, find
from sigma_gnn.experiments.report.measures import BY_SYSTEM
from sigma_gnn.experiments.report.results import machines_of, result_row, write_environment, write_results
from sigma_gnn.experiments.store import CHARTS, REPORT, Store
from sigma_gnn.support import progress
from sigma_gnn.support.files import write_atomically


def write_report(store: Store) -> list[Findings]:
    """Write the results, the charts and the page for the cells that the store lists."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    title, listings = store.read_manifest()
    rows = [result_row(store, listing) for listing in listings]
    write_results(store, rows)
    write_environment(store, listings)
    findings = find(rows)
    colours = colours_for(distinct(rows, "algorithm"))
    templates = Environment(
        loader=PackageLoader("sigma_gnn.experiments.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("report.html").render(
        title=title,
        rows=rows,
        statuses=Counter(row["status"] for row in rows),
        findings=findings,
        colours=colours,
        charts=_write_charts(store.folder / CHARTS, findings, colours),
        failures=_failures_by_cause(rows),
        machines=machines_of(store, listings),
        distinct=distinct,
    )
    write_atomically(store.folder / REPORT, page)
    return findings


def _write_charts(
    folder: Path, findings: list[Findings], colours: dict[str, str]
) -> dict[tuple[str, str], str]:
    """Save each chart as SVG and PNG, and return it as a data URL by system and column."""
    from sigma_gnn.experiments.report.charts import Chart, draw_chart
    from sigma_gnn.experiments.report.curves import draw_curves

    folder.mkdir(exist_ok=True)
    for system, measures in BY_SYSTEM.items():
        for measure in measures.partitioning + measures.training:
            for suffix in ("svg", "png"):
                (folder / f"{system}-{measure.column}.{suffix}").unlink(missing_ok=True)
    for stale in folder.glob("*-curves-*"):
        stale.unlink()
    wanted: dict[tuple[str, str], Callable[[], Chart]] = {}
    for own in findings:
        wanted |= {
            (own.system, each.column): partial(draw_chart, own, each, colours) for each in own.rankings
        }
        for number, tuning in enumerate(own.tunings, 1):
            wanted[own.system, f"curves-{number}"] = partial(
                draw_curves, tuning, own.measures.title, folder.parent
            )
    urls = {}
    with progress.phase("drawing charts", len(wanted)) as phase:
        for key, draw in wanted.items():
            chart = draw()
            (folder / f"{'-'.join(key)}.svg").write_bytes(chart.svg)
            (folder / f"{'-'.join(key)}.png").write_bytes(chart.png)
            urls[key] = "data:image/svg+xml;base64," + base64.b64encode(chart.svg).decode()
            phase.advance()
    return urls


def _failures_by_cause(rows: list[Row]) -> dict[str, list[Row]]:
    failures: dict[str, list[Row]] = {}
    for row in rows:
        if row["status"] == "failed":
            failures.setdefault(row["error"], []).append(row)
    return failures
