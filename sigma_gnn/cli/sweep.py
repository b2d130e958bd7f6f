"""Compare partitioners over a grid of graphs, systems, part counts and seeds, and write a report."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from sigma_gnn.cli import run_command

_OVERRIDES = (
    "datasets",
    "data_dir",
    "systems",
    "algorithms",
    "num_parts",
    "seeds",
    "epochs",
    "cluster",
    "time_limit",
    "jobs",
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn sweep",
        usage="sigma-gnn sweep CONFIG.yaml [options]",
        description=__doc__,
        epilog="A rerun does only the missing, failed or changed cells. A failed cell gives exit status 1.",
    )
    parser.add_argument("config", type=Path, metavar="CONFIG.yaml", help="the sweep file")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: results/CONFIG")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--dry-run", action="store_true", help="check the sweep and list its cells")
    action.add_argument(
        "--report-only", action="store_true", help="rebuild the report from the stored results"
    )

    group = parser.add_argument_group("in place of what the file says")
    group.add_argument(
        "--datasets", nargs="+", metavar="NAME|PATH", help="its labels, data sets or graph files"
    )
    group.add_argument("--data-dir", type=Path, metavar="DIR", help="where named data sets are kept")
    group.add_argument(
        "--systems", nargs="+", choices=("distdgl", "distgnn"), metavar="NAME", help="distdgl, distgnn"
    )
    group.add_argument("--algorithms", nargs="+", metavar="NAME", help="its labels, or algorithms")
    group.add_argument("--num-parts", nargs="+", type=int, metavar="K", help="part counts")
    group.add_argument("--seeds", nargs="+", type=int, metavar="N", help="seeds")
    group.add_argument("--epochs", type=int, metavar="N", help="epochs of each training run")
    group.add_argument("--cluster", type=Path, metavar="YAML", help="the cluster file to train on")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each partition and each run")
    group.add_argument("--jobs", type=int, metavar="N", help="cells at once, of those that do not train")
    return parser


def _sweep(args: argparse.Namespace) -> int:
    from sigma_gnn.api import sweeps
    from sigma_gnn.cli import sweep_report
    from sigma_gnn.experiments.store import Store
    from sigma_gnn.support.progress import showing_progress

    store = Store(args.out or Path("results", args.config.stem))
    overrides = {key: getattr(args, key) for key in _OVERRIDES}
    if args.dry_run:
        sweep_report.print_cells(store, sweeps.list_cells(args.config, store, overrides))
        return 0
    with showing_progress():
        findings = (
            sweeps.rebuild_report(store)
            if args.report_only
            else sweeps.run_sweep(args.config, store, overrides)
        )
    sweep_report.print_findings(store, findings)
    return int(not args.report_only and any(system.failures for system in findings))


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.report_only and any(getattr(args, key) is not None for key in _OVERRIDES):
        parser.error("--report-only shows the cells of the last run, and takes no option but --out")
    return run_command(lambda: _sweep(args))
