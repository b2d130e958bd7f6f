"""Whether a run may replace the output that is there. Quick to import."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sigma_gnn.errors import InputError
from sigma_gnn.shards.layout import FOLDER_KIND, SOURCE_KEY, record_name
from sigma_gnn.support.manifest import read_manifest


def check_inputs_stay(out: Path, inputs: Sequence[Path]) -> None:
    """Fail if replacing the earlier output would delete a file that this run reads."""
    if (earlier := read_manifest(out, FOLDER_KIND)) is None:
        return
    folder = out.resolve()
    for given in inputs:
        if (place := given.resolve()).is_relative_to(folder):
            inside = place.relative_to(folder)
            if any(Path(name).is_relative_to(inside) for name in earlier.sizes):
                raise InputError(
                    f"Writing to {out} would delete {given}, which it reads. Choose another --out."
                )


def check_same_source(out: Path, name: str, source: Sequence[str]) -> None:
    """A folder that the user did not name is replaced only by the same input's output."""
    if read_manifest(out, FOLDER_KIND) is None:
        return
    earlier = None
    with suppress(OSError, ValueError, LookupError, TypeError):
        earlier = list(map(str, json.loads((out / record_name(name)).read_bytes())[SOURCE_KEY]))
    if earlier != list(source):
        made_from = f"made from {', '.join(earlier)}" if earlier else "that may be of another graph"
        raise InputError(
            f"{out} holds an output {made_from}. Give --out another folder, or --out {out} to replace it."
        )
