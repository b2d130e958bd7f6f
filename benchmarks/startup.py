"""The part of pipeline.py about waiting: for --help, for a small graph, and for the first compilation."""

import compileall
import os
import shutil
import statistics
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from common import Check
from processes import measure
from workbench import SIGMA_GNN, Workbench, say

import sigma_gnn

_REPEATS = 5
#: Root ignores file modes until it gives up this right.
_BOUND_BY_MODES = ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()


@contextmanager
def _read_only_install(folder: Path) -> Iterator[Path]:
    """A copy of the package as pip leaves it, with bytecode and without kernels, that nobody may write to."""
    source = Path(sigma_gnn.__file__).parent
    package = shutil.copytree(source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(package, quiet=1)
    paths = [package, *package.rglob("*")]
    for path in paths:
        path.chmod(0o555 if path.is_dir() else 0o444)
    try:
        yield package
    finally:
        for path in paths:
            path.chmod(0o755)


def _help_checks(bench: Workbench) -> Iterator[Check]:
    for words in (["--help"], ["partition", "--help"]):
        times = [measure([*SIGMA_GNN, *words], bench.folder).seconds for _ in range(_REPEATS)]
        yield Check.at_most(f"`sigma-gnn {' '.join(words)}`, seconds", statistics.median(times), 0.3)


def _first_and_later_runs(bench: Workbench, package: Path, data: Path, system: str) -> Iterator[Check]:
    home = bench.folder / f"new-user-{system}"
    home.mkdir()
    variables = {
        "PYTHONPATH": str(package.parent),
        "XDG_CACHE_HOME": str(home),
        "NUMBA_CACHE_DIR": "",
        "SIGMA_GNN_CACHE": "",
    }
    where = measure([sys.executable, "-c", "import sigma_gnn; print(sigma_gnn.__file__)"], home, variables)
    if Path(where.stdout.strip()).parent != package:
        raise sigma_gnn.SigmaError(f"Python imports {where.stdout.strip()} in place of the read-only copy.")

    say(f"the first run and {_REPEATS} more, {system}, on Cora")
    cora = "--dataset", "cora", "--data-dir", data
    command = [*_BOUND_BY_MODES, *SIGMA_GNN, "partition", *cora, "--system", system, *bench.options]
    first, *later = (measure([*command, "--out", run], home, variables) for run in range(1 + _REPEATS))
    yield Check.at_most(f"first run on Cora, {system}, seconds", first.seconds, 60)
    only_first = "compiling" in first.stderr and not any("compiling" in run.stderr for run in later)
    yield Check.holds(f"the first run says that it compiles, and no later one, {system}", only_first)
    warm_seconds = statistics.median(run.seconds for run in later)
    yield Check.at_most(f"warm run on Cora, {system}, seconds", warm_seconds, 2)


def startup_checks(bench: Workbench, data: Path) -> Iterator[Check]:
    """The runs on Cora are those of a new user of a read-only install, one for each system."""
    yield from _help_checks(bench)
    with _read_only_install(bench.folder / "site-packages") as package:
        installed = set(package.rglob("*"))
        for system in ("distdgl", "distgnn"):
            yield from _first_and_later_runs(bench, package, data, system)
        untouched = installed == set(package.rglob("*"))
        yield Check.holds("those runs left the read-only install as it was", untouched)
