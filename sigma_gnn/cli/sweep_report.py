"""What a sweep prints: its cells before a run, and its standings after."""

import io
import sys
from collections import Counter

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sigma_gnn.experiments.report.comparison import distinct
from sigma_gnn.experiments.report.findings import Findings
from sigma_gnn.experiments.report.measures import (
    ACCURACY,
    BALANCES,
    EPOCH_TIME,
    PARTITION_TIME,
    PEAK_RSS,
    Measure,
)
from sigma_gnn.experiments.report.results import result_row
from sigma_gnn.experiments.report.tuning import Tuning
from sigma_gnn.experiments.store import REPORT, RESULTS, Listing, Store

_LOG_WIDTH, _MOST_SETTINGS = 400, 10
_STATES = {"ok": "done", "failed": "failed, to run again", "pending": "to run", "absent": "absent"}


def _console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the locale cannot spell must not cost the summary.
        sys.stdout.reconfigure(errors="backslashreplace")
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _LOG_WIDTH
    return console


def _table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def print_cells(store: Store, listings: list[Listing]) -> None:
    rows = [result_row(store, listing) for listing in listings]
    columns = ["dataset", "system", "algorithm", "num_parts", "seed"]
    columns += ["training"] * any(row["training"] for row in rows)
    table = _table()
    for column in (*columns, "state"):
        table.add_column(column, overflow="fold")
    for row in rows:
        table.add_row(*("" if row[key] is None else str(row[key]) for key in columns), _STATES[row["status"]])
    console = _console()
    console.print(table)
    statuses = Counter(row["status"] for row in rows)
    counts = f"{statuses['ok']} done, {statuses['pending'] + statuses['failed']} to run"
    counts += f", {statuses['absent']} absent" if statuses["absent"] else ""
    partitions = len({listing.partition for listing in listings})
    console.print(f"\nCells: {len(rows)} ({counts}). Partitions: {partitions}.")
    for absence in distinct((row for row in rows if row["status"] == "absent"), "error"):
        console.print(f"Absent: {absence}", soft_wrap=True)


def print_findings(store: Store, findings: list[Findings]) -> None:
    console = _console()
    for own in findings:
        console.print(f"\n{own.measures.title}: {own.measures.subject}", style="bold")
        _print_standings(console, own)
        for verdict in own.verdicts()[:1]:
            console.print()
            console.print(" ".join([verdict.winner, verdict.claim, *verdict.caveats]))
        for tuning in own.tunings:
            _print_tuning(console, tuning)
    statuses = Counter(row["status"] for own in findings for row in own.rows)
    console.print()
    if statuses["failed"]:
        console.print(
            f"{statuses['failed']} of {statuses.total()} cells failed. The report gives the causes."
        )
    if statuses["pending"]:
        console.print(f"{statuses['pending']} of {statuses.total()} cells have not run.")
    for absence in (absence for own in findings for absence in own.absences):
        console.print(f"Absent: {absence}", soft_wrap=True)
    console.print(f"Results: {store.folder.absolute() / RESULTS}", soft_wrap=True)
    console.print(f"Report:  {store.folder.absolute() / REPORT}", soft_wrap=True)


def _print_tuning(console: Console, tuning: Tuning) -> None:
    table = _table()
    table.add_column("training", overflow="fold")
    for split in ("validation", "test"):
        table.add_column(f"{split} {tuning.metric}", justify="right")
    for setting in tuning.settings[:_MOST_SETTINGS]:
        missing = " (cells are missing)" * (len(setting.rows) < setting.cells)
        table.add_row(setting.label + missing, str(setting.validation), str(setting.test))
    if len(tuning.settings) > 1:
        console.print("", table, "")
    console.print(tuning.verdict, soft_wrap=True)


def _print_standings(console: Console, findings: Findings) -> None:
    """One table; or two, where a narrow terminal would break its words."""
    partitioning = (findings.measures.quality, *BALANCES, PARTITION_TIME)
    training = (EPOCH_TIME, findings.measures.traffic, PEAK_RSS, ACCURACY)
    whole = _standings(findings, partitioning + training)
    width = console.measure(whole, options=console.options.update_width(_LOG_WIDTH)).maximum
    if width <= console.width or EPOCH_TIME not in findings.rankings:
        console.print(whole)
    else:
        console.print(_standings(findings, partitioning), "", _standings(findings, training))


def _standings(findings: Findings, wanted: tuple[Measure, ...]) -> Table:
    shown = [measure for measure in wanted if measure in findings.rankings]
    table = _table()
    table.add_column("algorithm", overflow="fold")
    for measure in shown:
        table.add_column(measure.name.replace(" ", "\n", 1), justify="right", overflow="fold")
    for standing in findings.standings():
        figures = (standing.figures[measure] for measure in shown)
        table.add_row(
            standing.algorithm,
            *(
                Text(each.text or "-", "red" if each.over_limit else "bold" if each.best else "")
                for each in figures
            ),
        )
    return table
