"""The decorators that compile kernels. With `NUMBA_DISABLE_JIT=1` they leave plain Python."""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

from sigma_gnn.support import progress
from sigma_gnn.support.kernel_cache import CalleeCompiler, keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

#: For kernels: one integer type, so that a callee is compiled once. Numba's own `int` keeps the width.
as_int = cast(Callable[[Any], int], np.int64)
as_bool = cast(Callable[[Any], bool], np.bool_)
#: An index that is not negative, which spares the check for counting from the end.
as_index = cast(Callable[[Any], int], np.uint32)

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_within_kernel = ContextVar("within_kernel", default=False)


class _CompileNotice(event.Listener):
    """Tells the progress display when a kernel of ours is compiled rather than loaded."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("sigma_gnn."):
            progress.compilation_started()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"].py_func.__module__.startswith("sigma_gnn."):
            progress.compilation_ended()


event.register("numba:compile", _CompileNotice())


def _as_python(result: Any) -> Any:
    """Numbers leave compiled code as Python's own."""
    if type(result) is tuple:
        return tuple(map(_as_python, result))
    return result.item() if isinstance(result, np.generic) else result


def _interpreted(function: Function) -> Function:
    """The function in Python, where overflow and division by zero pass quietly as in compiled code."""

    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        if _within_kernel.get():
            return function(*arguments, **keywords)
        outside = _within_kernel.set(True)
        try:
            with np.errstate(all="ignore"):
                return _as_python(function(*arguments, **keywords))
        finally:
            _within_kernel.reset(outside)

    return cast(Function, run)


def kernel(function: Function) -> Function:
    """Compile a function on first use and cache it. It releases the GIL, so threads can share it."""
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # With no writable folder at all, every run compiles afresh.
        keep_on_disk(dispatcher)
    return cast(Function, dispatcher)


def subkernel(function: Function) -> Function:
    """Compile a function that allocates nothing into the kernels that call it.

    There it has no reference counting on its arrays, which would cost more than most such functions do.
    Called from Python, as by a test, it is compiled as a kernel of its own.
    """
    alone = cache(lambda: kernel(function))

    @wraps(function)
    def from_python(*arguments: Any, **keywords: Any) -> Any:
        return alone()(*arguments, **keywords)

    options = {**_OPTIONS, "forceinline": True, "_nrt": False, "pipeline_class": CalleeCompiler}
    overload(from_python, jit_options=options, strict=False)(lambda *arguments, **keywords: function)
    return cast(Function, from_python)
