"""Running a sweep and reporting on it, as `sigma-gnn sweep` does."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sigma_gnn.experiments.config import SweepConfig, load_sweep, with_plain_fetching
from sigma_gnn.experiments.grid import expand
from sigma_gnn.experiments.report.findings import Findings
from sigma_gnn.experiments.report.page import write_report
from sigma_gnn.experiments.runner import Runner
from sigma_gnn.experiments.store import Listing, Store
from sigma_gnn.support import progress


def _load(path: Path, store: Store, overrides: Mapping[str, Any]) -> SweepConfig:
    """The sweep, on the system that its folder began with, so that its runs still compare."""
    config = load_sweep(path, overrides)
    if not store.fetches_plainly():
        return config
    progress.note(
        f"{store.folder} began with plain DistDGL, so it goes on with fetch: rows, feature_cache: 0 and "
        "prefetch: 0 where the sweep does not set them. For today's defaults, choose another --out."
    )
    return with_plain_fetching(config)


def list_cells(path: Path, store: Store, overrides: Mapping[str, Any]) -> list[Listing]:
    """Check the sweep file, and list its cells without running any."""
    cells = expand(_load(path, store, overrides))
    store.check_is_ours()
    return [cell.listing() for cell in cells]


def run_sweep(path: Path, store: Store, overrides: Mapping[str, Any]) -> list[Findings]:
    """Run the cells that have no result yet, and write the report."""
    config = _load(path, store, overrides)
    cells = expand(config)
    with store.locked() as lock:
        Runner(config, store, lock).run(cells)
        return write_report(store)


def rebuild_report(store: Store) -> list[Findings]:
    """Write the report again from the stored results."""
    store.read_manifest()
    with store.locked():
        return write_report(store)
