"""Running a sweep and reporting on it, as `sigma-gnn sweep` does."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sigma_gnn.experiments.config import load_sweep
from sigma_gnn.experiments.grid import expand
from sigma_gnn.experiments.report.findings import Findings
from sigma_gnn.experiments.report.page import write_report
from sigma_gnn.experiments.runner import Runner
from sigma_gnn.experiments.store import Listing, Store


def list_cells(path: Path, store: Store, overrides: Mapping[str, Any]) -> list[Listing]:
    """Check the sweep file, and list its cells without running any."""
    cells = expand(load_sweep(path, overrides))
    store.check_is_ours()
    return [cell.listing() for cell in cells]


def run_sweep(path: Path, store: Store, overrides: Mapping[str, Any]) -> list[Findings]:
    """Run the cells that have no result yet, and write the report."""
    config = load_sweep(path, overrides)
    cells = expand(config)
    with store.locked() as lock:
        Runner(config, store, lock).run(cells)
        return write_report(store)


def rebuild_report(store: Store) -> list[Findings]:
    """Write the report again from the stored results."""
    store.read_manifest()
    with store.locked():
        return write_report(store)
