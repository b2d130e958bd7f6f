"""Keeping compiled kernels on disk. All that leans on numba's private names for that is here."""

import fcntl
import os
import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from sigma_gnn.support.fingerprints import fingerprint

_NEEDED = ("_index_key", "_load_overload", "_guard_against_spurious_io_errors", "save_overload", "cache_path")
if not (all(hasattr(FunctionCache, name) for name in _NEEDED) and hasattr(rtsys, "initialize")):
    raise ImportError("this numba's cache is not the one that we extend")

#: Numba unpickles an index before it sees that it is stale, and the index may name a type that is gone.
_UNREADABLE = (AttributeError, ImportError, EOFError, pickle.UnpicklingError)


class _KernelCache(FunctionCache):
    """Numba's own cache misses a changed callee or constant in another file, and fails on a full disk."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), fingerprint(self._py_func))

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Numba would first load all that it needs to compile, a third of a small run's time.

        Cached code needs only the runtime, unless it hashes or starts numba's threads. No kernel may.
        """
        rtsys.initialize(target_context)
        with self._locked(fcntl.LOCK_SH), self._guard_against_spurious_io_errors():
            try:
                return self._load_overload(signature, target_context)
            except _UNREADABLE:
                with suppress(OSError):
                    self.flush()
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with self._locked(fcntl.LOCK_EX), suppress(OSError, *_UNREADABLE):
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


def attach_cache(dispatcher: Any) -> None:
    """Give a compiled function our cache. An AttributeError means that numba has changed."""
    cache = _KernelCache(dispatcher.py_func)
    if not (hasattr(dispatcher, "_cache") and hasattr(cache, "_py_func")):
        raise AttributeError("this numba keeps its cache elsewhere")
    dispatcher._cache = cache
