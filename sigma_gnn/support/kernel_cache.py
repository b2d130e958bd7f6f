"""Keeping compiled kernels on disk. All that leans on numba's private names for that is here."""

import pickle
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from sigma_gnn.support.fingerprints import fingerprint
from sigma_gnn.support.locks import taking_turns

#: Numba unpickles an index before it sees that it is stale, and the index may name a type that is gone.
_UNREADABLE = (AttributeError, ImportError, EOFError, pickle.UnpicklingError)


class KernelCache(FunctionCache):
    """Numba's own cache misses a changed callee or constant in another file, and fails on a full disk."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), fingerprint(self._py_func))

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Numba would first load all that it needs to compile, a third of a small run's time.

        Cached code needs only the runtime, unless it hashes or starts numba's threads. No kernel may.
        """
        rtsys.initialize(target_context)
        with self._locked(), self._guard_against_spurious_io_errors():
            try:
                return self._load_overload(signature, target_context)
            except _UNREADABLE:
                with suppress(OSError):
                    self.flush()
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with self._locked(), suppress(OSError, *_UNREADABLE):
            super().save_overload(signature, data)

    def _locked(self) -> AbstractContextManager[None]:
        """Two first runs at once could otherwise store different code under one name."""
        return taking_turns(Path(self.cache_path, "kernels.lock"))
