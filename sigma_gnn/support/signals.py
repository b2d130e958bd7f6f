"""Keeping a signal from cutting a short step in half."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C, SIGTERM and SIGHUP until the block ends."""
    received: list[int] = []
    try:
        with ExitStack() as handlers:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                    if (handler := signal.getsignal(number)) is not None:
                        handlers.callback(signal.signal, number, handler)
                        signal.signal(number, lambda caught, _: received.append(caught))
            yield
    finally:
        for caught in received:
            signal.raise_signal(caught)
