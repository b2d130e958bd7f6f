"""How kernels are compiled and cached on disk."""

import fcntl
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

from sigma_gnn import progress

Function = TypeVar("Function", bound=Callable[..., Any])

#: For kernels: one integer type, so that a callee is compiled once. Numba's own `int` keeps the width.
as_int = cast(Callable[[Any], int], np.int64)
#: An index that is not negative, which spares the check for counting from the end.
as_index = cast(Callable[[Any], int], np.uint32)


@cache
def _source_digest(module_name: str) -> str:
    """A digest of a module and of the modules whose kernels it imports."""
    module: ModuleType = sys.modules[module_name]
    callees = {value.py_func.__module__ for value in vars(module).values() if isinstance(value, Dispatcher)}
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    for name in sorted(callees - {module_name}):
        digest.update(_source_digest(name).encode())
    return digest.hexdigest()


class _KernelCache(FunctionCache):
    """Numba's own cache misses changes to a callee in another file, and fails on a full disk."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), _source_digest(self._py_func.__module__))

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Numba would first load all that it needs to compile, a third of a small run's time.

        Cached code needs only the runtime, unless it hashes or starts numba's threads. No kernel may.
        """
        rtsys.initialize(target_context)
        with self._locked(fcntl.LOCK_SH), self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with self._locked(fcntl.LOCK_EX), suppress(OSError):
            super().save_overload(signature, data)

    @contextmanager
    def _locked(self, kind: int) -> Iterator[None]:
        """Two first runs at once could otherwise store different code under one name."""
        with ExitStack() as held:
            with suppress(OSError):
                folder = os.open(self.cache_path, os.O_RDONLY)
                held.callback(os.close, folder)
                fcntl.flock(folder, kind)
            yield


class _CompileNotice(event.Listener):
    """Tells the progress display when a kernel of ours is compiled rather than loaded."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("sigma_gnn."):
            progress.compilation_started()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"].py_func.__module__.startswith("sigma_gnn."):
            progress.compilation_ended()


event.register("numba:compile", _CompileNotice())


def kernel(function: Function) -> Function:
    """Compile a function on first use and cache it. It releases the GIL, so threads can share it."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # With no writable folder at all, every run compiles afresh.
    with suppress(RuntimeError):
        dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call, allocates nothing and is inlined into its callers.

    It gets no Python wrapper, which halves its compile time, and no reference counting on its
    arrays, which would otherwise cost more than most such functions do.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))
