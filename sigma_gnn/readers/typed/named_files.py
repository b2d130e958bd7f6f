"""The files that a manifest names, for those who must notice when a graph has changed."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from sigma_gnn.errors import InputError
from sigma_gnn.readers.part_files import table_files
from sigma_gnn.readers.typed.building.manifests import read_json
from sigma_gnn.support.remote.paths import as_path
from sigma_gnn.support.yaml_files import read_document

_MANIFESTS = ("schema.yaml", "*metadata.json", "meta.yaml", "metadata.yaml")


def files_named_by(path: Path) -> list[Path]:
    """Every file that some text in a manifest, or in a folder's manifest, leads to. Empty for other paths."""
    found: set[Path] = set()
    for manifest in [file for name in _MANIFESTS for file in path.glob(name)] if path.is_dir() else [path]:
        if manifest.suffix in (".yaml", ".yml", ".json") and manifest.is_file():
            with suppress(InputError):  # The reader will explain it.
                values = read_json(manifest) if manifest.suffix == ".json" else read_document(manifest).values
                for text in set(_texts(values)):
                    with suppress(InputError, OSError, ValueError, RuntimeError):
                        files = table_files(manifest.parent / as_path(text).expanduser())
                        found.update(file for file in files if file.is_file())
    return sorted(found)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts(inner)
    elif isinstance(value, str) and any(map(str.isalnum, value)):  # A delimiter such as / names no folder.
        yield value
