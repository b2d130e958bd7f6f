"""Making items in a background thread, before they are asked for."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")

_END: Any = object()


def ahead(items: Iterator[Item], depth: int) -> Generator[Item, None, None]:
    """The same items in the same order, with up to `depth` of them made before they are asked for.

    An error is raised in the place of the item that it spoiled. The thread ends with the generator.
    """
    if not depth:
        yield from items
        return
    thread = ThreadPoolExecutor(1, "prefetch")
    pending = deque(thread.submit(next, items, _END) for _ in range(depth))
    try:
        while pending[0].result() is not _END:
            pending.append(thread.submit(next, items, _END))
            yield pending.popleft().result()  # under no name, so that it goes when its user is done
    except KeyboardInterrupt:
        thread.shutdown(wait=False, cancel_futures=True)
        raise
    except BaseException:
        thread.shutdown(cancel_futures=True)
        raise
    thread.shutdown()
