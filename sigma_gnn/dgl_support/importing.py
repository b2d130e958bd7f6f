"""Importing DGL beside any recent torch.

DGL imports GraphBolt, whose library is built once per torch version, so `import dgl` fails with
every other torch. Only GraphBolt shards need it, and a placeholder stands in where it cannot load.
"""

import os
import platform
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from sigma_gnn.errors import SigmaError

INSTALL_COMMAND = "pip install '.[train]', in a clone of sigma-gnn"
_DISTRIBUTED, _GRAPHBOLT = "dgl.distributed", "dgl.graphbolt"


def lacking_build(missing: Sequence[str], python_version: str) -> str | None:
    """The remedy, where installing the extra under this Python would not bring a missing package."""
    if "dgl" in missing and int(python_version.split(".")[1]) > 12:
        return f"DGL has no build for Python {python_version}. Use 3.10 to 3.12, or the native engine."
    return None


def require_package(name: str) -> None:
    """Fail with the install command unless a package is installed. Does not import it."""
    if name not in sys.modules and find_spec(name) is None:
        remedy = lacking_build([name], platform.python_version()) or f"Install it: {INSTALL_COMMAND}"
        raise SigmaError(f"{name} is not installed for {sys.executable}. {remedy}")


def import_dgl() -> Any:
    """The `dgl` module, with the torch backend and with `dgl.distributed`, which DGL 2.4 leaves out."""
    if sys.modules.get(_DISTRIBUTED) is not None:
        return sys.modules["dgl"]
    require_package("torch")
    require_package("dgl")
    # Without this DGL prints a notice and writes to the home folder.
    os.environ.setdefault("DGLBACKEND", "pytorch")
    finder = _GraphBoltFinder()
    sys.meta_path.insert(0, finder)
    try:
        import_module(_DISTRIBUTED)
        return sys.modules["dgl"]
    except (ImportError, OSError) as error:
        raise SigmaError(f"DGL cannot be imported: {error}. Reinstall it: {INSTALL_COMMAND}") from error
    finally:
        sys.meta_path.remove(finder)


def graphbolt_problem() -> str | None:
    """Why GraphBolt cannot be used, or None when it can."""
    import_dgl()
    try:
        return getattr(import_module(_GRAPHBOLT), "placeholder_reason", None)
    except (ImportError, OSError) as error:
        return str(error)


class _GraphBoltFinder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(fullname, path) if fullname == _GRAPHBOLT else None
        if spec is not None and spec.loader is not None:
            spec.loader = _GraphBoltLoader(spec.loader)
        return spec


class _GraphBoltLoader(Loader):
    """Runs the real module where that can work, and leaves the placeholder where it cannot."""

    def __init__(self, real: Loader) -> None:
        self._real = real

    def exec_module(self, module: ModuleType) -> None:
        # The library's name has the release alone, without a build's `+cpu` or `.post100`.
        version = re.split(r"\+|\.post", import_module("torch").__version__)[0]
        if not any(Path(module.__path__[0]).glob(f"*graphbolt_pytorch_{version}[.+]*")):
            _become_placeholder(module, f"this DGL has no GraphBolt library for torch {version}")
            return
        try:
            self._real.exec_module(module)
        except (ImportError, OSError) as error:
            lacks_torchdata = isinstance(error, ImportError) and str(error.name).startswith("torchdata")
            remedy = " (it needs torchdata older than 0.10)" if lacks_torchdata else ""
            _become_placeholder(module, f"GraphBolt does not load: {error}{remedy}")


def _become_placeholder(module: ModuleType, reason: str) -> None:
    # DGL's distributed code names this class in annotations and isinstance checks.
    vars(module).update(
        FusedCSCSamplingGraph=type("FusedCSCSamplingGraph", (), {}), placeholder_reason=reason
    )
