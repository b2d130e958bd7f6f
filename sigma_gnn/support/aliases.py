"""An import hook that serves a package's old module paths and names from a table."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import CodeType, ModuleType
from typing import Any


class _OldPath:
    """Loads an old path as the very module that has the new one, so that the two share their state."""

    def __init__(self, target: str) -> None:
        self._target = target

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._target)

    def get_code(self, name: str) -> CodeType:
        """What `python -m` runs."""
        run = f"import runpy; runpy.run_module({self._target!r}, run_name='__main__', alter_sys=True)"
        return compile(run, name, "exec")


class _WithOldNames:
    """Loads a module as usual, and lets it look up the names that it no longer has."""

    def __init__(self, loader: Any, names: Mapping[str, str], former_self: str | None) -> None:
        self._loader, self._names, self._former_self = loader, names, former_self

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)

        def look_up(name: str) -> Any:
            if name in self._names:
                home, _, new_name = self._names[name].partition(":")
                return getattr(import_module(home), new_name)
            # `from package import submodule` asks here first, and must not load anything else.
            if self._former_self and not name.startswith("__") and not _has_submodule(module, name):
                return getattr(import_module(self._former_self), name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = look_up


def _has_submodule(package: ModuleType, name: str) -> bool:
    return PathFinder.find_spec(f"{package.__name__}.{name}", package.__path__) is not None


class _Finder:
    def __init__(self, package: str, moved: Mapping[str, str]) -> None:
        self._modules: dict[str, str] = {}
        self._names: dict[str, dict[str, str]] = {}
        for old, new in moved.items():
            module, _, name = f"{package}.{old}".partition(":")
            if name:
                self._names.setdefault(module, {})[name] = f"{package}.{new}"
            else:
                self._modules[module] = f"{package}.{new}"
        self._parents = {module.rpartition(".")[0] for module in self._modules}

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not (name in self._modules or name in self._names or name in self._parents):
            return None
        spec = PathFinder.find_spec(name, path)
        # An upgraded clone may keep an old package's folder, with only its __pycache__ in it.
        if spec is not None and spec.origin is not None:
            if name in self._modules or name in self._names:
                names, former_self = self._names.get(name, {}), self._modules.get(name)
                spec.loader = _WithOldNames(spec.loader, names, former_self)  # type: ignore[assignment]
            return spec
        if name in self._modules:
            return ModuleSpec(name, _OldPath(self._modules[name]))  # type: ignore[arg-type]
        return ModuleSpec(name, None, is_package=True)


def keep_old_names(package: str, moved: Mapping[str, str]) -> None:
    """Make each old path and name in `moved` lead to its new one. Nothing is imported yet."""
    sys.meta_path.insert(0, _Finder(package, moved))
