"""What tells two installs apart, even where their version numbers are equal."""

import hashlib
from functools import cache
from pathlib import Path

from sigma_gnn import __version__


@cache
def code_version() -> str:
    """The version, with a digest of every module as it was on the first call."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        if path.stem.isidentifier():  # not an editor's copy
            digest.update(f"{path.relative_to(package)}\0".encode() + path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:12]}"
