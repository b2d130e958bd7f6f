"""Reading and writing at a place in an open file. One call to the system may move only some of the bytes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def opened_to_write(path: Path, flags: int = 0) -> Iterator[int]:
    descriptor = os.open(path, os.O_WRONLY | flags)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def read_all(descriptor: int, position: int, data: memoryview) -> None:
    done = 0
    while done < len(data):
        if not (count := os.preadv(descriptor, [data[done:]], position + done)):
            raise EOFError("a scratch file ends early")
        done += count


def write_all(descriptor: int, position: int, data: memoryview) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, data[done:], position + done)
