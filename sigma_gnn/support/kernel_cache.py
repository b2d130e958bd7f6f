"""Compiling each kernel once, and keeping it on disk. All that leans on numba's private names is here."""

import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from sigma_gnn.support import progress
from sigma_gnn.support.fingerprints import fingerprint
from sigma_gnn.support.locks import taking_turns

#: Numba unpickles an index before it sees that it is stale, and the index may name a type that is gone.
_UNREADABLE = (AttributeError, ImportError, EOFError, pickle.UnpicklingError)
#: Seconds. No kernel takes this long to compile, so the other process must have been suspended.
_MOST_WAIT = 60


class KernelCache(FunctionCache):
    """Numba's own cache misses a changed callee or constant in another file, and fails on a full disk."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), fingerprint(self._py_func))

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Numba would first load all that it needs to compile, a third of a small run's time.

        Cached code needs only the runtime, unless it hashes or starts numba's threads. No kernel may.
        """
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            try:
                return self._load_overload(signature, target_context)
            except _UNREADABLE:
                with suppress(OSError):
                    self.flush()
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError, *_UNREADABLE):
            super().save_overload(signature, data)


def keep_on_disk(dispatcher: Any) -> None:
    """A process that needs a kernel which another is compiling waits, and then loads it."""
    dispatcher._cache = cache = KernelCache(dispatcher.py_func)
    lock = Path(cache.cache_path, f"{dispatcher.__module__}.{dispatcher.__name__}.lock")
    load_or_compile = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        # Numba's own lock comes first, or two threads could each hold one of the two.
        with global_compiler_lock, taking_turns(lock, progress.compiling, _MOST_WAIT):
            return load_or_compile(signature)

    dispatcher.compile = in_turn


class _UnoptimisedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass


class CalleeCompiler(Compiler):
    """Numba would optimise a function on its own, and then again within each of its callers."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _UnoptimisedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
