"""An output that appears whole or not at all, on a disk or in a store. Quick to import."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from sigma_gnn.support.files import WORKSPACE_MARK, check_output_folder, nearest_existing, output_folder
from sigma_gnn.support.remote.output import Draft, check_store_folder, hidden_prefix, store_folder
from sigma_gnn.support.remote.paths import StorePath
from sigma_gnn.support.storage.placed_writes import write_at
from sigma_gnn.support.tasks import current_cluster


def check_destination(target: Path, kind: str) -> None:
    """Fail unless this machine, and any workers, may write an output of this kind here."""
    if isinstance(target, StorePath):
        check_store_folder(target, kind)
        with hidden_prefix(target) as prefix:
            _try_writing(prefix / "trial")
        return
    check_output_folder(target, kind)
    if current_cluster():
        with tempfile.NamedTemporaryFile(
            prefix=WORKSPACE_MARK, dir=nearest_existing(target.resolve())
        ) as file:
            _try_writing(Path(file.name))


def _try_writing(path: Path) -> None:
    write = partial(write_at, path, 0)
    write(b"?")
    if cluster := current_cluster():
        cluster.on_each_worker(write, b"?")


@contextmanager
def drafting(target: Path, kind: str, beside_others: bool = False) -> Iterator[Draft]:
    """Yield a draft to fill. It takes the place of `target` when the block ends without an error."""
    if isinstance(target, StorePath):
        with store_folder(target, kind, beside_others) as draft:
            yield draft
    else:
        with output_folder(target, kind, beside_others=beside_others) as staged:
            yield Draft(staged, staged)
