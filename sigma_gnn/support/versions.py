"""The `format_version` that every stored record has."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sigma_gnn.errors import InputError


def require_known_version(stored: Mapping[str, Any], newest: int, source: Path) -> None:
    """Fail where a file's `format_version` is one that this release cannot read."""
    version = stored.get("format_version")
    if not isinstance(version, int) or version > newest:
        raise InputError(
            f"{source} has format version {version!r}, and this sigma-gnn reads up to {newest}. "
            "Upgrade sigma-gnn."
        )
