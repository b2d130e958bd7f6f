"""Opening a manifest, such as metadata.json, and the files that it names."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.readers import report
from sigma_gnn.readers.formats.libraries.common import safe_torch
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.tables.text.source import TextFile
from sigma_gnn.support.encoding import text_of
from sigma_gnn.support.remote.paths import as_path

_LARGEST_JSON = 256 << 20


def read_json(path: Path) -> dict[str, Any]:
    if path.stat().st_size > _LARGEST_JSON:
        raise InputError(f"{path} is over {_LARGEST_JSON >> 20} MiB, the limit for metadata. Check the path.")
    if "\ufffd" in (text := text_of(path.read_bytes())):
        raise InputError(f"{path} is not JSON in UTF-8. Check the path, or save it again.")
    try:
        values = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Mend it.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is nested too deeply, or has too long a number. Mend it.") from None
    if not isinstance(values, dict):
        raise InputError(f"{path} holds no JSON object. Check the path.")
    return values


def named_file(name: str, manifest: Path) -> Path:
    """A file that the manifest names, from its own folder or by an absolute path."""
    if "\0" in name or len(name) > 4096:
        raise InputError(f"{manifest} names the file {name[:60]!r}, which cannot be. Mend it.")
    named = as_path(name)
    if (path := manifest.parent / named).is_file():
        report.opened([path])
        return path
    # DGL writes absolute paths, which lead nowhere once the folder has moved.
    tails = (manifest.parent.joinpath(*named.parts[cut:]) for cut in range(1, len(named.parts)))
    if named.is_absolute() and (moved := next((tail for tail in tails if tail.is_file()), None)):
        report.read(manifest, "files from its own folder, since their absolute paths lead nowhere")
        report.opened([moved])
        return moved
    raise InputError(
        f"{manifest} names the file {path}, which does not exist. Copy it there, or mend the path."
    )


def headerless_text(files: Iterable[Path], delimiter: str | None = ",") -> list[Table]:
    """Those of the files that have rows, each as a table in which every line is one."""
    options = ReadOptions(table_delimiter=delimiter or None, table_skip_lines=0)
    return [open_table(file, options, header=False) for file in files if TextFile(file).sample()[0].strip()]


def load_with_torch(path: Path) -> Any:
    """The tensors and NumPy arrays in a file of `torch.save`, as arrays. Nothing else is unpickled."""
    torch = safe_torch(path)
    report.opened([path])

    def as_arrays(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: as_arrays(inner) for key, inner in value.items()}
        return value.detach().numpy() if isinstance(value, torch.Tensor) else np.asarray(value)

    rebuild = np.empty(0).__reduce__()[0]
    arrays = [np.ndarray, np.dtype, *(type(np.dtype(code)) for code in "?bhilBefd")]
    arrays += [(rebuild, f"numpy.{core}.multiarray._reconstruct") for core in ("core", "_core")]
    try:
        with path.open("rb") as file, torch.serialization.safe_globals(arrays):
            return as_arrays(torch.load(file, map_location="cpu", weights_only=True))
    except Exception as error:  # a broken pickle can raise anything
        raise InputError(
            f"{path} cannot be loaded safely by torch {torch.__version__} ({type(error).__name__}): it is "
            "damaged, or holds more than arrays. Save them as npy."
        ) from error
